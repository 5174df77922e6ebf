"""The values that a model's parameter may take. Checks and calibration both read these."""

import math
from typing import NamedTuple

from asian_xp_backends import Array


class Range(NamedTuple):
    low: float = -math.inf
    high: float = math.inf
    closed: bool = True
    """Whether the ends belong to it."""
    hint: str = ""

    def excludes(self, value: Array) -> Array:
        if self.closed:
            return (value < self.low) | (value > self.high)
        return (value <= self.low) | (value >= self.high)

    def rule(self) -> str:
        """In words that follow "but"."""
        if self.high < math.inf:
            span = "from {:g} to {:g}" if self.closed else "above {:g} and below {:g}"
            text = "must be " + span.format(self.low, self.high)
        elif self.closed and self.low == 0:
            text = "cannot be negative"
        else:
            text = f"must be {'at least' if self.closed else 'above'} {self.low:g}"
        return f"{text}. {self.hint}".rstrip()


ANY, NOT_NEGATIVE, ABOVE_ZERO = Range(), Range(0), Range(0, closed=False)
