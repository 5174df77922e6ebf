"""What the library raises and warns."""

from typing import Any

import numpy as np


class InputError(ValueError):
    """A contract, model, method or book that cannot be priced as given."""


class AccuracyWarning(UserWarning):
    """Prices are less accurate than was asked. Their `.error` says by how much."""


class ImpliedVolWarning(UserWarning):
    """Some prices have no implied vol, and got NaN. The message says why."""


class BookWarning(UserWarning):
    """Rows of a frame have faults, or it has cells or columns that are not used."""


def first_index(flags: np.ndarray[Any, Any], lead: str = "") -> str:
    """Where the first flag is set, as "[2, 0]" after `lead`, or nothing for a single flag."""
    index = np.unravel_index(np.argmax(flags), flags.shape)
    return f"{lead}{[int(i) for i in index]}" if index else ""
