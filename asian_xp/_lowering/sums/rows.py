"""Each holding's nodes as *rows*: normal variables, given by their exposure to each shock.

A term of the sum is the exponential of one row, or if it is converted, of the sum of two: one of
its asset and one of the exchange rate. Arrays have the batch last.
"""

from typing import NamedTuple

from asian_xp_backends import Array, Backend

from ..._fields import SAME_TIME, join, widen
from ...contracts import Averaging, Discrete
from ...curves import VolCurve
from .. import market
from ..integral import gauss
from ..timeline import steps
from . import assets
from .assets import Asset
from .legs import Legs, Schedule, in_order, known_part, schedule_of
from .merging import Nodes, nodes_of
from .sizes import cell_count

NO_ROW = -1


class Rows(NamedTuple):
    """The nodes of one average of one `Asset`."""

    asset: Asset
    schedule: Schedule
    nodes: Nodes
    first: int
    length: int
    """Its nodes, for each asset."""


class Terms(NamedTuple):
    amounts: Array
    """`(terms, batch)`."""
    rows: list[tuple[int, int]]
    forward: bool
    """Whether the amounts are the terms' means already, whatever the rows' covariance."""


def collect(
    backend: Backend, legs: Legs, cuts: int
) -> tuple[list[Rows], list[Array], list[Terms], Array]:
    """The rows, each one's misfit in money, the terms, and the constant."""
    xp, constant = backend.xp, legs.cash
    rows: list[Rows] = []
    misfits: list[Array] = []
    terms: list[Terms] = []
    made: dict[tuple[int, ...], tuple[Schedule, Nodes]] = {}

    def average(averaging: Averaging, *fixed: Asset) -> tuple[Schedule, Array, Array, list[range]]:
        """Of the product of these assets' prices: its nodes' amounts, misfits and rows."""
        knots = tuple(knot for asset in fixed for knot in asset.knots())
        rolls = [asset.rolls for asset in fixed if asset.rolls is not None]
        key = id(averaging), *map(id, rolls if isinstance(averaging, Discrete) else knots)
        if key not in made:
            schedule = schedule_of(backend, averaging, fixed[0].expiry, knots, cuts)
            cells = cell_count(schedule.times.shape[0], sum(r.shape[0] for r in rolls), cuts)
            made[key] = schedule, nodes_of(backend, schedule, rolls, cells)
        schedule, nodes = made[key]
        times = schedule.samples(backend)[0]
        first, *others = (assets.forwards(backend, asset, times) for asset in fixed)
        amounts, misfit = nodes.amounts(backend, first * others[0] if others else first)
        (count, length, _), spans = amounts.shape, []
        for asset in fixed:
            start = rows[-1].first + rows[-1].length * len(rows[-1].asset.numbers) if rows else 0
            rows.append(Rows(asset, schedule, nodes, start, length))
            spans.append(range(start, start + count * length))
        return schedule, amounts, misfit, spans

    for holding in legs.holdings:
        weight, size = holding.weight[:, None, :], holding.weight.shape[1]
        if holding.fx is None or holding.fx_averaging is None:
            fixed = [holding.asset, holding.fx] if holding.fx else [holding.asset]
            schedule, amounts, misfit, spans = average(holding.averaging, *fixed)
            rates = spans[1] if holding.fx else [NO_ROW] * len(spans[0])
            pairs = list(zip(spans[0], rates, strict=True))
            terms.append(Terms(xp.reshape(weight * amounts, (-1, size)), pairs, len(fixed) > 1))
            misfits += [xp.reshape(xp.abs(weight) * misfit, (-1, size))] * len(fixed)
            constant = constant + known_part(backend, legs, holding, schedule)
            continue
        sides, own_misfits = [], []
        for averaging, asset in (
            (holding.averaging, holding.asset),
            (holding.fx_averaging, holding.fx),
        ):
            schedule, amounts, misfit, (span,) = average(averaging, asset)
            if averaging.past_average is None:
                sides.append((amounts[0, ...], list(span)))
            else:
                sides.append((join(backend, amounts[0, ...], schedule.past), [*span, NO_ROW]))
            own_misfits.append(misfit[0, ...])
        (prices, own), (rates, other) = sides
        amounts = xp.reshape(weight * prices[:, None, :] * rates, (-1, size))
        terms.append(Terms(amounts, [(a, b) for a in own for b in other], False))
        for misfit, partner in zip(own_misfits, (rates, prices), strict=True):
            misfits.append(misfit * xp.abs(holding.weight * xp.sum(partner, axis=0)))
    return rows, misfits, terms, constant


def common_times(backend: Backend, rows: list[Rows]) -> tuple[Array, Array, dict[int, Array]]:
    """Times and weights that integrate exposures, and by each schedule's id its fixings so far."""
    xp = backend.xp
    schedules = {id(part.schedule): part.schedule for part in rows}
    curves = {id(vol): vol for part in rows if isinstance(vol := part.asset.model.vol, VolCurve)}
    parts = [*(s.times for s in schedules.values()), *(vol.times for vol in curves.values())]
    times, order = in_order(backend, parts)
    lengths, shifts = steps(backend, times), rows[0].asset.shifts
    flows = any(schedule.spread is not None for schedule in schedules.values())
    done, start = {}, 0
    if order is not None or flows or shifts is not None:
        # By rank and not by time, so that fixings that tie still have derivatives.
        if order is None:
            order = widen(backend, xp.arange(times.shape[0])[:, None], times.shape[1])
        for key, schedule in schedules.items():
            start, before = start + schedule.times.shape[0], start
            own = xp.astype((order >= before) & (order < start), times.dtype)
            done[key] = backend.running_sum(own) - own
    if flows:  # an exposure is a parabola, so three points integrate the product of two
        points = backend.table(gauss, times.dtype, 3)[:, :, None]
        size = times.shape[1]

        def thrice(table: Array) -> Array:
            return xp.reshape(xp.broadcast_to(table, (table.shape[0], 3, size)), (-1, size))

        times = thrice(times[:, None, :] - lengths[:, None, :] * (1 - points[0, ...]))
        lengths = thrice(lengths[:, None, :] * points[1, ...])
        done = {key: thrice(counts[:, None, :]) for key, counts in done.items()}
    if shifts is not None:
        times = join(backend, xp.full_like(shifts.lapse, SAME_TIME), times)
        lengths = join(backend, -shifts.lapse, lengths)
        for key, schedule in schedules.items():
            today = xp.sum(xp.astype(schedule.times <= 0, times.dtype), axis=0)
            done[key] = join(backend, today, done[key])
    return times, lengths, done


def twice(backend: Backend, part: Rows, table: Array) -> Array:
    """From a row for each cell, one for each node."""
    return table if table.shape[0] == part.length else backend.xp.concat([table, table])


def futures_of(backend: Backend, part: Rows) -> Array:
    assert part.asset.strip is not None
    centre = backend.constant(part.nodes.centre)
    return twice(backend, part, market.live_future(backend, part.asset.strip.times, centre))


def vols_of(backend: Backend, part: Rows, times: Array) -> Array:
    """It broadcasts to `(assets, nodes, times, batch)`."""
    if part.asset.strip is None:
        return assets.vols(backend, part.asset, times)[:, None, ...]
    return backend.gather(part.asset.strip.vols, futures_of(backend, part))[None, :, None, :]


def shocks_of(
    backend: Backend, part: Rows, vols: Array, times: Array, done: dict[int, Array]
) -> Array:
    found = vols * part.nodes.exposures(backend, times, done.get(id(part.schedule)))
    return backend.xp.reshape(found, (-1, *times.shape))
