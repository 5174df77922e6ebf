"""The value of a payoff with no floor, as of a swap or a future. Only books use it."""

from asian_xp_backends import Backend

from .._batches import BY_LEGS, Kind, Trade
from .._lowering.sums import assets
from .._lowering.sums.legs import known_part, legs_of, schedule_of
from .._solving import DeterministicMethod, Solution, SolveOptions, method

_CUTS = 16
"""Of a continuous average. They integrate a forward to rounding."""


@method
class Forward(DeterministicMethod):
    """The mean of the payoff before its floor. No leg may have `fx_averaging`."""

    discounted: bool = True

    _kinds = (Kind.FIXED, Kind.FLOATING, Kind.BASKET, *BY_LEGS)
    _recorded = _reads_shifts = True
    _spot_step = None

    def _width(self, trade: Trade, fineness: int) -> int:
        return 8 * (trade.length() + 2 * _CUTS) * trade.assets()

    def _solve(self, backend: Backend, trade: Trade, options: SolveOptions) -> Solution:
        xp, legs = backend.xp, legs_of(backend, trade)
        value = legs.cash
        for holding in legs.holdings:
            fixed = [holding.asset, holding.fx] if holding.fx else [holding.asset]
            knots = tuple(knot for asset in fixed for knot in asset.knots())
            schedule = schedule_of(backend, holding.averaging, holding.asset.expiry, knots, _CUTS)
            times, amounts = schedule.samples(backend)
            for asset in fixed:
                amounts = amounts * assets.forwards(backend, asset, times)
            value = value + xp.sum(holding.weight * xp.sum(amounts, axis=1), axis=0)
            value = value + known_part(backend, legs, holding, schedule)
        value = legs.sign * value * (legs.discount if self.discounted else 1.0)
        return Solution(value, xp.zeros_like(value))
