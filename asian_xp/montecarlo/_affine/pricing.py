"""A price by simulation under `Heston` or `Levy`, with its error and its risk to spot and time."""

from typing import NamedTuple

from asian_xp_backends import Array, Arrays, Backend

from ..._batches import Trade
from ..._fields import density, positive
from ..._lowering.affine import carrier, tails, variance_rate
from ..._lowering.events import Events, events
from ..._lowering.payoffs import is_continuous, is_hit, opening, payoff, watched
from ..._lowering.timeline import steps
from ..._solving import Solution, SpotRisk
from ...contracts import Continuous
from ...models import Affine, Heston, Jumps
from .._estimate import Diagnostics, Simulation
from .._means import means
from .._survival import floored, opening_step
from .samplers import hold
from .steps import count_draws, diffuse, jumps, start_variance


class _Layout(NamedTuple):
    """What a bump must not change."""

    hit: Array | None
    law: Jumps | None
    deviation: Array
    """Of the log price, over the life."""
    scale: Array
    """A move in the log price over which the value is smooth."""


class _Tile(NamedTuple):
    trade: Trade
    """Under the model's `carrier`."""
    model: Affine
    lines: list[Events]
    """Fine steps, and then coarse ones unless the fine are exact."""
    unit: Array
    layout: _Layout
    soft: bool
    """Whether to blur a barrier's edge, so that differences in the inputs are not mostly noise."""


def solve(
    backend: Backend,
    trade: Trade,
    simulation: Simulation,
    keys: Array,
    layout: _Layout | None,
    risk: bool,
) -> Solution:
    xp, trade = backend.xp, trade.widened(backend)
    model, trade, cuts = trade.affine, carrier(xp, trade), simulation.cuts
    barrier, flows = trade.contract.barrier, isinstance(trade.averaging, Continuous)
    if flows:
        lines = [events(backend, trade, -(-cuts // 2), multiple) for multiple in (4, 2)]
    elif isinstance(model, Heston) or is_continuous(trade):
        lines = [events(backend, trade, cuts, multiple) for multiple in (2, 1)]
    else:
        lines = [events(backend, trade, 0, 1)]  # exact
    life, unit = backend.constant((lines[0].times[-1, :], positive(xp, model.spot)))
    kept = layout or _lay_out(backend, trade, model, lines[0])
    tile = _Tile(trade, model, lines, unit, kept, soft=layout is not None)
    none = xp.zeros_like(unit)[None, :]
    rows = (lines[0].times.shape[0] - 1) * sum(count_draws(model))

    def sample(z: Array) -> Arrays:
        value, control, change = _paid(backend, tile, z, none, none, none[0, :], len(lines))
        return value[0, ...], control, change[0, ...]

    value, variance, change, hits = means(backend, sample, rows, simulation, keys, unit)
    # A barrier that is watched between the steps leaves a bias that may fall as their root.
    between = barrier and (is_continuous(trade) or (flows and barrier.on == "average"))
    bias, count = (2.5 if between else 0.5) * change, float(simulation.sampling.samples)
    unseen = kept.deviation * (1 + 3 * xp.exp(-hits / 16)) / count
    rounding = 20 * float(xp.finfo(unit.dtype).eps) * (1 + xp.abs(value))
    discount = lines[0].discount[-1, :]
    relative = backend.constant((xp.sqrt(variance + unseen**2 + bias**2) + rounding) * discount)
    never = noisy = xp.zeros_like(unit, dtype=xp.bool)
    found = slope = None
    if risk:
        found, slope = _risk(backend, tile._replace(soft=True), rows, simulation, keys)
        usual = 0.4 * discount / (unit * kept.deviation)
        noisy = (
            never
            if barrier is None
            else 4 * found.gamma_error > xp.maximum(xp.abs(found.gamma), usual)
        )
    return Solution(
        value=unit * discount * xp.where(value < 0, 0.0, value),
        error=unit * relative,
        diagnostics=Diagnostics(relative, tails(backend, model, life, 1e-6)[1] > 12, never, noisy),
        layout=kept,
        risk=found,
        time_slope=slope,
        field_step=1e-3,
    )


def _lay_out(backend: Backend, trade: Trade, model: Affine, line: Events) -> _Layout:
    xp, barrier, life = backend.xp, trade.contract.barrier, line.times[-1, :]
    rate = xp.abs(variance_rate(xp, model, life))
    scale = deviation = xp.sqrt(rate * life + 1e-24)
    if barrier and not is_continuous(trade):  # the value is a step just before it is watched
        looks = watched(backend, trade, line) & (line.times > 0)
        wait = xp.min(xp.where(looks, line.times, life), axis=0)
        distance = xp.abs(xp.log(positive(xp, barrier.level) / positive(xp, model.spot)))
        scale = xp.minimum(scale, xp.maximum(4 * xp.sqrt(rate * wait + 1e-24), 2 * distance))
    hit, law = barrier and is_hit(backend, trade, line), model.jumps
    return _Layout(hit, law and hold(backend, law, life), *backend.constant((deviation, scale)))


def _paid(
    backend: Backend, tile: _Tile, z: Array, moves: Array, fixings: Array, lapse: Array, lines: int
) -> Arrays:
    """The payoffs, a control of mean zero, and the change that halving the steps made.

    `moves` and `fixings` are `(starts, batch)`, and scale today's price and its fixing. The payoffs
    are `(starts, paths, batch)`. `lapse` is added to the first step. `lines` may be 1 or 2.
    """
    xp, model, fine = backend.xp, tile.model, tile.lines[0]
    held, used = steps(backend, fine.times)[1:, :], count_draws(model)[0]
    lengths = held + xp.where(opening_step(backend, fine)[1:, :], lapse, 0.0)
    z = xp.reshape(z, (held.shape[0], -1, z.shape[1]))
    spans = lengths, backend.constant(held)
    jump, weights = jumps(backend, model.jumps, tile.layout.law, spans, z[:, used:, :])
    weight, z = xp.prod(weights, axis=0), z[:, :used, :]
    value, control = _walk(backend, tile, fine, moves, fixings, (lengths, jump, z))
    change = 0 * value
    if lines > 1:
        lengths, jump, z = (part[::2, ...] + part[1::2, ...] for part in (lengths, jump, z))
        coarse = lengths, jump, z * 0.5**0.5
        change = value - _walk(backend, tile, tile.lines[1], moves, fixings, coarse)[0]
    return weight * value, weight * control, weight * change


def _walk(
    backend: Backend, tile: _Tile, line: Events, moves: Array, fixings: Array, drawn: Arrays
) -> Arrays:
    """A step's jumps come first. A Brownian bridge then spans the rest of it.

    `alive` is the chance of missing a continuous barrier, or else the least gap to the barrier.
    """
    xp, (trade, model, _, unit, (hit, _, deviation, scale), soft) = backend.xp, tile
    terms, barrier, bandwidth = payoff(trade, unit), trade.contract.barrier, 0.05 * scale
    price, _, past = opening(backend, trade, line, unit)
    start = xp.log(price * (1 + moves))[:, None, :]
    if barrier is not None:
        edge, side = xp.log(positive(xp, barrier.level) / unit), 2 * barrier.up - 1

    def state(x: Array) -> Array:
        return x + start if terms.geometric else xp.exp(x) * xp.exp(start)

    def advance(path: Arrays, length: Array, jump: Array, z: Array, *known: Array) -> Arrays:
        (x, variance, total, alive, control), (look, rise, *parts) = path, known
        node = Events._make((*parts, line.past_weight))
        move, spent, variance = diffuse(backend, model, variance, length, z)
        x = x + jump + move
        total, level = total + node.before * state(x) + node.shift, x + start + node.growth
        if is_continuous(trade):
            gaps = (xp.maximum(side * (edge - end), 0.0) for end in (level, level - move - rise))
            blur = spent + (0.002 * deviation) ** 2
            alive = xp.where(look, -alive * xp.expm1(-2 * next(gaps) * next(gaps) / blur), alive)
        elif barrier is not None:
            if barrier.on == "average":
                level = xp.log(
                    xp.maximum(terms.average(xp, total, node.weight, xp.exp(level)), 1e-30)
                )
            alive = xp.where(look, xp.minimum(alive, side * (edge - level)), alive)
        control = control + (node.before + node.after) * xp.expm1(x)
        return x, variance, total + node.after * state(x), alive, control

    blank = xp.zeros_like(xp.sum(drawn[2][:1, 0, :, None], axis=0) * unit)  # there may be no step
    today = past + line.before[0, :] * terms.state(xp, price * (1 + fixings))
    total = today[:, None, :] + line.after[0, :] * state(blank)
    looks = (steps(backend, line.times) > 0) & (
        watched(backend, trade, line) if barrier else line.fixing
    )
    known = (part[1:, :] for part in (looks, steps(backend, line.growth), *line[:-1]))
    first = blank, blank + start_variance(model), total, xp.ones_like(total), blank
    x, _, total, alive, control = backend.scan(advance, first, *drawn, *known)
    last = xp.exp(x + start + line.growth[-1, :])
    paid = floored(
        backend, terms.gain(terms.average(xp, total, xp.ones_like(unit), last), last), bandwidth
    )
    control = terms.on_average * control
    if terms.on_price is not None:
        control = control + terms.on_price * xp.exp(line.growth[-1, :]) * xp.expm1(x)
    if barrier is None:
        return paid, control
    if soft and not is_continuous(trade):  # by a kernel of fourth order
        x = xp.clip(alive / bandwidth, -9.0, 9.0)
        alive = backend.normal_cdf(x) + x * density(xp, x) / 2
    elif not is_continuous(trade):
        alive = backend.heaviside(alive, bandwidth)
    alive = xp.where(hit, 0.0, alive)
    return paid * (1 - alive if barrier.knock_in else alive), control


def _risk(
    backend: Backend, tile: _Tile, rows: int, simulation: Simulation, keys: Array
) -> tuple[SpotRisk, Array]:
    """By differences along each path, so that gamma has a standard error."""
    xp, (trade, _, (line, *_), unit, layout, _) = backend.xp, tile
    step = xp.clip(0.06 * layout.scale, 1e-4, 0.03)
    if is_continuous(trade):
        room = xp.abs(trade.barrier.level / unit - 1) / 2
        step = xp.where(layout.hit, step, xp.minimum(step, xp.maximum(room, 1e-6)))
    none = xp.zeros_like(step)
    near = [step, -step, 2 * step, -2 * step]
    moves, fixings = xp.stack([none, *near, *near]), xp.stack([none, *near, *[none] * 4])
    first = xp.sum(xp.where(opening_step(backend, line), steps(backend, line.times), 0.0), axis=0)
    lapse = first * (0.05 if trade.contract.barrier is None else 0.5)  # a barrier adds noise

    def sample(z: Array) -> Arrays:
        here, *sides = xp.unstack(_paid(backend, tile, z, moves, fixings, none, 1)[0])
        still = none[None, :]
        later, sooner = (_paid(backend, tile, z, still, still, t, 1) for t in (lapse, -lapse))
        found: list[Array] = []
        for up, down, above, below in sides[:4], sides[4:]:  # to fourth order
            found.append((8 * (up - down) - (above - below)) / (12 * step))
            found.append((16 * (up + down) - (above + below) - 30 * here) / (12 * step * step))
        paid, control = ((later[i] - sooner[i]) / positive(xp, 2 * lapse) for i in range(2))
        values = xp.stack([*found, paid[0, ...]], axis=1)
        return values, xp.stack([*[0 * control] * 4, control], axis=1), 0 * values

    mean = means(backend, sample, rows, simulation, keys, moves[:5, :], 3)
    delta, gamma, held_delta, held_gamma, slope = xp.unstack(mean.value * line.discount[-1, :])
    noise = xp.sqrt(mean.variance[1, :]) * line.discount[-1, :] + 0.003 * xp.abs(gamma)
    risk = SpotRisk(
        delta, gamma / unit, backend.constant(noise / unit), held_delta, held_gamma / unit
    )
    return risk, unit * slope
