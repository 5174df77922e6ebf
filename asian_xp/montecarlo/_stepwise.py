"""Simulation step by step, for local vol and barriers. Paths are `(paths, batch)`.

A watched step is drawn given that it survives, and the path is weighted by the chance of that
(one-step survival). So no payoff jumps, and derivatives are pathwise.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from asian_xp_backends import Array, Arrays, Backend
from asian_xp_backends.draws import LANES, Layout
from asian_xp_backends.walks import Control

from .. import _market as market
from .._batch import Trade, join
from .._events import Events, events, variances, widened
from .._local import ShiftedLocalVol, local_variance, step_variance
from .._method import Quote
from .._payoffs import is_continuous, is_hit, opening, payoff, watched, without_barrier
from .._terms import root
from .._timeline import steps, still_to_come
from ..analytic.closed_form import exchange
from ..contracts import Continuous
from ..models import Black
from ._estimate import Run


def quote(backend: Backend, trade: Trade, run: Run, keys: Array, hit: Array | None) -> Quote:
    """The layout is whether the barrier has been hit, which a bump in spot must not change."""
    xp, trade = backend.xp, widened(backend, trade)
    barrier, local = trade.contract.barrier, isinstance(trade.model, ShiftedLocalVol)
    unit = backend.constant(market.spot(backend, trade.model))
    if isinstance(trade.contract.averaging, Continuous):
        lines = [events(backend, trade, -(-run.cuts // 2), multiple) for multiple in (4, 2)]
    elif local:
        lines = [events(backend, trade, run.cuts, multiple) for multiple in (2, 1)]
    else:
        lines = [events(backend, trade, 0, 1)]  # exact
    if barrier is not None and hit is None:
        hit = is_hit(backend, trade, lines[0])
    twin = _twin(backend, trade, lines[0], unit)
    bandwidth = 0.15 * backend.constant(twin.deviation)

    def paid(line: Events, z: Array) -> Array:
        value = _walk(backend, trade, line, unit, z, bandwidth)
        if barrier is None:
            return value
        value = xp.where(hit, 0.0, value)
        if barrier.knock_in:
            return _walk(backend, without_barrier(trade), line, unit, z, bandwidth) - value
        return value

    def sample(z: Array) -> Arrays:
        """A payoff, the control, and the change that halving the steps made."""
        fine = paid(lines[0], z)
        change = 0 * fine
        if len(lines) > 1:
            change = fine - paid(lines[1], (z[::2, :] + z[1::2, :]) * 0.5**0.5)
        legs = [
            mean * xp.exp(z.mT @ loads)
            for mean, loads in zip(twin.medians, twin.loads, strict=True)
        ]
        control = _floored(backend, twin.sign * (legs[0] - legs[1]), bandwidth)
        # Euler's bias is in proportion to the step.
        return fine + change if local else fine, control - twin.value, change

    rows = lines[0].times.shape[0] - 1
    value, control, change, squares, cross, scatter, hits = _means(
        backend, sample, rows, run, keys, unit
    )
    variance, cross = squares - value * value, cross - value * control
    scatter, count = scatter - control * control, float(run.sampling.samples)
    if run.sampling.control != Control.NONE:
        slope = xp.clip(cross / xp.where(scatter > 1e-18, scatter, 1.0), 0.0, 1.5)
        value, variance = value - slope * control, variance - slope * (2 * cross - slope * scatter)

    # One more path might have paid, and what is left of the steps' bias.
    unseen = twin.deviation * (1 + 3 * xp.exp(-hits * count / 16)) / count
    rounding = 20 * float(xp.finfo(unit.dtype).eps) * (1 + xp.abs(value))
    error = xp.sqrt(xp.maximum(variance, 0.0) / (count - 1) + unseen**2 + (0.25 * change) ** 2)
    discount = lines[0].discount[-1, :]
    relative = backend.constant((error + rounding) * discount)
    step = xp.clip(0.1 * twin.spread, 1e-4 if unit.dtype == xp.float64 else 1e-2, 0.05)
    if is_continuous(trade):
        step = xp.minimum(step, xp.maximum(xp.abs(barrier.level / unit - 1) / 2, 1e-6))
    return Quote(
        value=unit * discount * xp.where(value < 0, 0.0, value),
        error=unit * relative,
        verdict=(relative, twin.spread**2 > max(math.log(count) / 2, 2.0)),
        layout=hit,
        spot_step=backend.constant(step),
    )


def _means(backend: Backend, sample: Any, rows: int, run: Run, keys: Array, like: Array) -> Arrays:
    """Of the three results of `sample`; of the first two's products; and of whether it paid."""
    xp, sampling = backend.xp, run.sampling
    whole, spare = divmod(sampling.samples, LANES)
    rounds = whole + (spare > 0)
    most = max(1, min(8 * backend.block_elements // rows, backend.block_elements // 16) // LANES)
    blocks = -(-rounds // most)
    size, lanes = -(-rounds // blocks), backend.arange(LANES, xp.int32)

    def add(state: Arrays, block: Array) -> Arrays:
        draws = backend.draws(
            keys, xp.astype(block * size, xp.uint32), size, Layout(rows, 1), like.dtype
        )
        # Draws count back from the end, so that padding does not move them.
        z = xp.flip(draws[:-1, :], axis=0)
        found = sample(z)
        if sampling.antithetic:
            found = [(a + b) / 2 for a, b in zip(found, sample(-z), strict=True)]
        value, control, _ = found
        parts = (
            *found,
            value * value,
            value * control,
            control * control,
            xp.astype(value > 0, like.dtype),
        )
        number = (block * size + backend.arange(size, xp.int32))[:, None]
        used = xp.reshape((number < whole) | ((number == whole) & (lanes < spare)), (-1, 1))
        term = xp.stack([xp.sum(xp.where(used, part, 0.0), axis=0) for part in parts]) - state[1]
        total = state[0] + term  # Kahan's sum
        return total, total - state[0] - term

    zeros = xp.zeros_like(join(backend, *[like] * 7))
    sums, _ = backend.scan(
        backend.recomputed(add), (zeros, zeros), backend.arange(blocks, xp.int32)
    )
    return tuple(sums[i, :] / float(sampling.samples) for i in range(7))


def _floored(backend: Backend, gain: Array, bandwidth: Array) -> Array:
    return gain * backend.heaviside(gain, bandwidth)


def _walk(
    backend: Backend, trade: Trade, line: Events, unit: Array, z: Array, bandwidth: Array
) -> Array:
    """Each path's payoff, times its chance of surviving."""
    xp, model, barrier = backend.xp, trade.model, trade.contract.barrier
    terms, local = payoff(trade, unit), isinstance(model, ShiftedLocalVol)
    if barrier is not None:
        level, side = market.positive(xp, barrier.level) / unit, 2 * barrier.up - 1

    def state(x: Array) -> Array:
        return x if terms.geometric else xp.exp(x)

    def advance(
        path: Arrays,
        z: Array,
        look: Array,
        length: Array,
        rise: Array,
        variance: Array,
        *parts: Array,
    ) -> Arrays:
        (x, total, alive), node = path, Events._make((*parts, line.past_weight))
        if local:
            price = unit * xp.exp(xp.maximum(x, -30.0) + node.growth - rise / 2)
            variance = step_variance(backend, model, node.times, length, variance, price)
        deviation, mean = root(xp, variance), x - variance / 2

        def survive(z: Array, alive: Array) -> Arrays:
            edge = xp.log(level) - node.growth
            if barrier.on == "average":
                room = node.weight * terms.state(xp, level) - total - node.shift
                room = room / market.positive(xp, node.before)
                room = room if terms.geometric else xp.log(xp.maximum(room, 1e-30))
                edge = xp.where(node.weight > 1e-9, room, edge)
            limit = xp.clip(side * (edge - mean) / xp.maximum(deviation, 1e-12), -7.0, 7.0)
            chance = xp.where(limit > -7, backend.normal_cdf(limit), 0.0)
            least = 1e-10 if z.dtype == xp.float64 else 2e-7
            drawn = backend.normal_quantile(
                xp.clip(chance * backend.normal_cdf(side * z), least, 1 - least)
            )
            drawn = xp.minimum(drawn, limit)
            if is_continuous(trade):  # a Brownian bridge between the two ends
                start = side * (edge - x + (0.0 if isinstance(model, Black) else rise))
                odds = 2 * xp.maximum(start, 0.0) * (limit - drawn) / xp.maximum(deviation, 1e-12)
                chance = -chance * xp.expm1(-odds)
            return xp.where(look, side * drawn, z), xp.where(look, alive * chance, alive)

        z = xp.broadcast_to(z[:, None], x.shape)
        if barrier is not None:
            z, alive = backend.when(look, survive, z, alive)
        x = mean + deviation * z
        return x, total + (node.before + node.after) * state(x) + node.shift, alive

    price, total, _ = opening(backend, trade, line, unit)
    blank = xp.zeros_like(z[0, :, None] * unit)
    x = blank + xp.log(price)
    changes = [steps(backend, part) for part in (line.times, line.growth)]
    changes.append(variances(backend, model, line, unit, 64))
    looks = (changes[0] > 0) & (line.fixing if barrier is None else watched(backend, trade, line))
    sequences = (part[1:, :] for part in (looks, *changes, *line[:-1]))
    start = x, total + line.after[0, :] * state(x), blank + 1
    x, total, alive = backend.scan(advance, start, z, *sequences)
    price = xp.exp(x + line.growth[-1, :])
    gain = terms.gain(terms.average(xp, total, xp.ones_like(unit), price), price)
    return alive * _floored(backend, gain, bandwidth)


class _Twin(NamedTuple):
    """The control: an exchange of two lognormals that follow the average and the strike."""

    medians: Arrays
    loads: Arrays
    """Of their logs on each step's draw."""
    sign: Array
    value: Array
    deviation: Array
    """Of the payoff before its floor, roughly."""
    spread: Array
    """Of the log price at the end."""


def _twin(backend: Backend, trade: Trade, line: Events, unit: Array) -> _Twin:
    xp, model, terms = backend.xp, trade.model, payoff(trade, unit)
    price, total, _ = opening(backend, trade, line, unit)
    if isinstance(model, ShiftedLocalVol):
        forwards = unit * price * xp.exp(line.growth)
        spent = steps(backend, line.times) * local_variance(backend, model, line.times, forwards)
    else:
        spent = variances(backend, model, line, unit, 0)
    deviations, ahead = (
        root(xp, spent[1:, :]),
        still_to_come(backend, (line.before + line.after)[1:, :]),
    )
    total = (
        total
        + (ahead[0, :] + line.after[0, :]) * terms.state(xp, price)
        + xp.sum(line.shift, axis=0)
    )
    average = xp.maximum(terms.average(xp, total, xp.ones_like(unit), price), 0.01)
    other = -terms.on_average * terms.gain(0.0, price * xp.exp(line.growth[-1, :]))
    share = 1.0 if terms.geometric else xp.minimum(price / average, 2.0)
    loads = deviations * ahead * share, deviations * float(terms.on_price is not None)
    own = (xp.sum(load * load, axis=0) for load in loads)
    apart = xp.sum((loads[0] - loads[1]) ** 2, axis=0)
    get, give, _ = exchange(backend, average, other, apart, terms.on_average)
    medians = tuple(mean * xp.exp(-v / 2) for mean, v in zip((average, other), own, strict=True))
    spread = backend.constant(root(xp, xp.sum(spent[1:, :], axis=0)))
    return _Twin(medians, loads, terms.on_average, get - give, average * root(xp, apart), spread)
