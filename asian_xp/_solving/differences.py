"""Derivatives of a price: by its reverse pass, or else by central differences on one layout."""

import itertools
import math
from typing import NamedTuple

from asian_xp_backends import Array, Arrays, Backend

from .._batches import Trade
from .._fields import SAME_TIME, diagonal, leaves, positive, widen
from .._lowering import market
from .._lowering.affine import forward_model
from ..contracts import Basket, Discrete
from ..errors import InputError
from ..models import Affine
from .base import KeptLayout, Pricer, Solution, SpotRisk

MAX_ASSETS = 100
_SPOTS = ("spot", "forward", "forward.prices")
_MONEY = ("strike", "averaging.past_average", "forward.prices")


class BumpAndReprice(NamedTuple):
    pricer: Pricer
    spot_step: float
    coarse: Pricer | None = None
    """The same on a coarser grid, to check the Greeks against."""

    def __call__(
        self, backend: Backend, trade: Trade, layout: KeptLayout = None, risk: bool = False
    ) -> Solution:
        return self.pricer(backend, trade, layout, risk)


def smooth_fields(trade: Trade) -> tuple[int, ...]:
    """The places of those that a difference may move. A contract's dates must keep their order."""
    names = {*_MONEY, "multiplier", *(field.name for field in leaves(trade.model))}
    return tuple(i for i, field in enumerate(trade.fields()) if field.name in names)


def differences(
    backend: Backend,
    trade: Trade,
    pricer: BumpAndReprice,
    wanted: tuple[str, ...],
    layout: KeptLayout,
) -> tuple[Solution, dict[str, Array]]:
    """A solution with its risk, and its derivative in those of the wanted fields that it has.

    Spot is moved only if the pricer gives no risk of its own.
    """
    xp, fields = backend.xp, trade.fields()
    size = trade.size()
    spot = widen(backend, market.spot(backend, forward_model(xp, trade)), size)
    assets = spot.shape[0] if spot.ndim == 2 else 1
    if assets > MAX_ASSETS:
        raise InputError(
            f"this method's Greeks are by differences, which stop at {MAX_ASSETS} assets. "
            "Use Quadrature(), MonteCarlo() or jax.grad."
        )
    step = 1e-4 if spot.dtype == xp.float64 else 1e-2
    level = backend.constant(spot if spot.ndim == 1 else xp.max(spot, axis=0))

    base = pricer(backend, trade, layout, risk=True)
    moves_spot, step = base.risk is None, base.field_step or step

    # Every number that can move has an index: the spots first, then each field's entries.
    spans, count = {}, assets if moves_spot else 0
    for name, value, _ in fields:
        if name in wanted:
            spans[name] = slice(count, count := count + math.prod(value.shape[:-1]))
    steps = {n: step * level if n in _MONEY else step for n in spans}
    if isinstance(trade.model, Affine):  # its parameters run from 0.01 to 100
        for name, value, axes in leaves(trade.model):
            if name in spans and not axes:
                steps[name] = 6 * step * xp.maximum(xp.abs(backend.constant(value)), 0.1)
    numbers = xp.arange(count, dtype=spot.dtype)[:, None]
    spot_step = max(pricer.spot_step, 3 * step)
    today = moves_spot and isinstance(trade.contract.averaging, Discrete)
    bumps = backend.table(_bumps, spot.dtype, assets if moves_spot else 0, count, today)
    if not count:
        return base, {}
    rows = xp.arange(bumps.shape[0])

    def reprice(found: Array, bump: Array, row: Array) -> Array:
        moves = xp.where((numbers == bump[0]) | (numbers == bump[1]), bump[2], 0.0)
        settled = _hold_today(backend, trade, spot, bump[3] > 0) if today else trade
        values = []
        for name, value, _ in settled.fields():
            if name in spans:
                value = value + steps[name] * xp.reshape(
                    moves[spans[name], :], (*value.shape[:-1], 1)
                )
            if moves_spot and name in _SPOTS:
                own = moves[:assets, :] if spot.ndim == 2 else moves[0, :]
                value = value * (1 + spot_step * own)
            values.append(value)
        value = pricer(backend, settled.replace_fields(values), base.layout).value
        return xp.where(rows[:, None] == row, value, found)

    start = xp.broadcast_to(xp.zeros_like(level), (bumps.shape[0], size))
    found = backend.scan(reprice, start, bumps, rows)
    odd = (found[::2, :] - found[1::2, :]) / 2
    even = found[::2, :] + found[1::2, :] - 2 * base.value
    slopes = {
        name: xp.reshape(odd[spans[name], :], (*value.shape[:-1], size)) / steps[name]
        for name, value, _ in fields
        if name in spans
    }
    if not moves_spot:
        return base._replace(vol_step=2e-2), slopes

    def spot_risk(singles: int, pairs: int) -> Arrays:
        moved = slice(singles, singles + assets)
        own, unit = even[moved, :], spot_step * xp.reshape(spot, (assets, size))
        places = backend.table(_places, rows.dtype, assets, singles, pairs)
        both = xp.reshape(xp.take(even, places, axis=0), (assets, assets, size))
        same = diagonal(backend, assets)[:, :, None]
        gamma = xp.where(same, both, (both - own - own[:, None, :]) / 2) / unit / unit[:, None, :]
        delta = odd[moved, :] / unit
        return (delta, gamma) if spot.ndim == 2 else (delta[0, :], gamma[0, 0, :])

    after = count + assets * (assets - 1) // 2
    delta, gamma = spot_risk(0, count)
    held = spot_risk(after, after + assets) if today else (delta, gamma)
    risk = SpotRisk(delta, gamma, xp.full_like(delta, math.nan), *held)
    return base._replace(risk=risk, vol_step=2e-2), slopes


def _bumps(assets: int, count: int, today: bool) -> list[tuple[int, ...]]:
    """Two indices to move, the direction, and whether to hold today's fixing."""
    pairs = list(itertools.combinations(range(assets), 2))
    moves = [(i, j, 0) for i, j in [(i, i) for i in range(count)] + pairs]
    if today:
        moves += [(i, j, 1) for i, j in [(i, i) for i in range(assets)] + pairs]
    return [(i, j, sign, held) for i, j, held in moves for sign in (1, -1)]


def _places(assets: int, singles: int, pairs: int) -> list[int]:
    """Which bump moves each pair of spots."""
    where = {pair: pairs + k for k, pair in enumerate(itertools.combinations(range(assets), 2))}
    every = itertools.product(range(assets), repeat=2)
    return [singles + i if i == j else where[min(i, j), max(i, j)] for i, j in every]


def _hold_today(backend: Backend, trade: Trade, spot: Array, held: Array) -> Trade:
    """Where `held`, move today's fixing into the past."""
    xp, contract, schedule = backend.xp, trade.contract, trade.fixings
    times = schedule.times
    weights = xp.ones_like(times) if schedule.weights is None else schedule.weights
    now = held & (xp.abs(times) <= SAME_TIME)
    past, today = (xp.sum(xp.where(f, weights, 0.0), axis=0) for f in (times < -SAME_TIME, now))
    price = xp.sum(contract.weights * spot, axis=0) if isinstance(contract, Basket) else spot
    known = price if schedule.past_average is None else schedule.past_average
    share = today / xp.where(past + today == 0, 1.0, past + today)
    if schedule.geometric:
        known = positive(xp, known) ** (1 - share) * price**share
    else:
        known = known + share * (price - known)
    schedule = schedule._replace(times=xp.where(now, -4 * SAME_TIME, times), past_average=known)
    return trade._replace(contract=contract._replace(averaging=schedule))


def differentiate(
    backend: Backend,
    trade: Trade,
    pricer: Pricer,
    wanted: tuple[str, ...],
    layout: KeptLayout = None,
) -> tuple[Solution, dict[str, Array]]:
    """A solution, and each contract's derivative in those of the wanted fields that it has."""
    if isinstance(pricer, BumpAndReprice):
        return differences(backend, trade, pricer, wanted, layout)
    fields = trade.fields()
    size = trade.size()
    moved = [i for i, field in enumerate(fields) if field.name in wanted]

    def solution(
        backend: Backend, inputs: Arrays, fixed: tuple[list[Array], KeptLayout]
    ) -> Solution:
        own = dict(zip(moved, inputs, strict=True))
        tile = trade.replace_fields(own.get(i, value) for i, value in enumerate(fixed[0]))
        return pricer(backend, tile, fixed[1], risk=True)

    inputs = tuple(widen(backend, fields[i].value, size) for i in moved)
    result, slopes = backend.gradients(solution, inputs, ([f.value for f in fields], layout))
    return result, {fields[i].name: slope for i, slope in zip(moved, slopes, strict=True)}
