"""Market data by underlying, which fills the cells that a trade leaves blank."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._batch import as_batch
from .._checks import validate
from ..contracts import FixedStrikeAsian
from ..curves import ForwardCurve, VolCurve, ZeroCurve
from ..errors import InputError
from ..models import Black, BlackScholes
from .cells import Cell, as_text, name_key
from .columns import Clock, Coded, Terms
from .headers import bare
from .sources import Source, named

_FIELDS = ("spot", "future", "rate", "dividend", "vol")


class Market:
    def __init__(self, source: Source, clock: Clock, warn: Callable[[str], None]) -> None:
        nodes: dict[str, dict[str, dict[float | None, float]]] = {}
        self._correlations: dict[frozenset[str], float] = {}
        style, percentages, names = source.style, source.percentages(), {}

        def read(cells: dict[str, Cell]) -> None:
            name = name_key(cells["underlying"])
            names[name] = as_text(cells["underlying"]) or "the blank underlying"
            time = float(clock.years("date", style.time("date", cells.get("date", ""))))
            for field in (*_FIELDS, "correlation"):
                value = style.number(field, cells.get(field, ""), field in percentages)
                if math.isnan(value):
                    continue
                if field == "correlation":
                    pair = frozenset((name, name_key(cells.get("with", ""))))
                    if len(pair - {""}) != 2:
                        raise InputError("a correlation needs two names, in underlying and with.")
                    earlier = self._correlations.setdefault(pair, value)
                elif not name and field != "rate":
                    raise InputError(
                        f"underlying is blank. Only a rate can be for all, not {field}."
                    )
                else:
                    when = None if field == "spot" or math.isnan(time) else time
                    earlier = (
                        nodes.setdefault(name, {}).setdefault(field, {}).setdefault(when, value)
                    )
                if earlier != value:
                    raise InputError(
                        f"{field} is {value:g}, but was {earlier:g} above. Remove one."
                    )

        source.records(read)
        alike: dict[str, str] = {}
        for name, written in names.items():  # a slip would quietly take a node off its curve
            if (first := alike.setdefault(bare(name), written)) != written:
                warn(f"the market file has {first!r} and {written!r}, as two underlyings.")
        self._fields: dict[str, dict[str, Any]] = {}
        for name, fields in nodes.items():
            with named(names[name]):
                self._fields[name] = {f: _curve(f, points) for f, points in fields.items()}
                _check(self._fields[name])

    def fields(self, underlying: str) -> dict[str, Any]:
        """Numbers and curves, by the file's column."""
        return self._fields.get("", {}) | self._fields.get(name_key(underlying), {})

    def correlation(self, first: str, second: str) -> float:
        pair = frozenset(map(name_key, (first, second)))
        if len(pair) == 2 and pair not in self._correlations:
            raise InputError(f"the market file has no correlation of {first} with {second}.")
        return self._correlations.get(pair, 1.0)


def _curve(field: str, points: dict[Any, float]) -> Any:
    if None in points:
        if len(points) > 1:
            raise InputError(f"{field} is given both with dates and without. Keep one kind.")
        return points[None]
    times = sorted(time for time in points if time >= 0)  # the rest have rolled off
    if not times:
        raise InputError(f"every {field} is dated before today.")
    values = [points[time] for time in times]
    if field == "future":
        return ForwardCurve(times=times, prices=values)
    return (
        VolCurve(times=times, vols=values)
        if field == "vol"
        else ZeroCurve(times=times, rates=values)
    )


def _check(fields: dict[str, Any]) -> None:
    """Bad prices are left to the rows that need them, but a bad vol curve is the file's fault."""
    if "spot" in fields and "future" in fields:
        raise InputError("it has both a spot and a future. Keep the one that its fixings follow.")
    model = BlackScholes(spot=1.0, rate=0.0, vol=fields.get("vol", 0.0))
    validate(as_batch(FixedStrikeAsian(strike=1.0, expiry=1.0), model, "numpy"))


def apply_market(terms: Terms, market: Market | None) -> None:
    """Fill blanks, and give each row its model's type and curves, in `terms.coded["model"]`."""
    numbers, names = terms.numbers, terms.coded["underlying"]
    given = [market.fields(name) if market else {} for name in names.values]
    futures = np.array(["future" in fields for fields in given])[names.codes]
    single = np.ones(terms.size, bool)
    single[list(terms.baskets)] = False
    keys, curved = futures & single, []
    for bit, name in enumerate(("spot", "rate", "vol", "dividend"), 1):
        found = [f.get(name, f.get("future") if name == "spot" else None) for f in given]
        levels = np.array([_level(value) for value in found])[names.codes]
        is_curve = np.array([hasattr(value, "times") for value in found])[names.codes]
        blank = np.isnan(numbers[name]) & single
        numbers[name] = np.where(blank, levels, numbers[name])
        keys = keys + ((blank & is_curve).astype(int) << bit)
        curved.append((name, bit, found))
        for row in np.flatnonzero(np.isnan(numbers[name]) & single & (name != "dividend")).tolist():
            reason = (
                f"the market file has none for {names.at(row)!r}"
                if market
                else "there is no market file"
            )
            terms.fault([row], f"{name} is blank, and {reason}.")
    distinct, codes = np.unique(
        np.where(keys > 1, keys + 32 * names.codes, keys), return_inverse=True
    )
    models = [
        (
            Black if key & 1 else BlackScholes,
            {name: found[key // 32] for name, bit, found in curved if key >> bit & 1},
        )
        for key in distinct.tolist()
    ]
    terms.coded["model"] = Coded(models, codes)


def _level(value: Any) -> float:
    """A number that stands in for a curve, where only its presence or its scale matters."""
    if hasattr(value, "times"):
        return float(value.prices[0]) if isinstance(value, ForwardCurve) else 0.0
    return math.nan if value is None else float(value)


def flat_equivalent(value: Any, time: float) -> float:
    """The one rate or vol that a curve comes to by `time`."""
    if not hasattr(value, "times"):
        return float(value)
    power, levels = (2, value.vols) if isinstance(value, VolCurve) else (1, value.rates)
    inside = float(np.clip(time, max(value.times[0], 1e-12), max(value.times[-1], 1e-12)))
    return float(
        (np.interp(inside, value.times, levels**power * value.times) / inside) ** (1 / power)
    )
