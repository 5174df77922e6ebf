"""Gather rows that are alike into batches, and build each batch's contract and model."""

import math
from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from asian_xp_backends import Array, Backend, flatten

from ..._batches import PRICE_FIELDS, VOL_FIELDS, Batch, as_batch
from ..._fields import Leaf, Record, leaves, rebuild
from ...contracts import (
    Basket,
    Continuous,
    Contract,
    Discrete,
    FixedStrikeAsian,
    FloatingStrikeAsian,
)
from ...curves import Curve, ZeroCurve
from ...errors import InputError
from ...models import MAX_ASSETS, VARIANCES, Correlated, Model, MultiBlackScholes
from ..notation.cells import Flags, Floats, Ints
from ..trades.market_data import model_of
from ..trades.models import modelled_rows
from ..trades.partition import Exercise, Partition
from ..trades.provisions import barrier_of, exercise_of

M = TypeVar("M", bound=Model)
R = TypeVar("R", bound=Record)
_MOST_SHOCKS = 10_000
_NUMBERS_AT_ONCE = 1 << 23
# Every shape of batch costs JAX a compilation, so rare fixing counts are padded to share one.
_OWN_BATCH = 512
Adapt: TypeAlias = Callable[[Ints, Model], Model]
"""From the rows of a batch and their model, the model to price them under."""


class Shock(NamedTuple):
    spot: float = 0.0
    """A relative move in spots and futures."""
    vol: float = 0.0
    """Added to every vol, which stops at zero. Those of Heston are the roots of its variances."""

    def applied(self, model: M, assets: int = MAX_ASSETS) -> M:
        """To the first `assets` of a model, so that its exchange rates stay as they are."""
        if isinstance(model, Correlated):
            models = (self.applied(m) if k < assets else m for k, m in enumerate(model.models))
            return model._replace(models=tuple(models))

        def moved(name: str, value: Array) -> Array:
            if name in VOL_FIELDS:  # a negative one is left to be refused
                return np.where(value < 0, value, np.maximum(value + self.vol, 0.0))
            if name in VARIANCES and self.vol:
                return np.maximum(np.sqrt(value) + self.vol, 0.0) ** 2
            return value * (1 + self.spot) if name in PRICE_FIELDS else value

        return rebuild(model, (moved(*leaf[:2]) for leaf in leaves(model))) if any(self) else model


def shock_grid(spot_shocks: ArrayLike | None, vol_shocks: ArrayLike | None) -> list[Shock]:
    """Every pair."""
    try:
        given = (0 if shocks is None else shocks for shocks in (spot_shocks, vol_shocks))
        spots, vols = (np.array(shocks, float).ravel().tolist() for shocks in given)
    except (TypeError, ValueError) as error:
        raise InputError("shocks must be lists of numbers, such as [-0.1, 0, 0.1].") from error
    if not all(-1 < s < math.inf for s in spots) or not all(abs(v) <= 1 for v in vols):
        raise InputError(
            "a spot shock must be above -1, and a vol shock from -1 to 1. For 10%, pass 0.1."
        )
    if not 0 < len(spots) * len(vols) <= _MOST_SHOCKS:
        raise InputError(f"a ladder has from 1 to {_MOST_SHOCKS:,} pairs of shocks.")
    return [Shock(spot, vol) for spot in spots for vol in vols]


def fixing_counts(book: Partition) -> Ints:
    """0 for a continuous average."""
    return book.even_count + book.times.spread(lambda t: 0 if t is None else t.size, np.int_)


def batches(book: Partition, wanted: Flags | bool = True) -> Iterator[Ints]:
    counts = fixing_counts(book)
    _, which, rarity = np.unique(counts, return_inverse=True, return_counts=True)
    band = -np.ceil(np.log2(np.maximum(counts, 16)) / 2).astype(int)
    quick = (counts == 1) & modelled_rows(book)  # padding would take these from `Fourier`
    length = np.where((counts == 0) | quick | (rarity[which] >= _OWN_BATCH), counts, band)
    shapes: dict[Hashable, int] = {}
    assets, shape = np.ones(book.size, int), np.zeros(book.size, int)
    for row, legs in book.baskets.items():
        assets[row] = legs.weights.size
        key: Hashable = assets[row], legs.averaged, isinstance(legs.rate, Curve) and id(legs.rate)
        shape[row] = shapes.setdefault(key, len(shapes) + 1)
    for row, trade in book.legs.items():
        key = flatten(trade, []), *(np.shape(leaf.value) for leaf in leaves(trade[1]))
        sizes = tuple(np.size(getattr(leg.averaging, "times", 1)) for leg in trade[0].legs)
        bands = tuple((size - 1).bit_length() for size in sizes)
        shape[row] = shapes.setdefault((key, bands, row in book.baskets), len(shapes) + 1)
        counts[row], length[row] = sum(sizes), 0
    keys = np.zeros(book.size, int)
    flags = book.floating, book.geometric, book.linear + 2 * book.future
    for part in (length, shape, book.curves.codes, book.models.codes, *flags, book.provisions):
        keys = np.unique(keys * (np.ptp(part + 0) + 1) + part, return_inverse=True)[1]
    counts += book.exercise.spread(lambda v: 0 if isinstance(v, Exercise) else v.size, np.int_)
    good = book.good() & wanted
    for key in np.unique(keys[good]):
        rows = np.flatnonzero(good & (keys == key))
        size = max(_NUMBERS_AT_ONCE // (counts[rows].max() + assets[rows[0]] ** 2), 1)
        yield from (rows[start : start + size] for start in range(0, rows.size, size))


def build(
    book: Partition,
    rows: Ints,
    shock: Shock,
    backend: Backend | str,
    with_past: bool = True,
    adapt: Adapt | None = None,
) -> Batch:
    """For rows of one batch."""

    def batch(contract: Contract, model: Model) -> Batch:
        return as_batch(contract, adapt(rows, model) if adapt else model, backend)

    if (first := int(rows[0])) in book.legs:
        every = [book.legs[row] for row in rows.tolist()]
        multi, model = (
            _stacked([trade[0] for trade in every]),
            _stacked([trade[1] for trade in every]),
        )
        return batch(multi, shock.applied(model, 1 + max(leg.asset for leg in multi.legs)))

    def column(name: str, blank: float | Floats = np.nan) -> Floats:
        values = book.numbers[name][rows]
        return np.where(np.isnan(values), blank, values)

    expiry, start, end = column("expiry"), column("start", 0.0), column("end")
    payment, past = column("payment", expiry), column("past_average", 1.0) if with_past else None
    geometric, counts = bool(book.geometric[first]), fixing_counts(book)[rows]
    averaging: Continuous | Discrete
    if counts[0] == 0:
        averaging = Continuous(start=start, end=end, past_average=past, geometric=geometric)
    else:
        averaging = Discrete.evenly(counts, end, np.minimum(start, end), past, geometric)
        (schedules, codes), times = book.times, np.asarray(averaging.times)
        listed = codes[rows] > 0
        used, which = np.unique(codes[rows][listed], return_inverse=True)
        table = np.empty((used.size, times.shape[-1]))
        for line, schedule in zip(table, (np.asarray(schedules[c]) for c in used), strict=True):
            line[:], line[: schedule.size] = schedule.max(), schedule
        times[listed] = table[which]
        weighted = book.fixing_weights.spread(lambda weights: weights is not None, np.bool)[rows]
        if weighted.any():
            shares = (np.arange(times.shape[-1]) < counts[:, None]).astype(float)
            for index in np.flatnonzero(weighted):
                shares[index, : counts[index]] = book.fixing_weights.at(rows[index])
            averaging = replace(averaging, weights=shares)

    shared: dict[str, Array] = {"expiry": expiry, "call": book.call[rows], "payment": payment}
    if legs := book.baskets.get(first):
        each = [book.baskets[row] for row in rows.tolist()]
        weights, window = np.array([b.weights for b in each]), averaging if legs.averaged else None
        basket = Basket(weights=weights, strike=column("strike"), averaging=window, **shared)
        fields = {name: np.array([b.fields[name] for b in each]) for name in legs.fields}
        rate = legs.rate if isinstance(legs.rate, ZeroCurve) else np.array([b.rate for b in each])
        return batch(basket, shock.applied(MultiBlackScholes(rate=rate, **fields)))

    floating = partial(FloatingStrikeAsian, multiplier=column("multiplier", 1.0))
    asian = floating if book.floating[first] else partial(FixedStrikeAsian, strike=column("strike"))
    barrier, exercise = barrier_of(book, rows), exercise_of(book, rows, averaging)
    contract = asian(averaging=averaging, barrier=barrier, exercise=exercise, **shared)
    return batch(contract, shock.applied(model_of(book, rows)))


def _stacked(records: list[R]) -> R:
    """Records of one structure as a batch. Short schedules are padded with fixings of no weight."""

    def stack(column: tuple[Leaf, ...]) -> Array:
        name, first, _ = column[0]
        if all(leaf.value is first for leaf in column) and name != "expiry":
            return first
        if not name.endswith(("averaging.times", "averaging.weights")):
            return np.array([leaf.value for leaf in column], float)
        table = np.zeros((len(column), max(leaf.value.size for leaf in column)))
        for line, (_, values, _) in zip(table, column, strict=True):
            line[:], line[: values.size] = values.max() * name.endswith("times"), values
        return table

    return rebuild(records[0], map(stack, zip(*map(leaves, records), strict=True)))
