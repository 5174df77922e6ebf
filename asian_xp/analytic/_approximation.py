"""What the bounds and moment matching share: the trades that they take, and no error estimate."""

import math
from abc import abstractmethod

from asian_xp_backends import Array, Backend

from .._batches import BY_LEGS, Kind, Trade
from .._lowering.sums import sizes
from .._lowering.sums.dense import DenseSum, dense_sum
from .._solving import DeterministicMethod, Solution, SolveOptions
from .closed_form import normal_solution


class Approximation(DeterministicMethod):
    """For normal prices, each of them is exact."""

    _kinds = (Kind.FIXED, Kind.FLOATING, Kind.BASKET, *BY_LEGS)

    @abstractmethod
    def _of_integral(self, backend: Backend, trade: Trade) -> Array: ...

    @abstractmethod
    def _of_dense(self, backend: Backend, terms: DenseSum) -> Array:
        """Over scale, and undiscounted."""

    @abstractmethod
    def _integral_width(self, trade: Trade) -> int: ...

    def _refusal(self, trade: Trade) -> str | None:
        dense = trade.kind() in (Kind.LEGS, Kind.FACTORS)
        return super()._refusal(trade) or (sizes.too_many_terms(trade) if dense else None)

    def _width(self, trade: Trade, fineness: int) -> int:
        if trade.kind() not in BY_LEGS:
            return self._integral_width(trade)
        terms = sizes.count_terms(trade, fineness)
        return terms * (terms + 3 * trade.length() + 96)

    def _solve(self, backend: Backend, trade: Trade, options: SolveOptions) -> Solution:
        if trade.kind() is Kind.NORMAL:
            value = normal_solution(backend, trade).value
        elif trade.kind() in BY_LEGS:
            terms = dense_sum(backend, trade, options.fineness)
            value = terms.scale * terms.discount * self._of_dense(backend, terms)
        else:
            value = self._of_integral(backend, trade)
        return Solution(value, backend.xp.full_like(value, math.nan))
