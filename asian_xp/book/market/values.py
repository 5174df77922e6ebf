"""What the market file holds for one field of one underlying, built from its rows."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from ..._batches import as_batch, validate
from ...contracts import FixedStrikeAsian
from ...curves import CashDividends, Curve, ForwardCurve, VolCurve, VolSurface, ZeroCurve
from ...errors import InputError
from ...models import BlackScholes
from ..notation.cells import Floats
from .models import StatedModel

T = TypeVar("T")
Points: TypeAlias = dict[float | None, float]
"""A field's values by their time, or under None if it has no date."""
Smile: TypeAlias = dict[float, float]
"""Vols by strike, or by a call's delta. One point alone is a plain vol."""


class Fault(NamedTuple):
    """Stands in for a value that could not be read, and stops only the trades that need it."""

    text: str


class ContractVols(NamedTuple):
    """A vol for each future of a strip, with NaN where the file has none."""

    name: str
    times: Floats
    vols: Floats
    dates: list[str]
    kind: str
    """What the points of its smiles are: `strike`, `delta`, or nothing if it has none."""
    smiles: list[Smile]
    surface: VolSurface | None
    """With smiles, this stands in for `vols`."""

    def require(self, first: float, last: float) -> None:
        """Raise unless each future that fixes from `first` to `last` has its vol."""
        early, late = np.searchsorted(self.times, [first - 1e-12, last - 1e-12])
        for future in np.flatnonzero(np.isnan(self.vols[early : late + 1])) + early:
            raise InputError(
                f"the market file has no contract_vol for the future of {self.name} that rolls on "
                f"{self.dates[future]}."
            )


MarketValue: TypeAlias = (
    float | Curve | VolSurface | ContractVols | CashDividends | StatedModel | Fault
)


def unless_faulty(value: T | Fault) -> T:
    if isinstance(value, Fault):
        raise InputError(value.text)
    return value


def _live_times(field: str, points: Collection[float | None]) -> list[float]:
    """Earlier nodes have rolled off."""
    if None in points and len(points) > 1:
        raise InputError(f"{field} is given both with dates and without. Keep one kind.")
    times = sorted(time for time in points if time is not None and time >= 0)
    if not (times or None in points or field == "cash_dividend"):
        raise InputError(f"every {field} is dated before today.")
    return times


def field_of(field: str, points: Points) -> MarketValue:
    """For any field but a smile, or a `contract_vol` that has dates."""
    times = _live_times(field, points)
    values = [points[time] for time in times]
    if field == "cash_dividend":
        if None in points:
            raise InputError("cash_dividend needs a date, which is when the price drops by it.")
        return CashDividends(times=times or [0.0], amounts=values or [0.0])
    if field == "lot_size" and not points[None] > 0:
        raise InputError(f"lot_size is {points[None]:g}, but must be above zero.")
    if field.endswith("vol"):  # bad prices are left to the rows that need them
        vol = VolCurve(times=times, vols=values) if times else points[None]
        model = BlackScholes(spot=1.0, rate=0.0, vol=vol)
        validate(as_batch(FixedStrikeAsian(strike=1.0, expiry=1.0), model, "numpy"))
        return vol
    if field == "future" and times:
        return ForwardCurve(times=times, prices=values)
    return ZeroCurve(times=times, rates=values) if times else points[None]


def surface_of(field: str, kind: str, smiles: Mapping[float | None, Smile]) -> VolSurface:
    """A smile with no date serves every time."""
    times = _live_times(field, smiles)
    return _surface(kind, times or [1.0], [smiles[time] for time in times] or [smiles[None]])


def _surface(kind: str, times: Sequence[float], smiles: Sequence[Smile]) -> VolSurface:
    most, ordered = max(map(len, smiles)), (sorted(smile.items()) for smile in smiles)
    table = np.array([points + points[-1:] * (most - len(points)) for points in ordered])
    points = {f"{kind}s": table[..., 0].copy()}
    return VolSurface(times=np.array(times), vols=table[..., 1].copy(), **points)


def on_each_future(surface: VolSurface, rolls: Floats) -> VolSurface:
    """One smile, as each future's own."""
    tables = {n: v for n in ("strikes", "deltas", "vols") if (v := getattr(surface, n)) is not None}
    return replace(surface, times=rolls, **{n: v.repeat(rolls.size, 0) for n, v in tables.items()})


def contract_vols(
    name: str,
    kind: str,
    smiles: Mapping[float | None, Smile],
    futures: MarketValue | None,
    dates: Mapping[float | None, str],
) -> ContractVols:
    rolls = np.asarray(futures.times) if isinstance(futures, ForwardCurve) else np.empty(0)
    if None in smiles and len(smiles) > 1:
        raise InputError("contract_vol is given both with dates and without. Keep one kind.")
    for time in smiles:
        if time is not None and time >= 0 and time not in rolls:
            raise InputError(
                f"contract_vol is given for {dates[time]}, but no future rolls on that date. "
                "Put each beside its future."
            )
    own = [smiles.get(time) or smiles.get(None, {}) for time in rolls.tolist()]
    vols = np.array([next(iter(smile.values()), np.nan) for smile in own])
    filled = [smile or {0.5: 0.0} for smile in own]
    surface = _surface(kind, rolls.tolist(), filled) if kind and own else None
    return ContractVols(name, rolls, vols, [dates[t] for t in rolls.tolist()], kind, own, surface)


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
