"""Choose the spots at which stepped paths start, for delta and gamma.

A wide difference flattens the bend that a near barrier makes, and a narrow one makes the payoff's
kink noisy. So the step is as wide as the bends allow, and never crosses a continuous barrier.
"""

import math
from typing import NamedTuple

from asian_xp_backends import Array, Backend

from .._batches import Trade
from .._fields import positive, root
from .._lowering import market
from .._lowering.events import Events
from .._lowering.payoffs import is_continuous, opening, payoff, watched
from ._survival import opening_step

# Moves in steps, then the weights of the first derivative and of the second.
_CENTRED = (0, 1, 2, -1), (-1 / 2, 1, -1 / 6, -1 / 3), (-2, 1, 0, 1)
_ONE_SIDED = (0, 1, 2, 3), (-11 / 6, 3, -3 / 2, 1 / 3), (2, -5, 4, -1)
FINENESS = 0.12
"""A step over the width of the sharpest bend."""


class Stencil(NamedTuple):
    """Starts, as `(points, batch)`, of which the first is today's."""

    moves: Array
    """Relative, of spot."""
    fixings: Array
    """The same, of any fixing today."""
    earlier: Array
    weights: Array
    """`(3, 2, points, batch)`: for the first derivative, the second, and the second by way of
    time where there is one; each with today's fixing moving, and then held."""
    step: Array


def stencil(backend: Backend, trade: Trade, line: Events, unit: Array, spent: Array) -> Stencil:
    """`spent` is each step's variance."""
    xp, barrier = backend.xp, trade.contract.barrier
    today = backend.bound(xp.astype(line.before[0, :] > 1e-9, unit.dtype) + 1, 2) > 1
    step = _step(backend, trade, line, unit, spent, False)
    if today:
        step = xp.minimum(step, _step(backend, trade, line, unit, spent, True))
    away = xp.ones_like(unit) if barrier is None else 1 - 2 * barrier.up
    cramped = xp.zeros_like(unit, dtype=xp.bool)
    if is_continuous(trade):
        cramped = xp.abs(trade.barrier.level / unit - 1) < step
    tables = (backend.table(tuple, unit.dtype, rows)[:, :, None] for rows in (_ONE_SIDED, _CENTRED))
    table, signed = xp.where(cramped, *tables), away * xp.where(cramped, step / 2, step)
    moves = fixings = table[0, ...] * signed
    moving = held = xp.stack([table[1, ...] / signed, table[2, ...] / (signed * signed)])
    if today:
        blank = 0 * held[:, 1:, :]
        moves, fixings = (xp.concat([moves, more * moves[1:, :]]) for more in (1.0, 0.0))
        moving = xp.concat([moving, blank], axis=1)
        held = xp.concat([held[:, :1, :], blank, held[:, 1:, :]], axis=1)
    first, second = xp.unstack(xp.stack([moving, held], axis=1))
    found = Stencil(moves, fixings, 0 * moves, xp.stack([first, second, second]), step)
    return backend.constant(_timed(backend, trade, line, found) if is_continuous(trade) else found)


def _timed(backend: Backend, trade: Trade, line: Events, points: Stencil) -> Stencil:
    """Add a longer and a shorter first step, which give gamma by the pricing equation.

    Their noise falls to nothing at a continuous barrier, where that of a second difference does
    not, and would swamp theta.
    """
    xp, (moves, fixings, earlier, weights, step) = backend.xp, points
    _, carry, variance = market.short_rates(backend, trade.asset_model)
    length = xp.sum(xp.where(opening_step(backend, line), line.times, 0.0), axis=0)
    usable = (length > 0) & (variance > 1e-10)
    extra = 0.02 * xp.stack([length, -length])
    blank = 0 * extra
    moves, fixings = (xp.concat([part, blank]) for part in (moves, fixings))
    earlier = xp.concat([earlier, extra])
    weights = xp.concat([weights, xp.broadcast_to(blank, (3, 2, *blank.shape))], axis=2)
    first, second, _ = xp.unstack(weights)
    ageing = xp.sign(earlier) / positive(xp, 2 * extra[0, :])
    held = 2 * (ageing - carry * first[1, ...]) / xp.where(usable, variance, 1.0)
    timed = xp.where(usable, held + (second - second[1:, ...]), second)
    return Stencil(moves, fixings, earlier, xp.stack([first, second, timed]), step)


def _step(
    backend: Backend, trade: Trade, line: Events, unit: Array, spent: Array, held: bool
) -> Array:
    xp, barrier, terms = backend.xp, trade.contract.barrier, payoff(trade, unit)
    spreads = root(xp, backend.running_sum(spent))
    moving = line.after + xp.where((line.times > 0) | (not held), line.before, 0.0)
    # The running sum that moves with spot, and about the spread of its log.
    sums = backend.running_sum(moving) - line.after
    blurs = 0.85 * (backend.running_sum(moving * spreads) - line.after * spreads)
    blurs = blurs / positive(xp, sums)

    step = 0.1 * spreads[-1, :]
    if terms.on_price is None:
        step = xp.where(blurs[-1, :] > 0, xp.minimum(step, 0.18 * blurs[-1, :]), step)
    step = xp.clip(step, 1e-4 if unit.dtype == xp.float64 else 1e-2, 0.05)
    if barrier is None:
        return step

    level = positive(xp, barrier.level) / unit
    gaps = xp.log(level) - line.growth
    if barrier.on == "average":
        _, total, past = opening(backend, trade, line, unit)
        room = line.weight * terms.state(xp, level) - (total if held else past)
        room = (room - backend.running_sum(line.shift)) / positive(xp, sums)
        room = room if terms.geometric else xp.log(xp.maximum(room, 1e-30))
        gaps, spreads = xp.where(sums > 0, room, gaps), xp.where(sums > 0, blurs, spreads)
    looks = watched(backend, trade, line) & (line.times > 0)
    limits = xp.where(looks, _widest(backend, xp.abs(gaps), spreads), math.inf)
    step = xp.minimum(step, xp.min(limits, axis=0))
    if is_continuous(trade):
        # A carry that leads away from the barrier leaves a thin layer beside it.
        drifts = (1 - 2 * barrier.up) * line.growth
        layers = spreads * spreads / positive(xp, 2 * drifts)
        layer = xp.min(xp.where(drifts > 0, layers, 1.0), axis=0)
        step = xp.minimum(step, _widest(backend, xp.abs(xp.log(level)), layer))
    return xp.maximum(step, 1e-6 if unit.dtype == xp.float64 else 3e-4)


def _widest(backend: Backend, gap: Array, width: Array) -> Array:
    """The step that resolves a bend of this width, this far off, or else stays clear of it."""
    xp = backend.xp
    return xp.maximum(xp.maximum(FINENESS * width, 0.08 * gap), (gap - 7 * width) / 2)
