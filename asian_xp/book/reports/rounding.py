"""How many digits of each result people are shown, on a terminal and in a workbook alike."""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..notation.cells import Floats, Ints
from .report import Columns, numeric

_PRICES = ("price", "smile_price")
_ESTIMATES = ("position_value", "value", "change")
"""The sums of money that `error` speaks for."""
_CAUSES = ("time", "fixings", "prices", "vols", "rates", "fx", "payments", "unexplained")
_MONEY = (*_ESTIMATES, "from_value", *_CAUSES)
_SHOCKS = ("spot_shock", "vol_shock")
_MOST_DECIMALS = {
    "trades": 0,
    "unpriced": 0,
    "quotes": 0,
    "lots": 2,
    "hedge_lots": 2,
    "lot_size": 4,
}
_MOST_DECIMALS |= {"future": 6}
_SCIENTIFIC = -1000
"""In place of a count of decimals."""


class Rounding(NamedTuple):
    decimals: Ints
    """For each row. Below 0, a number is rounded to tens or more."""
    percent: bool = False

    def texts(self, values: Floats) -> list[str]:
        """Padded so that their decimal points line up."""
        most = int(self.decimals.max(initial=0))
        pairs = zip(values.tolist(), self.decimals.tolist(), strict=True)
        return [_text(value, decimals, most, self.percent) for value, decimals in pairs]

    def codes(self) -> list[str]:
        """Excel's number formats, which line up in the same way."""
        most = int(self.decimals.max(initial=0))
        return [_code(decimals, most, self.percent) for decimals in self.decimals.tolist()]


def rounding(name: str, results: Columns) -> Rounding:
    """For the column `name`. One that is not known is rounded as a Greek is."""
    values = np.asarray(results[name], float)
    error = np.asarray(results.get("error", np.full(values.size, np.nan)), float)
    if name in _PRICES:
        most = _significant(values, np.where(np.isnan(error), 6, 8)).clip(0, 10)
        decimals = _supported(error, most)
    elif name in _MONEY:
        if name == "position_value" and "price" in results:
            with np.errstate(all="ignore"):
                error = error * abs(values / np.asarray(results["price"], float))
        decimals = _supported(error if name in _ESTIMATES else error * np.nan, _cents(results))
    elif name in _SHOCKS:
        return Rounding(np.full(values.size, _needed(100 * values, 4)), percent=True)
    elif name in _MOST_DECIMALS:
        decimals = np.full(values.size, _needed(values, _MOST_DECIMALS[name]))
    elif name == "implied_vol":  # not a percentage, as a normal vol is in the units of the price
        decimals = np.full(values.size, 4)
    elif name == "error" and "price" in results:
        decimals = np.where(values > 0, _SCIENTIFIC, 0)
    else:
        return approximate(values, 0 if name == "error" else 4)
    return Rounding(np.where(np.isfinite(values), decimals, 0))


def approximate(values: Floats, digits: int = 4) -> Rounding:
    """So many digits of the largest number, and at least two of every other."""
    shared = _significant(_largest(values), digits).clip(0, 6) if digits else 0
    decimals = np.maximum(_significant(values, 2), shared).clip(0, 6)
    decimals[(values != 0) & (abs(values) < 1e-4)] = _SCIENTIFIC
    return Rounding(np.where(np.isfinite(values), decimals, 0))


def _largest(values: Floats) -> Floats:
    return np.array([np.nanmax(abs(values), initial=0)])


def _significant(values: Floats, digits: int | Ints) -> Ints:
    """The decimals that show so many digits, and none for 0."""
    with np.errstate(divide="ignore"):
        decimals = digits - 1 - np.floor(np.log10(abs(values)))
    return np.array(np.where(np.isfinite(decimals), decimals, 0), int)


def _supported(error: Floats, most: int | Ints) -> Ints:
    """The last digit that is shown is in the place of the error's first."""
    return np.where(error > 0, np.minimum(_significant(error, 1), most), most)


def _cents(results: Columns) -> int:
    """Two decimals, unless every sum is so small that those would hide it."""
    sums = [values for name, values in numeric(results).items() if name in _MONEY]
    return int(_significant(_largest(np.concatenate(sums)), 5).clip(2, 8)[0])


def _needed(values: Floats, most: int) -> int:
    exact = (d for d in range(most) if not (abs(values - values.round(d)) > 1e-9).any())
    return next(exact, most)


def _text(value: float, decimals: int, most: int, percent: bool) -> str:
    if math.isnan(value):
        return ""
    if decimals == _SCIENTIFIC:
        return f"{value:.1e}"
    if percent:
        return f"{value:{'+' if value else 'z'}.{decimals}%}"
    shown = max(decimals, 0)
    return f"{round(value, decimals):z,.{shown}f}" + " " * (most - shown + (most > shown == 0))


@functools.cache
def _code(decimals: int, most: int, percent: bool) -> str:
    if decimals == _SCIENTIFIC:
        return "0.0E+00"
    shown = max(decimals, 0)
    fraction = "." + "0" * shown if shown else "_." * (most > 0)
    return f"0{fraction}%" if percent else f"#,##0{fraction}{'_0' * (most - shown)}"
