"""What the market file holds for one field of one underlying, built from its rows."""

from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from ..._batches import as_batch, validate
from ...contracts import FixedStrikeAsian
from ...curves import CashDividends, Curve, ForwardCurve, VolCurve, ZeroCurve
from ...errors import InputError
from ...models import BlackScholes
from ..notation.cells import Floats

T = TypeVar("T")
Points: TypeAlias = dict[float | None, float]
"""A field's values by their time, or under None if it has no date."""


class Fault(NamedTuple):
    """Stands in for a value that could not be read, and stops only the trades that need it."""

    text: str


class ContractVols(NamedTuple):
    """A vol for each future of a strip, with NaN where the file has none."""

    name: str
    times: Floats
    vols: Floats
    dates: list[str]

    def require(self, first: float, last: float) -> None:
        """Raise unless each future that fixes from `first` to `last` has its vol."""
        early, late = np.searchsorted(self.times, [first - 1e-12, last - 1e-12])
        for future in np.flatnonzero(np.isnan(self.vols[early : late + 1])) + early:
            raise InputError(
                f"the market file has no contract_vol for the future of {self.name} that rolls on "
                f"{self.dates[future]}."
            )


MarketValue: TypeAlias = float | Curve | ContractVols | CashDividends | Fault


def unless_faulty(value: T | Fault) -> T:
    if isinstance(value, Fault):
        raise InputError(value.text)
    return value


def field_of(field: str, points: Points) -> MarketValue:
    """For any field but a `contract_vol` that has dates."""
    if None in points and len(points) > 1:
        raise InputError(f"{field} is given both with dates and without. Keep one kind.")
    # Earlier nodes have rolled off.
    times = sorted(time for time in points if time is not None and time >= 0)
    values = [points[time] for time in times]
    if field == "cash_dividend":
        if None in points:
            raise InputError("cash_dividend needs a date, which is when the price drops by it.")
        return CashDividends(times=times or [0.0], amounts=values or [0.0])
    if not (times or None in points):
        raise InputError(f"every {field} is dated before today.")
    if field.endswith("vol"):  # bad prices are left to the rows that need them
        vol = VolCurve(times=times, vols=values) if times else points[None]
        model = BlackScholes(spot=1.0, rate=0.0, vol=vol)
        validate(as_batch(FixedStrikeAsian(strike=1.0, expiry=1.0), model, "numpy"))
        return vol
    if field == "future" and times:
        return ForwardCurve(times=times, prices=values)
    return ZeroCurve(times=times, rates=values) if times else points[None]


def contract_vols(
    name: str, points: Points, futures: MarketValue | None, dates: dict[float | None, str]
) -> ContractVols:
    if None in points:
        raise InputError("contract_vol is given both with dates and without. Keep one kind.")
    rolls = np.asarray(futures.times) if isinstance(futures, ForwardCurve) else np.empty(0)
    for time, vol in points.items():
        if time is not None and time >= 0 and time not in rolls:
            raise InputError(
                f"contract_vol is given for {dates[time]}, but no future rolls on that date. "
                "Put each beside its future."
            )
        if vol < 0:
            raise InputError(f"contract_vol is {vol:g}, but a vol cannot be negative.")
    vols = np.array([points.get(time, np.nan) for time in rolls.tolist()])
    return ContractVols(name, rolls, vols, [dates[time] for time in rolls.tolist()])


def levels(curve: Curve | ContractVols | CashDividends) -> Floats:
    """Its prices, vols, rates or amounts."""
    name = next(name for name in ("prices", "vols", "rates", "amounts") if hasattr(curve, name))
    return np.asarray(getattr(curve, name))


def flat_equivalent(value: float | Curve, time: float) -> float:
    """The one rate or vol that a curve comes to by `time`."""
    if not isinstance(value, Curve):
        return float(value)
    power, times = 2 if isinstance(value, VolCurve) else 1, np.asarray(value.times)
    inside = float(np.clip(time, max(times[0], 1e-12), max(times[-1], 1e-12)))
    return float((np.interp(inside, times, levels(value) ** power * times) / inside) ** (1 / power))
