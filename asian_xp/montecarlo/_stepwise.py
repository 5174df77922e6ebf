"""A price by simulation step by step, for local vol and barriers, with its error and spot risk."""

import math
from typing import NamedTuple

from asian_xp_backends import Array, Arrays, Backend

from .._batches import ShiftedLocalVol, Trade
from .._fields import positive, root
from .._lowering import market
from .._lowering.events import Events, events
from .._lowering.payoffs import is_continuous, is_hit, opening, payoff, without_barrier
from .._lowering.timeline import steps
from .._solving import Solution, SpotRisk
from ..contracts import Continuous
from ._control import control_variate, forward_variances
from ._estimate import Diagnostics, Simulation
from ._means import means
from ._stencil import FINENESS, stencil
from ._survival import SAMPLES, Start, leaning_of, opening_step, walk

_LEFT = 0.25
"""The bias that is allowed for, over the change that halving the steps made."""


class _Tile(NamedTuple):
    trade: Trade
    lines: list[Events]
    """Fine steps, and then coarse ones unless the fine are exact."""
    unit: Array
    hit: Array | None
    spent: Array
    """The variance of each fine step, along the forward."""
    bandwidth: Array
    leaning: Array | None


def solve(
    backend: Backend,
    trade: Trade,
    simulation: Simulation,
    keys: Array,
    hit: Array | None,
    risk: bool,
) -> Solution:
    """The layout is whether the barrier has been hit, which a bump must not change."""
    xp, trade = backend.xp, trade.widened(backend)
    barrier, local = trade.contract.barrier, isinstance(trade.model, ShiftedLocalVol)
    unit = backend.constant(market.spot(backend, trade.asset_model))
    if isinstance(trade.contract.averaging, Continuous):
        lines = [events(backend, trade, -(-simulation.cuts // 2), multiple) for multiple in (4, 2)]
    elif local:
        lines = [events(backend, trade, simulation.cuts, multiple) for multiple in (2, 1)]
    else:
        lines = [events(backend, trade, 0, 1)]  # exact
    if barrier is not None and hit is None:
        hit = is_hit(backend, trade, lines[0])
    start = Start(*opening(backend, trade, lines[0], unit)[:2])
    spent = forward_variances(backend, trade, lines[0], unit)
    control = control_variate(backend, trade, lines[0], unit, start, spent)
    whole, bandwidth = backend.constant((xp.sum(spent, axis=0), 0.15 * control.deviation))
    leaning = leaning_of(backend, trade, unit, whole)
    tile = _Tile(trade, lines, unit, hit, spent, bandwidth, leaning)

    def sample(z: Array) -> Arrays:
        parts = [sign * _paid(backend, tile, part, start, z) for sign, part in _parts(trade)]
        value, change = xp.unstack(sum(parts[1:], parts[0]))
        return value, control.sample(backend, z, tile.bandwidth), change

    value, variance, change, hits = means(
        backend, sample, spent.shape[0] - 1, simulation, keys, unit
    )

    # One more path might have paid. One that a barrier decides gains or loses the whole payoff.
    count = float(simulation.sampling.samples)
    size = control.deviation
    if hit is not None:
        size = size + xp.where(hit | (whole == 0), 0.0, control.gain)
    unseen = size * (1 + 3 * xp.exp(-hits / 16)) / count
    missed = _missed_variance(backend, tile) / positive(xp, whole)
    bias = _bias_share(backend, tile, start) * change
    error = xp.sqrt(variance + unseen**2 + bias**2 + (0.2 * size * missed) ** 2)
    rounding = 20 * float(xp.finfo(unit.dtype).eps) * (1 + xp.abs(value))
    discount = lines[0].discount[-1, :]
    relative = backend.constant((error + rounding) * discount)
    never = noisy = xp.zeros_like(unit, dtype=xp.bool)
    found = _risk(backend, tile, simulation, keys) if risk else None
    if found is not None and barrier is not None:
        # Gamma may pass through zero, so that of a plain option at the money is a yardstick too.
        usual = 0.4 * discount / (unit * positive(xp, xp.sqrt(whole)))
        noisy = (whole > 0) & (4 * found.gamma_error > xp.maximum(xp.abs(found.gamma), usual))
    return Solution(
        value=unit * discount * xp.where(value < 0, 0.0, value),
        error=unit * relative,
        diagnostics=Diagnostics(relative, whole > max(math.log(count) / 2, 2.0), never, noisy),
        layout=hit,
        risk=found,
    )


def _first_order(trade: Trade) -> bool:
    """Whether the bias is in proportion to the step, as Euler's is, and can be extrapolated."""
    return isinstance(trade.model, ShiftedLocalVol) or _watches_a_flow(trade)


def _watches_a_flow(trade: Trade) -> bool:
    barrier, averaging = trade.contract.barrier, trade.contract.averaging
    return barrier is not None and barrier.on == "average" and isinstance(averaging, Continuous)


def _bias_share(backend: Backend, tile: _Tile, start: Start) -> Array | float:
    """Of the change that halving the steps made, how much may be left."""
    xp, (trade, (line, *_), unit, _, spent, *_) = backend.xp, tile
    if not _watches_a_flow(trade):
        return _LEFT
    # An average may reach its barrier within the first step. The bias then falls only as the
    # fourth root of the step.
    average = payoff(trade, unit).average(xp, start.total, line.weight[0, :], start.price)
    reach = root(xp, spent) * (1 - line.weight[:1, :] / positive(xp, line.weight))
    reach = xp.sum(xp.where(opening_step(backend, line), reach, 0.0), axis=0)
    gap = xp.abs(average - trade.barrier.level / unit) / xp.maximum(reach, 1e-12)
    return _LEFT + xp.where(line.averaged[0, :], 4.3 * xp.exp(-3 * gap), 0.0)


def _missed_variance(backend: Backend, tile: _Tile) -> Array:
    """The most that can hide between samples of a vol, where steps do not end on its jumps."""
    if (breaks := tile.trade.breaks()) is None:
        return 0 * tile.unit
    longest = backend.xp.max(steps(backend, tile.lines[0].times), axis=0)
    return breaks.doubt * longest / (2 * SAMPLES)


def _parts(trade: Trade) -> list[tuple[float, Trade]]:
    """A knock-in is the plain option less the knock-out. `walk` takes any barrier as one."""
    barrier = trade.contract.barrier
    if barrier is not None and barrier.knock_in:
        return [(1.0, without_barrier(trade)), (-1.0, trade)]
    return [(1.0, trade)]


def _paid(backend: Backend, tile: _Tile, part: Trade, start: Start, z: Array) -> Array:
    """`(2, paths, batch)`: the payoff, and the change that halving the steps made."""
    xp, (_, lines, unit, hit, _, bandwidth, leaning) = backend.xp, tile
    fine = walk(backend, part, lines[0], unit, start, z, bandwidth, leaning)
    change = 0 * fine
    if len(lines) > 1:
        merged = (z[::2, :] + z[1::2, :]) * 0.5**0.5
        change = fine - walk(backend, part, lines[1], unit, start, merged, bandwidth, leaning)
    found = xp.stack([fine + change if _first_order(tile.trade) else fine, change])
    return found if part.contract.barrier is None else xp.where(hit, 0.0, found)


def _risk(backend: Backend, tile: _Tile, simulation: Simulation, keys: Array) -> SpotRisk:
    """By differences along each path, so that gamma has a standard error."""
    xp, (trade, (line, *_), unit, _, spent, bandwidth, _) = backend.xp, tile
    (price, _, past), terms = opening(backend, trade, line, unit), payoff(trade, unit)
    # Each part has its own step, as the plain one has no need of a narrow one.
    parts, size = _parts(trade), unit.shape[0]
    stencils = [stencil(backend, part, line, unit, spent) for _, part in parts]

    def start(moves: Array, fixings: Array, earlier: Array | None = None) -> Start:
        fixed = past + line.before[0, :] * terms.state(xp, price * (1 + fixings))
        return Start(price * (1 + moves), fixed, earlier)

    # Sample the drift's part of the pricing equation with gamma's, and take it off afterwards.
    # Theta then owes nothing to the noise in delta.
    _, carry, variance = market.short_rates(backend, trade.asset_model)
    pull = backend.constant(2 * carry / xp.maximum(variance, 1e-10))

    def differenced(weights: Array, values: Array) -> Array:
        """From `(points, paths, batch)` to `(paths, 3, 2, batch)`."""
        values = values - values[:1, ...]  # keeps float32's digits
        weights = xp.concat([weights[:2, ...], weights[2:, ...] + pull * weights[0, 1, ...]])
        sums = xp.sum(weights[..., None, :] * values[None, None, ...], axis=2)
        return xp.permute_dims(sums, (2, 0, 1, 3))

    # The control has no barrier, so it takes no part in differences in time.
    main = stencils[0]
    count = main.moves.shape[0] - 2 * is_continuous(parts[0][1])
    weights = xp.stack([main.weights[row, :, :count, :] for row in (0, 1, 1)])
    controls = [
        control_variate(
            backend, trade, line, unit, start(main.moves[i, :], main.fixings[i, :]), spent
        )
        for i in range(count)
    ]

    def sample(z: Array) -> Arrays:
        value = change = 0.0
        for (sign, part), points in zip(parts, stencils, strict=True):
            # One walk serves every point, so JAX compiles only one.
            shape = points.moves.shape[0], z.shape[1], size
            rows = (
                xp.reshape(xp.broadcast_to(row[:, None, :], shape), (-1, size))
                for row in points[: 2 + is_continuous(part)]
            )
            paid = _paid(backend, tile, part, start(*rows), xp.concat([z] * shape[0], axis=1))
            own = [differenced(points.weights, xp.reshape(p, shape)) for p in xp.unstack(paid)]
            value, change = value + sign * own[0], change + sign * own[1]
        if len(tile.lines) > 1 and not _first_order(trade):
            # A longer first step is not quite an earlier start, if it takes part in the average.
            value = value + xp.where(xp.arange(3)[:, None, None] == 2, change, 0.0)
        sampled = xp.stack([control.sample(backend, z, bandwidth) for control in controls])
        return value, differenced(weights, sampled), change

    like = xp.broadcast_to(unit, (3, 2, size))
    copies = stencils[-1].moves.shape[0]
    mean = means(backend, sample, spent.shape[0] - 1, simulation, keys, like, copies)
    first, second, timed = xp.unstack(mean.value)
    # Differences in spot miss this much of a bend that they only just resolve.
    missed = 0.002 * (xp.abs(second) + xp.abs(first) * FINENESS / stencils[-1].step)
    doubts = mean.variance + (_LEFT * mean.change) ** 2
    noise = xp.sqrt(doubts[1, ...] + missed * missed)
    if is_continuous(trade):
        timed = timed - pull * first[1, :]
        other = xp.sqrt(doubts[2, ...] + pull * pull * doubts[0, 1, :] + (0.002 * timed) ** 2)
        second, noise = xp.where(other < noise, timed, second), xp.minimum(other, noise)

    spot = market.spot(backend, trade.asset_model)
    scale = unit * line.discount[-1, :] / spot
    delta, gamma, error = scale * first, scale / spot * second, scale / spot * noise
    return SpotRisk(
        delta[0, :], gamma[0, :], backend.constant(error[0, :]), delta[1, :], gamma[1, :]
    )
