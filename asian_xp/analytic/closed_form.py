"""Averages that have a formula: geometric ones, which are lognormal, and those of normal prices."""

from __future__ import annotations

from asian_xp_backends import Array, Arrays, Backend

from .._batches import Kind, Trade
from .._fields import density
from .._lowering.geometric import exchange, geometric_law
from .._lowering.sums.one_path import normal_sum
from .._lowering.timeline import timeline
from .._solving import DeterministicMethod, Solution, SolveOptions, SpotRisk, method
from ..contracts import FloatingStrikeAsian


@method
class ClosedForm(DeterministicMethod):
    """The exact formulas for geometric averages, and for any average under `Bachelier`.

    It is the default method for both. It prices fixed and floating strikes on any schedule, with
    flat inputs or curves. It takes no arguments, and its `.error` is 0.

    Examples
    --------
    >>> geometric = ax.Continuous(geometric=True)
    >>> option = ax.FixedStrikeAsian(strike=100.0, expiry=1.0, averaging=geometric)
    >>> result = ax.price(option, ax.BlackScholes(spot=100.0, rate=0.05, vol=0.3), ax.ClosedForm())
    >>> print(result.value.round(4), result.error)
    7.496 0.0
    """

    _kinds = (Kind.GEOMETRIC, Kind.NORMAL)
    _recorded = _ignores_padding = True
    _spot_step = None

    def _solve(self, backend: Backend, trade: Trade, options: SolveOptions) -> Solution:
        if trade.kind() is Kind.NORMAL:
            return normal_solution(backend, trade)
        xp, contract, line = backend.xp, trade.asian, timeline(backend, trade)
        law = geometric_law(backend, line)
        sign, floating = 2 * contract.call - 1, isinstance(contract, FloatingStrikeAsian)
        if isinstance(contract, FloatingStrikeAsian):
            final = contract.multiplier * xp.exp(line.log_forward[-1, :])
            get, give, bend = exchange(backend, final, law.mean, law.relative_variance, sign)
        else:
            strike = contract.strike / line.spot
            get, give, bend = exchange(backend, law.mean, strike, law.variance, sign)
        value = line.spot * line.discount * xp.where(get <= give, 0.0, get - give)
        solution = Solution(value, xp.zeros_like(value))
        if not options.risk:
            return solution

        def spot_slopes(power: Array) -> Arrays:
            """Delta and gamma, if the average is proportional to this power of spot."""
            a, b = (1.0, power) if floating else (power, 0.0)
            gamma = a * (a - 1) * get - b * (b - 1) * give + (a - b) * (a - b) * bend
            return line.discount * (a * get - b * give), line.discount * gamma / line.spot

        moving = spot_slopes(1 - line.past_weight)
        held = spot_slopes(1 - line.past_weight - line.today_weight)
        return solution._replace(risk=SpotRisk._make((*moving, solution.error, *held)))


def normal_solution(backend: Backend, trade: Trade) -> Solution:
    """Bachelier's formula."""
    xp, (mean, variance, _, discount) = backend.xp, normal_sum(backend, trade)
    uncertain = variance > 1e-30
    deviation = xp.sqrt(xp.where(uncertain, variance, 1.0))
    score = xp.where(xp.abs(mean) < 40 * deviation, mean / deviation, 40 * xp.sign(mean))
    value = mean * backend.normal_cdf(score) + deviation * density(xp, score)
    value = xp.where(uncertain, value, mean)
    value = discount * xp.where(value < 0, 0.0, value)
    return Solution(value, xp.zeros_like(value))
