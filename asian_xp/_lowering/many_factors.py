"""A sum of lognormals on several assets, with every amount on a date, and the batch first.

    price = scale * discount * E[(sum_ij amount_ij M_j(t_i) + constant)^+]

Each `M_j` is a lognormal martingale that starts at 1. A put's signs are in the amounts. Dates on
which nothing fixes come last, so padding and seasoning do not move the others.
"""

import math
from typing import NamedTuple

from asian_xp_backends import Array, Arrays, Backend, Namespace

from .._batches import Trade
from .._fields import Record, join, leaves, positive, rebuild, root, widen
from .._fields.correlation import as_matrices, diagonal, factorise
from ..contracts import Basket, FixedStrikeAsian, FloatingStrikeAsian
from ..models import BlackScholes, MultiBlackScholes
from .geometric import geometric_law
from .one_factor import OneFactorSum, lower, without_carry
from .timeline import Timeline, steps, timeline


class LognormalSum(NamedTuple):
    deviation: Array
    """`(batch, dates, assets)`: of the change in `log M` since the date before."""
    variance: Array
    """Of `log M`, from today."""
    amounts: Array
    factor: Array
    """`(batch, assets, assets)`, with `correlation` as in `factorise`."""
    correlation: Array
    constant: Array
    dates: Array
    """How many have an amount."""
    scale: Array
    """Spot, or the sum of the sizes of a basket's holdings."""
    discount: Array
    spots: Array
    """`(batch, spots)`."""
    moves: Array
    """`(batch, 2 * spots, assets + 1)`: the power of each spot in each asset's amounts, and its
    part of the constant. The second half holds today's fixing where it is."""


def lognormal_sum(backend: Backend, trade: Trade, cuts: int) -> LognormalSum:
    """Continuous averaging becomes two dates for each of `cuts` equal parts of its window."""
    trade, size = trade.widened(backend), trade.size()
    if isinstance(trade.contract, Basket):
        return _basket(backend, trade, cuts)
    if trade.averaging.geometric:
        return _geometric(backend, trade)

    xp = backend.xp
    line = timeline(backend, trade, cuts)
    terms = lower(backend, trade.asian, line)
    clock, amounts = _on_dates(backend, terms)
    dates, clock, amounts = _close_up(backend, _marks(backend, trade, line), clock, amounts)
    sign, one = terms.sign[:, None, None], xp.ones_like(terms.sign)
    today = widen(backend, terms.sign * (terms.constant - terms.cash), size)
    return LognormalSum(
        deviation=root(xp, _batch_first(xp, steps(backend, clock), size)),
        variance=_batch_first(xp, clock, size),
        amounts=sign * _batch_first(xp, amounts, size),
        factor=one[:, None, None],
        correlation=one[:, None, None],
        constant=terms.sign * terms.constant,
        dates=dates,
        scale=terms.spot,
        discount=terms.discount,
        spots=terms.spot[:, None],
        moves=_moves(backend, [one, today], [one, 0 * one]),
    )


def by_asset(backend: Backend, trade: Trade) -> Trade:
    """A widened tile of baskets as one of Asians, asset after asset. Their vol is 1, so that
    variance is time, and their strike is nothing."""
    xp, (basket, model, _) = backend.xp, trade
    assert isinstance(basket, Basket)
    assert isinstance(model, MultiBlackScholes)
    assets, spot = model.spot.shape[0], xp.reshape(model.spot, (-1,))

    def repeated(field: Record | Array | None) -> Record | Array | None:
        if isinstance(field, Record):
            return rebuild(field, (repeated(leaf.value) for leaf in leaves(field)))
        return None if field is None else _repeat(xp, field, assets)

    asian = FixedStrikeAsian._trusted(
        strike=xp.zeros_like(spot),
        **{name: repeated(getattr(basket, name)) for name in ("expiry", "call", "payment")},
        averaging=repeated(basket.averaging),
        barrier=None,
        exercise=None,
    )
    dividend, rate = xp.reshape(model.dividend, (-1,)), repeated(model.rate)
    return Trade(
        asian,
        BlackScholes._trusted(
            spot=spot, rate=rate, vol=xp.ones_like(spot), dividend=dividend, cash_dividends=None
        ),
    )


def holdings_sum(
    backend: Backend, trade: Trade, cuts: int = 1
) -> tuple[OneFactorSum, Timeline, Array]:
    """The sum of a widened tile's holdings, asset after asset, in price units. The constant, cash
    and discount are the baskets'. Also the holdings' timeline, and their fixings today."""
    xp, (basket, model, _) = backend.xp, trade
    assert isinstance(basket, Basket)
    assert isinstance(model, MultiBlackScholes)
    size, singles = basket.expiry.shape[0], by_asset(backend, trade)
    line = timeline(backend, singles, cuts)
    terms, held = lower(backend, singles.asian, line), basket.weights * model.spot
    known = singles.averaging.past_average
    cash = (0.0 if known is None else (line.past_weight * known)[:size]) - basket.strike
    today, flat = line.today_weight[:size] * held, xp.reshape(held, (-1,))
    terms = terms._replace(
        lump=terms.lump * flat,
        flow=None if terms.flow is None else terms.flow * flat,
        constant=cash + xp.sum(today, axis=0),
        cash=cash,
        sign=terms.sign[:size],
        spot=positive(xp, backend.constant(xp.sum(xp.abs(held), axis=0))),
        discount=terms.discount[:size],
    )
    return terms, line, today


def _basket(backend: Backend, trade: Trade, cuts: int) -> LognormalSum:
    xp, model = backend.xp, trade.model
    assert isinstance(model, MultiBlackScholes)
    assets, size = model.spot.shape
    terms, line, today = holdings_sum(backend, trade, cuts)
    marks = line.weight if line.spread is None else _marks(backend, by_asset(backend, trade), line)
    dates, clock, amounts = _close_up(backend, marks, *_on_dates(backend, terms))

    vol, unit = model.vol.mT[:, None, :], terms.sign / terms.spot
    amounts = unit[:, None, None] * _batch_first(xp, amounts, size)
    variance = vol * vol * _batch_first(xp, clock, size)
    factor, correlation = factorise(backend, as_matrices(backend, model.correlation, assets))
    powers = xp.broadcast_to(xp.astype(diagonal(backend, assets), vol.dtype), factor.shape)
    today = backend.constant(unit * today).mT[:, :, None]
    moves = [xp.concat([powers, part], axis=2) for part in (today, 0 * today)]
    return LognormalSum(
        deviation=vol * root(xp, _batch_first(xp, steps(backend, clock), size)),
        variance=variance,
        amounts=amounts,
        factor=factor,
        correlation=correlation,
        constant=unit * terms.constant,
        dates=dates[:size],
        scale=terms.spot,
        discount=terms.discount,
        spots=model.spot.mT,
        moves=xp.concat(moves, axis=1),
    )


def _geometric(backend: Backend, trade: Trade) -> LognormalSum:
    """The average is one lognormal asset, and for a floating strike the final price another."""
    xp, contract = backend.xp, trade.asian
    line = timeline(backend, trade)
    law, sign = geometric_law(backend, line), 2 * contract.call - 1
    one = xp.ones_like(sign)
    moving, held = one - line.past_weight, one - line.past_weight - line.today_weight
    if isinstance(contract, FloatingStrikeAsian):
        final = contract.multiplier * xp.exp(line.log_forward[-1, :])
        amounts, constant = join(backend, -law.mean, final), 0 * one
        variance = join(backend, law.variance, line.variance[-1, :])
        twice = xp.sum(variance, axis=0) - law.relative_variance
        correlation = twice / positive(xp, 2 * root(xp, variance[0, :] * variance[1, :]))
        moves = _moves(backend, [moving, one, constant], [held, one, constant])
    else:
        amounts, constant = law.mean[None, :], -contract.strike / line.spot
        variance, correlation = law.variance[None, :], one
        moves = _moves(backend, [moving, 0 * one], [held, 0 * one])
    amounts, variance = (sign * amounts).mT[:, None, :], variance.mT[:, None, :]
    factors = factorise(backend, as_matrices(backend, correlation, amounts.shape[2]))
    prices = line.spot, line.discount, line.spot[:, None], moves
    law_of_paths = root(xp, variance), variance, amounts, *factors
    return LognormalSum._make((*law_of_paths, sign * constant, one, *prices))


def _moves(backend: Backend, moving: list[Array], held: list[Array]) -> Array:
    rows = backend.constant(join(backend, *moving, *held))
    return backend.xp.reshape(rows.mT, (rows.shape[1], 2, -1))


def _marks(backend: Backend, trade: Trade, line: Timeline) -> Array:
    """Not zero on the dates that have an amount, whatever the carry."""
    return _on_dates(backend, without_carry(backend, trade.asian, line))[1]


def _on_dates(backend: Backend, terms: OneFactorSum) -> Arrays:
    """Variances and amounts. A flow fixes at its period's start, middle and end, in shares that
    keep the mean and the mean square of what is still to fix. That leaves an error of the order
    of `(vol^2 * period)^2`, where Simpson's shares would leave one of `vol^2 * period^2`."""
    if terms.flow is None or terms.growth is None:
        return terms.variance, terms.lump
    xp = backend.xp
    outer = 0.5 - math.sqrt(1 / 12)
    tilt = terms.growth / (12 * xp.sqrt(1 + terms.growth * terms.growth / 30))
    starts = (outer - tilt) * terms.flow
    ends = terms.lump + (outer + tilt) * terms.flow
    ends = ends + join(backend, starts[1:, :], xp.zeros_like(starts[0, :]))

    def interleave(middles: Array, ends: Array) -> Array:
        pairs = xp.concat([middles[:, None, :], ends[:, None, :]], axis=1)
        return xp.reshape(pairs, (-1, ends.shape[1]))[1:, :]  # the first period has no flow

    middles = terms.variance - steps(backend, terms.variance) / 2
    return interleave(middles, terms.variance), interleave((1 - 2 * outer) * terms.flow, ends)


def _close_up(backend: Backend, marks: Array, clock: Array, *amounts: Array) -> Arrays:
    """Keep the marked dates, and pad at the end. Returns their count, the clock and the amounts."""
    xp, (length, size) = backend.xp, clock.shape
    rank = backend.running_sum(xp.astype(widen(backend, marks, size) != 0, clock.dtype))
    count = rank[-1, :]
    wanted = xp.arange(backend.bound(count, length), dtype=clock.dtype)[:, None] + 0.5
    rows = backend.count_below(rank, xp.minimum(wanted, count - 0.5))
    kept = (xp.where(wanted < count, backend.gather(part, rows), 0.0) for part in amounts)
    return xp.maximum(count, 1.0), backend.gather(clock, rows), *kept


def _repeat(xp: Namespace, array: Array, times: int) -> Array:
    *outer, size = array.shape
    wide = xp.broadcast_to(xp.reshape(array, (*outer, 1, size)), (*outer, times, size))
    return xp.reshape(wide, (*outer, times * size))


def _batch_first(xp: Namespace, table: Array, size: int) -> Array:
    return xp.permute_dims(xp.reshape(table, (table.shape[0], -1, size)), (2, 0, 1))
