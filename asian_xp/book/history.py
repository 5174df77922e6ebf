"""The prices that have fixed."""

from __future__ import annotations

import functools
import math

import numpy as np

from ..errors import InputError
from .cells import MOST_YEARS, Cell, Column, as_text, day_text, name_key, quote
from .sources import Source


class History:
    def __init__(self, source: Source) -> None:
        self._prices: dict[str, dict[float, float]] = {}
        time = functools.cache(source.style.time)

        def read(cells: dict[str, Cell]) -> None:
            day, price = time("date", cells["date"]), source.style.number("price", cells["price"])
            if math.isnan(price):
                return
            if not day > MOST_YEARS:
                raise InputError(f"date is {quote(as_text(cells['date']))}, but must be a date.")
            if not (name := name_key(cells["underlying"])):
                raise InputError("underlying is blank, but each price needs one.")
            if (earlier := self._prices.setdefault(name, {}).setdefault(day, price)) != price:
                raise InputError(
                    f"{as_text(cells['underlying'])} has two prices on {day_text(day)}: "
                    f"{earlier:g} and {price:g}. Remove one."
                )

        source.records(read)

    def prices(self, underlying: str, days: Column) -> Column:
        """NaN where there is none."""
        known = self._prices.get(name_key(underlying), {})
        return np.array([known.get(day, math.nan) for day in days.tolist()])
