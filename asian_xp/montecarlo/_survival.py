"""Paths that go step by step, for local vol and barriers. They are `(paths, batch)`.

A watched step is drawn given that it survives, and the path is weighted by the chance of that
(one-step survival). So no payoff jumps, and derivatives are pathwise.
"""

from typing import NamedTuple

from asian_xp_backends import Array, Arrays, Backend

from .._batches import ShiftedLocalVol, Trade, step_variance
from .._fields import positive, root
from .._lowering.events import Events, variances
from .._lowering.payoffs import is_continuous, payoff, watched
from .._lowering.timeline import steps
from ..models import Black

SAMPLES = 64
"""Of a local vol in time, in each step."""


class Start(NamedTuple):
    """Today's price, and the running sum with any fixing today. Each path may have its own."""

    price: Array
    total: Array
    earlier: Array | None = None
    """Time that is added to the first step, with no other change."""


def opening_step(backend: Backend, line: Events) -> Array:
    """Marks the end of the first step that is not padding."""
    begun = backend.xp.astype(line.times > line.times[:1, :], line.times.dtype)
    return steps(backend, begun) > 0


def floored(backend: Backend, gain: Array, bandwidth: Array) -> Array:
    return gain * backend.heaviside(gain, bandwidth)


def walk(
    backend: Backend,
    trade: Trade,
    line: Events,
    unit: Array,
    start: Start,
    z: Array,
    bandwidth: Array,
    leaning: Array | None,
) -> Array:
    """Each path's payoff, times its chance of surviving. Draws are `(steps, paths)`."""
    xp, model, barrier = backend.xp, trade.asset_model, trade.contract.barrier
    terms = payoff(trade, unit)
    if barrier is not None:
        level, side = positive(xp, barrier.level) / unit, 2 * barrier.up - 1

    def state(x: Array) -> Array:
        return x if terms.geometric else xp.exp(x)

    def advance(
        path: Arrays,
        z: Array,
        look: Array,
        opens: Array,
        length: Array,
        rise: Array,
        variance: Array,
        *parts: Array,
    ) -> Arrays:
        (x, total, alive), node = path, Events._make((*parts, line.past_weight))
        if isinstance(model, ShiftedLocalVol):
            price = unit * xp.exp(xp.maximum(x, -30.0) + node.growth - rise / 2)
            variance = step_variance(backend, model, node.times, length, variance, price)
        drift = 0.0 if isinstance(model, Black) else rise  # a roll is a jump
        if start.earlier is not None:
            more = xp.where(opens, start.earlier / positive(xp, length), 0.0)
            x, drift, variance = x + more * drift, drift * (1 + more), variance * (1 + more)
        deviation, mean = root(xp, variance), x - variance / 2

        def survive(z: Array, alive: Array) -> Arrays:
            edge = xp.log(level) - node.growth
            if trade.barrier.on == "average":
                room = node.weight * terms.state(xp, level) - total - node.shift
                room = room / positive(xp, node.before)
                room = room if terms.geometric else xp.log(xp.maximum(room, 1e-30))
                edge = xp.where(node.weight > 1e-9, room, edge)
            width = xp.maximum(deviation, 1e-12)
            distance = side * (edge - mean) / width
            if is_continuous(trade):
                gap = xp.maximum(side * (edge + drift - x), 0.0) / width
            if leaning is not None:
                final = side * (edge - x + node.growth - line.growth[-1, :]) / width
                left = 1 + (line.times[-1, :] - node.times) / positive(xp, length)
                lean = leaning * _lean(backend, gap, final, left)
            limit = xp.clip(distance if leaning is None else distance + lean, -7.0, 7.0)
            chance = xp.where(limit > -7, backend.normal_cdf(limit), 0.0)
            least = 1e-10 if z.dtype == xp.float64 else 2e-7
            drawn = backend.normal_quantile(
                xp.clip(chance * backend.normal_cdf(side * z), least, 1 - least)
            )
            drawn = xp.minimum(drawn, limit)
            if leaning is not None:
                drawn, chance = drawn - lean, chance * xp.exp(lean * (drawn - lean / 2))
            if is_continuous(trade):  # a Brownian bridge between the two ends
                chance = -chance * xp.expm1(-2 * gap * xp.maximum(distance - drawn, 0.0))
            return xp.where(look, side * drawn, z), xp.where(look, alive * chance, alive)

        z = xp.broadcast_to(z[:, None], x.shape)
        if barrier is not None:
            z, alive = backend.when(look, survive, z, alive)
        x = mean + deviation * z
        return x, total + (node.before + node.after) * state(x) + node.shift, alive

    blank = xp.zeros_like(z[0, :, None] * unit)
    x = blank + xp.log(start.price)
    changes = [steps(backend, part) for part in (line.times, line.growth)]
    changes.append(variances(backend, model, line, unit, SAMPLES))
    looks = (changes[0] > 0) & (line.fixing if barrier is None else watched(backend, trade, line))
    sequences = (part[1:, :] for part in (looks, opening_step(backend, line), *changes, *line[:-1]))
    first = x, start.total + line.after[0, :] * state(x), blank + 1
    x, total, alive = backend.scan(advance, first, z, *sequences)
    price = xp.exp(x + line.growth[-1, :])
    gain = terms.gain(terms.average(xp, total, xp.ones_like(unit), price), price)
    return alive * floored(backend, gain, bandwidth)


def leaning_of(backend: Backend, trade: Trade, unit: Array, variance: Array) -> Array | None:
    """How much of `_lean` to use, if any. Where many paths survive, it only spoils the control."""
    if not is_continuous(trade):
        return None
    xp, level = backend.xp, positive(backend.xp, trade.barrier.level)
    gap = xp.abs(xp.log(level / unit)) / xp.sqrt(xp.maximum(variance, 1e-24))
    share = backend.constant(xp.clip(2 - 4 * gap, 0.0, 1.0))
    return share if backend.bound(xp.ceil(share) + 1, 2) > 1 else None


def _lean(backend: Backend, gap: Array, final: Array, left: Array) -> Array:
    """How far to move a draw away from a continuous barrier, as the paths that survive it do.

    `gap` is the distance to it now, and `final` the forward's at expiry, in the step's deviations.
    The move fades as the barrier goes out of reach of the `left` steps.
    """
    xp = backend.xp
    far = xp.minimum(xp.maximum(gap, final), 1e4)
    return xp.exp(-5 * far * far / left) / (gap + 1)
