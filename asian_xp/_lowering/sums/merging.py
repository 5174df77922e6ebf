"""Stand a few *nodes* in for an average, so that its covariance does not grow with its fixings.

The schedule is cut into cells, of which none spans a roll. Within a cell, the log price gives way
to its least-squares line through time, and that line is read at Gauss's two nodes. The log of a
node is therefore a weighted sum of the logs that it replaces. A cell of two fixings is exact.
"""

import math
from typing import NamedTuple, Protocol

from asian_xp_backends import Array, Arrays, Backend

from ..._fields import join, positive, root
from .. import market
from ..timeline import steps
from .legs import Schedule


class Nodes(Protocol):
    """Arrays are `(nodes, batch)`."""

    @property
    def centre(self) -> Array:
        """The mean time of each node's cell."""

    @property
    def loss(self) -> "Loss | None":
        """None if nothing is lost."""

    def amounts(self, backend: Backend, prices: Array) -> Arrays:
        """From `(assets, n, batch)` forwards at the schedule's `samples`: each node's amount, and
        how far the forwards in its cell are from a line."""

    def exposures(self, backend: Backend, times: Array, done: Array | None) -> Array:
        """`(nodes, times, batch)`: the share of a shock at each time that reaches each node's log.
        `done` counts the fixings before each. It is None if the times are the fixings."""


class Loss(NamedTuple):
    reach: Array
    """Half of the cell's length."""
    blur: Array
    """The variance about the line, at a vol of 1."""
    crowded: Array
    """`(batch,)`: whether there were more futures than cells, which leaves the nodes useless."""


def nodes_of(backend: Backend, schedule: Schedule, rolls: list[Array], cells: int) -> Nodes:
    """A continuous average's periods are its cells."""
    if schedule.spread is not None:
        return _Periods(schedule.times, schedule.samples(backend)[1])
    if schedule.times.shape[0] <= 2 * cells:
        return _Fixings(schedule.times, schedule.weight)
    return _merged(backend, schedule, rolls, cells)


class _Fixings(NamedTuple):
    centre: Array
    weight: Array
    loss: None = None

    def amounts(self, backend: Backend, prices: Array) -> Arrays:
        return self.weight * prices, backend.xp.zeros_like(prices)

    def exposures(self, backend: Backend, times: Array, done: Array | None) -> Array:
        xp = backend.xp
        numbers = xp.arange(self.centre.shape[0], dtype=times.dtype)[:, None]
        return xp.astype(numbers[:, None, :] >= (numbers if done is None else done), times.dtype)


class _Periods(NamedTuple):
    edges: Array
    weight: Array

    @property
    def centre(self) -> Array:
        return (self.edges[:-1, :] + self.edges[1:, :]) / 2

    @property
    def loss(self) -> Loss:
        lengths = self.edges[1:, :] - self.edges[:-1, :]
        return Loss(lengths / 2, lengths / 15, lengths[0, :] != lengths[0, :])

    def amounts(self, backend: Backend, prices: Array) -> Arrays:
        xp, count = backend.xp, self.edges.shape[0] - 1
        early, late = prices[:, :count, :], prices[:, count:, :]
        square = 3 * xp.log(positive(xp, late) / positive(xp, early)) ** 2
        square = xp.concat([square, square], axis=1)  # of the growth through the period
        found = self.weight * prices * (1 + square * square / 4320)
        return found, xp.abs(found) * square / 27

    def exposures(self, backend: Backend, times: Array, done: Array | None) -> Array:
        xp, starts, ends = backend.xp, self.edges[:-1, None, :], self.edges[1:, None, :]
        share = (times - starts) / positive(xp, ends - starts)
        share = xp.where(times <= starts, 0.0, xp.where(times >= ends, 1.0, share))
        tilt = math.sqrt(3) * share * (1 - share)
        return xp.concat([1 - share - tilt, 1 - share + tilt])


class _Cells(NamedTuple):
    """Within a cell, a fixing's `offset` is its time, less the mean, over the deviation."""

    centre: Array
    loss: Loss
    weight: Array
    offset: Array
    """`(n, batch)`, as are the weights, and the three arrays that follow."""
    cell: Array
    share_left: Array
    """Of its cell's weight, from each fixing on."""
    offset_left: Array
    last: Array
    """`(cells, batch)`: each cell's last fixing, and then the sum of the sizes of its weights."""
    size: Array
    places: Array
    """`(2, cells, batch)`: the nodes' offsets."""

    def amounts(self, backend: Backend, prices: Array) -> Arrays:
        xp, fixed = backend.xp, self.weight * prices
        level, tilt = (
            _sums(backend, x, self.last)[:, None, ...] for x in (fixed, fixed * self.offset)
        )
        low, high = self.places[:1, ...], self.places[1:, ...]
        shares = xp.concat([high, -low]) / (high - low)
        found = shares * (level + self.places * tilt)
        prices, level, tilt = backend.constant((prices, level, tilt))
        squares = _sums(backend, xp.abs(backend.constant(self.weight)) * prices * prices, self.last)
        misfit = shares * root(xp, squares[:, None, ...] * self.size - level * level - tilt * tilt)
        return tuple(xp.reshape(x, (x.shape[0], -1, x.shape[-1])) for x in (found, misfit))

    def exposures(self, backend: Backend, times: Array, done: Array | None) -> Array:
        xp, (count, size) = backend.xp, self.last.shape
        parts: Arrays = self.cell, self.share_left, self.offset_left
        if done is not None:
            beyond = xp.full_like(done[:1, :], count)
            rows = xp.astype(done, self.last.dtype)
            parts = tuple(backend.gather(join(backend, part, beyond), rows) for part in parts)
        cell, share, offset = parts
        numbers = xp.arange(count, dtype=cell.dtype)[:, None, None]
        own = share + self.places[:, :, None, :] * offset
        found = xp.where(numbers == cell, own, xp.astype(numbers > cell, cell.dtype))
        return xp.reshape(found, (2 * count, -1, size))


def _merged(backend: Backend, schedule: Schedule, rolls: list[Array], cells: int) -> _Cells:
    xp = backend.xp
    times, sizes = backend.constant((schedule.times, schedule.weight))
    sizes = xp.abs(sizes)
    cell, crowded = _assign(backend, times, sizes, backend.constant(rolls), cells)
    bounds = xp.arange(cells, dtype=times.dtype)[:, None] + xp.full_like(times[:1, :], 0.5)
    last = xp.maximum(backend.count_below(cell, bounds) - 1, 0)
    rows, size = xp.astype(cell, last.dtype), _sums(backend, sizes[None, ...], last)[0, ...]
    shares = sizes * backend.gather(1 / positive(xp, size), rows)

    def mean(terms: Array) -> Array:
        return _sums(backend, (shares * terms)[None, ...], last)[0, ...]

    def left(terms: Array) -> Array:
        totals = backend.running_sum(terms)
        return backend.gather(backend.gather(totals, last), rows) - totals + terms

    ends = backend.gather(times, last)
    offset = times - backend.gather(ends, rows)  # exactly 0 in a cell of one fixing
    middle = mean(offset)
    offset = offset - backend.gather(middle, rows)
    deviation = root(xp, mean(offset * offset))
    usable = deviation > (1e-7 if times.dtype == xp.float64 else 1e-4)
    offset = offset * backend.gather(xp.where(usable, 1 / positive(xp, deviation), 0.0), rows)
    skew = mean(offset * offset * offset) / 2
    width = xp.sqrt(1 + skew * skew)
    share_left, offset_left = left(shares), left(shares * offset)
    blur = (share_left * (1 - share_left) - offset_left * offset_left) * steps(backend, times)
    loss = Loss(
        math.sqrt(3) * deviation, xp.abs(_sums(backend, blur[None, ...], last)[0, ...]), crowded
    )
    places = xp.stack([skew - width, skew + width])
    series = schedule.weight, offset, cell, share_left, offset_left
    return _Cells(ends + middle, loss, *series, last, size, places)


def _assign(backend: Backend, times: Array, sizes: Array, rolls: list[Array], cells: int) -> Arrays:
    """Each fixing's cell. Each roll starts one, and the rest share the fixings evenly."""
    xp = backend.xp
    live = xp.astype(sizes > 0, times.dtype)
    seen = backend.running_sum(live)
    count, runs = seen[-1:, :], xp.zeros_like(seen)
    if rolls:
        futures = sum(xp.astype(market.live_future(backend, r, times), times.dtype) for r in rolls)
        between = (seen > live) & (seen - live < count)
        runs = backend.running_sum(xp.astype(between & (steps(backend, futures) > 0), times.dtype))
    spare = cells - runs[-1:, :]
    even = xp.floor(xp.maximum(seen - 0.5, 0.0) * (xp.maximum(spare, 1.0) / positive(xp, count)))
    return xp.minimum(runs + even, cells - 1.0), spare[0, :] < 1


def _sums(backend: Backend, terms: Array, last: Array) -> Array:
    """From `(assets, n, batch)` to `(assets, cells, batch)`."""
    xp, (count, length, size) = backend.xp, terms.shape
    rows = last + length * xp.arange(count, dtype=last.dtype)[:, None, None]
    totals = backend.running_sum(xp.reshape(terms, (-1, size)))
    found = steps(backend, backend.gather(totals, xp.reshape(rows, (-1, size))))
    return xp.reshape(found, (count, -1, size))
