"""A contract in a flat market, on equal time steps, as the published schemes see it."""

from typing import NamedTuple

from asian_xp_backends import Array, Backend

from .._batches import Trade
from .._fields import join, positive, widen
from .._lowering import market
from .._lowering.one_factor import mean_decay
from .._lowering.timeline import Timeline, still_to_come, timeline
from ..contracts import FloatingStrikeAsian


class FlatProblem(NamedTuple):
    """Prices are over spot. The call pays `side * average still to fix + multiplier * S + cash`."""

    line: Timeline
    times: Array
    """`(steps + 1, batch)`, from today to the last price that matters."""
    remaining: Array
    """The weight that fixes after each time."""
    variance: Array
    """Of one step, as are the next two."""
    growth: Array
    interest: Array
    side: float
    multiplier: Array
    cash: Array
    anchor: Array
    """The cash of the solution that derivatives are taken about."""
    sign: Array
    forward: Array
    """The payoff's mean before its floor at zero, over `scale`."""
    scale: Array
    """Today's value of one unit at the last time, paid when the contract is."""

    @property
    def fixing(self) -> Array:
        """The weight that fixes in each step."""
        return self.remaining[:-1, :] - self.remaining[1:, :]

    def option(self, backend: Backend, call: Array) -> Array:
        """The contract's value, from the call's over `scale`."""
        value = call - backend.xp.where(self.sign < 0, self.forward, 0.0)
        return self.scale * backend.xp.where(value < 0, 0.0, value)


def flatten(backend: Backend, trade: Trade, steps: int) -> FlatProblem:
    xp, contract, line = backend.xp, trade.asian, timeline(backend, trade)
    rate, carry, variance = market.short_rates(backend, trade.asset_model)
    horizon = line.times[-1, :]
    times = horizon * (xp.arange(steps + 1, dtype=horizon.dtype)[:, None] / steps)
    mean = xp.sum(xp.where(line.times > 0, line.weight * xp.exp(line.log_forward), 0.0), axis=0)
    known = xp.sum(xp.where(line.times > 0, 0.0, line.weight), axis=0) + line.today_weight
    known = known + line.past_weight * line.past_average
    # A fixing that rounding puts just after a step's end belongs to that step.
    later = times * (1 + 8 * float(xp.finfo(times.dtype).eps))
    remaining = after(backend, line, line.weight, later + 1e-30)
    if line.spread is not None:
        first, last, spread = line.times[0, :], line.times[1, :], line.spread[1, :]
        share = xp.minimum(xp.maximum(last - times, 0.0) / positive(xp, last - first), 1.0)
        remaining = remaining + spread * share
        mean = mean + spread * xp.exp(carry * last) * mean_decay(xp, carry * (last - first))

    if isinstance(contract, FloatingStrikeAsian):
        side, multiplier, cash = -1.0, contract.multiplier, -known
    else:
        side, multiplier, cash = 1.0, xp.zeros_like(horizon), known - contract.strike / line.spot
    grown, step = xp.exp(carry * horizon), horizon / steps
    return FlatProblem(
        line=line,
        times=times,
        remaining=remaining,
        variance=variance * step,
        growth=carry * step,
        interest=rate * step,
        side=side,
        multiplier=multiplier,
        cash=cash,
        anchor=backend.constant(cash),
        sign=2 * contract.call - 1,
        forward=multiplier + (side * mean + cash) / grown,
        scale=line.spot * line.discount * grown,
    )


def after(backend: Backend, line: Timeline, amounts: Array, times: Array) -> Array:
    """The sum of the amounts, one for each of the line's dates, that are not before each time."""
    size = max(line.times.shape[1], amounts.shape[1], times.shape[1])
    tails = join(backend, still_to_come(backend, amounts), backend.xp.zeros_like(amounts[0, :]))
    return backend.gather(tails, backend.count_below(line.times, widen(backend, times, size)))


def certain_value(backend: Backend, flat: FlatProblem, state: Array) -> Array:
    """For a fixed strike, at each time: the call over its scale then, where what has fixed is
    already past the strike, by `-state` times the price."""
    xp, steps = backend.xp, flat.times.shape[0] - 1
    to_go = steps - xp.arange(steps + 1, dtype=flat.times.dtype)[:, None]
    window = (flat.times[-1, :] - xp.maximum(flat.times, flat.line.times[0, :])) / positive(
        xp, flat.times[1, :]
    )
    average = flat.remaining * mean_decay(xp, flat.growth * window)
    return average - state * xp.exp(-flat.growth * to_go)
