"""Back from expiry to just after today, on one grid. Values are `(prices, batch, sums)`, in today's
money.

At a node the running sum jumps, which is an interpolation along it. Between nodes it stands still,
and the price diffuses.
"""

from collections.abc import Callable
from typing import NamedTuple

from asian_xp_backends import Array, Arrays, Backend

from .._batches import ShiftedLocalVol, Trade, step_variance
from .._fields import positive, transpose
from .._lowering.events import Events, variances
from .._lowering.payoffs import Payoff, is_continuous, payoff, watched
from .._lowering.timeline import steps
from ..contracts import Discrete
from ..provisions import American
from ._axes import Axis
from ._diffusion import Operator, diffuse, let_out, operator, stencil
from ._layout import Layout


class GridSize(NamedTuple):
    prices: int
    sums: int
    """Numbers of cells."""
    cuts: int
    multiple: int
    """As for `events`."""
    solves: int
    reach: float
    close: bool = False
    """As in `SolveOptions`."""
    smooth: bool = False
    """Whether to round off exercise. A plain maximum is as good for a price, and quicker, but
    ripples as the boundary crosses each node, and differences magnify that."""

    def samples(self, trade: Trade) -> int:
        """Of a local vol, in each step. Steps end on a surface's nodes, but a function may jump."""
        if not isinstance(trade.model, ShiftedLocalVol):
            return 0
        return self.prices * 6 if trade.has_vol_function() else self.prices // 4


class GridValues(NamedTuple):
    values: Array
    prices: Axis
    sums: Array
    """The nodes."""
    grid: Array
    """Today's prices at the rows, `(prices, batch)`."""


class _Step(NamedTuple):
    """A node, as in `Events`, and the step that leads to it."""

    node: Events
    watched: Array
    sums: Array
    earlier_sums: Array
    earlier_weight: Array
    length: Array
    rise: Array
    variance: Array


def march(
    backend: Backend, trade: Trade, line: Events, layout: Layout, size: GridSize
) -> GridValues:
    xp, model, barrier = backend.xp, trade.asset_model, trade.contract.barrier
    axis, terms = layout.prices, payoff(trade, layout.unit).on_plane()
    # The floor goes on at the last node that can change the payoff's sign.
    end = line.times >= line.times[-1:, :]
    line = line._replace(
        last=line.last if terms.on_price is None else end, exercise=line.exercise & ~end
    )
    frame, walls, by_node = layout.frame, None, len(line) - 1
    if is_continuous(trade):  # the grid's end moves with the level, so that has a derivative
        level = frame.place(xp, xp.log(positive(xp, trade.barrier.level) / layout.unit))
        ends = (
            xp.where(frame.wall < 0, level, axis.low),
            xp.where(frame.wall > 0, level, axis.high),
        )
        axis, rows = axis._replace(low=ends[0], high=ends[1]), xp.arange(size.prices + 1)[:, None]
        walls = ((rows == 0) & (frame.wall < 0)) | ((rows == size.prices) & (frame.wall > 0))
    logs = transpose(xp, axis.nodes(backend, size.prices))
    grid, cells = xp.exp(logs), stencil(backend, logs)
    sums = layout.sums.nodes(backend, size.sums)
    local, drifts = isinstance(model, ShiftedLocalVol), barrier is not None and barrier.on == "spot"
    plain = None if local or drifts else operator(backend, cells, xp.ones_like(grid), 0.0)
    # Just before it is knocked out, an American is exercised.
    absorbs = walls is not None and not isinstance(trade.contract.exercise, American)

    def prices(growth: Array) -> Array:
        return grid * xp.exp(growth - frame.slip(xp, growth))

    def advance(values: Array, *parts: Array) -> Array:
        node = Events._make((*parts[:by_node], line.past_weight))
        step, price = _Step(node, *parts[by_node:]), prices(node.growth)
        earlier = node.growth - step.rise
        # While the grid moves, its end is short of the barrier and out of the paths' reach.
        standing = None if walls is None else walls & frame.stands(node.growth)

        def arrive(values: Array) -> Arrays:
            state = terms.state(xp, price * xp.exp(-node.growth))
            gained = node.before * state + node.shift

            def jump(values: Array) -> Arrays:
                shifts = gained + node.after * state
                return (backend.resample(step.sums, values, step.earlier_sums, shifts),)

            (values,) = backend.when(node.fixing | (node.after != 0), jump, values)
            plane = _Plane(
                terms, price[:, :, None], gained[:, :, None], layout.unit[:, None], standing
            )
            values = _settle(backend, trade, plane, step, values, size.smooth)

            if plain is not None:
                scheme = Operator(plain.mass, plain.rates * step.variance)
            else:
                variance = xp.broadcast_to(step.variance, grid.shape)
                if isinstance(model, ShiftedLocalVol):
                    middle = layout.unit * prices(node.growth - step.rise / 2)
                    timing = node.times, step.length, step.variance
                    variance = step_variance(backend, model, *timing, middle)
                drift = frame.slip(xp, node.growth) - frame.slip(xp, earlier)
                scheme = operator(backend, cells, variance, drift)
                if walls is not None:
                    scheme = let_out(backend, scheme, grid, drift, frame.wall)
            ends = standing & (step.length > 0) if absorbs else None
            return (diffuse(backend, values, scheme, ends, size.solves),)

        return backend.when(step.length > 0, arrive, values)[0]

    final = prices(line.growth[-1, :])[:, :, None]
    average = terms.average(xp, sums[-1, ...], xp.ones_like(sums[-1, :, :1]), final)
    values = line.discount[-1, :, None] * terms.gain(average, final)

    flags = xp.zeros_like(line.fixing) if barrier is None else watched(backend, trade, line)
    totals = [steps(backend, total) for total in (line.times, line.growth)]
    totals.append(variances(backend, model, line, layout.unit, size.samples(trade)))
    earlier = [xp.flip(part[:-1, ...], axis=0) for part in (sums, line.weight)]
    *own, length, rise, spent = (
        xp.flip(part[1:, ...], axis=0) for part in (*line[:by_node], flags, sums, *totals)
    )
    sequences = *own, *earlier, length, rise, spent
    values = backend.scan(backend.recomputed(advance), values, *sequences)
    return GridValues(values, axis, sums[0, ...], grid)


class _Plane(NamedTuple):
    terms: Payoff
    price: Array
    gained: Array
    """By the running sum, up to the node's events."""
    unit: Array
    walls: Array | None


def _settle(
    backend: Backend, trade: Trade, plane: _Plane, step: _Step, values: Array, smooth: bool
) -> Array:
    """A node's events, last first: exercise, the barrier, and exercise ahead of a fixing."""
    xp, (terms, price, gained, unit, walls) = backend.xp, plane
    node, contract = step.node, trade.contract
    barrier, american = contract.barrier, isinstance(contract.exercise, American)
    discrete = isinstance(contract.averaging, Discrete)

    def average() -> Array:
        return terms.average(xp, step.earlier_sums + gained, node.weight[:, None], price)

    def gain(mean: Array) -> Array:
        return node.discount[:, None] * terms.gain(mean, price)

    def happens(flags: Array, event: Callable[[Array], Array], values: Array) -> Array:
        def apply(values: Array) -> Arrays:
            return (xp.where(flags[:, None], event(values), values),)

        return backend.when(flags, apply, values)[0]

    def better(paid: Array, values: Array) -> Array:
        if not smooth:
            return backend.larger(paid, values)
        gap = paid - values
        return values + gap * backend.soft_step(gap)

    def knock(values: Array) -> Array:
        assert barrier is not None
        level = barrier.level[:, None] / unit
        gap = level - (price if barrier.on == "spot" else average())
        alive = backend.soft_step((2 * barrier.up[:, None] - 1) * gap)
        if american and not discrete:
            return alive * values + (1 - alive) * xp.maximum(gain(level), 0.0)
        return alive * values

    if contract.exercise is not None:
        values = happens(node.exercise, lambda u: better(gain(average()), u), values)
    # The payoff's floor waits until its sign depends on the price, where the grid can smooth it.
    values = happens(node.last, lambda u: u * backend.soft_step(gain(average())), values)
    if barrier is not None and walls is None:
        values = happens(step.watched, knock, values)
    if not american:
        return values

    def ahead() -> Array:
        if not discrete:
            return gain(average())
        return gain(terms.average(xp, step.earlier_sums, step.earlier_weight[:, None], price))

    allowed = step.earlier_weight > 1e-9 if discrete else node.averaged
    if discrete:
        values = happens(node.fixing & allowed, lambda u: better(ahead(), u), values)
    if walls is not None:
        paid = xp.where(allowed[:, None], xp.maximum(ahead(), 0.0), 0.0)
        values = xp.where(walls[:, :, None], paid, values)
    return values
