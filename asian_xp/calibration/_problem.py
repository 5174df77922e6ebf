"""A fit as a problem in least squares, and whether a search has solved it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from asian_xp_backends import Array, Arrays, Backend

from .._batches import Batch, Trade, as_batch
from .._dispatch import dispatch
from .._fields import (
    leaves,
    rebuild,
)
from .._solving import Calculation, Method, Pricer, Solution
from .._solving.differences import differentiate
from ..errors import InputError, first_index
from ._unknowns import Floats, Unknown


@dataclass(frozen=True)
class _Slopes(Calculation):
    wanted: tuple[str, ...]
    scalar: ClassVar[bool] = False

    def __call__(self, backend: Backend, trade: Trade, pricer: Pricer) -> tuple[Arrays, Solution]:
        solution, slopes = differentiate(backend, trade, pricer, self.wanted)
        return (solution.value, solution.error, *(slopes[n] for n in self.wanted)), solution


class Problem:
    """The weighted residuals, as a function of the unknowns laid end to end."""

    def __init__(self, batch: Batch, unknowns: list[Unknown], method: Method | None) -> None:
        backend, trade, shape = batch
        self.batch = batch._replace(trade=trade._replace(target=None))
        self.unknowns, self.method = unknowns, method
        assert trade.target is not None
        given = (np.array(backend.to_numpy(f.value), float) for f in leaves(trade.target))
        quotes, weights = given
        _check_quotes(quotes, weights)
        if quotes.size != math.prod(shape):
            raise InputError(
                f"price has the shape {quotes.shape}, but with the contracts that makes a batch of "
                f"{shape}. Give one quote for each contract."
            )
        self.quotes, weights = (np.broadcast_to(x, shape).ravel() for x in (quotes, weights))
        self.used = weights > 0
        self.weights = weights[self.used]
        self.start = np.concatenate([own.start.ravel() for own in unknowns])
        self.names = [own.name for own in unknowns for _ in range(own.start.size)]
        ends = [own.allowed[:2] for own in unknowns for _ in range(own.start.size)]
        self.lows, self.highs = np.array(ends, float).T
        if self.weights.size < self.start.size:
            raise InputError(
                f"{self.weights.size:,} quotes cannot settle {self.start.size:,} numbers. "
                "Give more quotes, or fit fewer fields."
            )

    def inner_start(self) -> Floats:
        """Off the ends of the ranges, where a vol, for one, has no slope to follow."""
        start = np.where(self.start <= self.lows, self.lows + 0.01, self.start)
        return np.where(start >= self.highs, self.highs - 0.01, start)

    def with_values(self, model: Any, x: Floats, convert: Any) -> Any:
        ends = np.cumsum([own.start.size for own in self.unknowns])[:-1]
        parts = zip(self.unknowns, np.split(x, ends), strict=True)
        new = {own.name: part.reshape(own.start.shape) for own, part in parts}
        return rebuild(model, (convert(new[n]) if n in new else v for n, v, _ in leaves(model)))

    def _solve(self, x: Floats, calculation: Calculation) -> list[Floats]:
        backend, trade, shape = self.batch
        dtype = trade.contract.expiry.dtype
        model = self.with_values(trade.model, x, lambda value: backend.asarray(value, dtype))
        batch = as_batch(trade.contract, model, backend)._replace(shape=shape)
        found: list[Array] = list(dispatch(batch, self.method, calculation))
        return [np.array(backend.to_numpy(r), float).reshape(self.quotes.size, -1) for r in found]

    def prices(self, x: Floats) -> tuple[Floats, Floats]:
        values, errors = self._solve(x, Calculation())
        return values[:, 0], errors[:, 0]

    def residuals(self, x: Floats) -> Array:
        try:
            return (self.prices(x)[0] - self.quotes)[self.used] * self.weights
        except InputError:  # such as no finite forward. The search then takes a shorter step.
            return np.full_like(self.weights, np.inf)

    def jacobian(self, x: Floats) -> Array:
        slopes = self._solve(x, _Slopes(tuple(own.name for own in self.unknowns)))[2:]
        columns = [
            slope if own.start.size > 1 else slope.sum(axis=1, keepdims=True)
            for own, slope in zip(self.unknowns, slopes, strict=True)
        ]
        return np.nan_to_num(np.hstack(columns))[self.used] * self.weights[:, None]

    def doubt(self, found: Any, errors: Floats, limit: int) -> str | None:
        """Why this is not a minimum. SciPy also stops when it can find no step to take."""
        sizes = np.abs(self.quotes[self.used])
        noise = np.linalg.norm(self.weights * (np.nan_to_num(errors[self.used]) + 1e-7 * sizes))
        if (miss := np.linalg.norm(found.fun)) <= noise:
            return None
        size = float(np.linalg.norm(self.weights * sizes))
        if miss > 0.5 * size and found.status != 0:
            return (
                f"its best prices miss the quotes by {miss / max(size, 1e-12):.0%} of their size. "
                "Check that the quotes are prices, and not vols, or start from other values."
            )
        if found.status == 0:
            return (
                f"it was still moving after {limit:,} evaluations. Start again from the model that "
                "it returned, or fit fewer fields."
            )
        downhill = -found.grad
        at_end = np.where(downhill < 0, found.x - self.lows, self.highs - found.x) < 1e-4
        lengths = np.linalg.norm(found.jac, axis=0)
        if (idle := lengths * np.maximum(np.abs(found.x), 1) < 1e-3 * noise).all():
            return (
                f"the prices do not move with {self.names[int(np.argmax(idle))]} here. Check the "
                "quotes, or start from other values."
            )
        slopes = np.where(at_end | idle, 0.0, found.jac / np.where(idle, 1, lengths))
        step = np.linalg.lstsq(slopes, -found.fun, rcond=1e-4)[0]
        if np.linalg.norm(slopes @ step) <= 0.05 * miss + 3 * noise:
            return None
        worst = int(np.argmax(np.abs(step) / np.maximum(lengths * np.abs(found.x), 1e-300)))
        return (
            f"{self.names[worst]} has not settled, at {found.x[worst]:.4g}. The quotes may be "
            "beyond the model's reach. Check them, start from other values, or fit fewer fields."
        )


def _check_quotes(quotes: Floats, weights: Floats) -> None:
    if (bad := ~(np.isfinite(weights) & (weights >= 0))).any():
        raise InputError(
            f"weights{first_index(bad)} is {weights[bad][0]:g}, but must be a finite number, "
            "and not negative."
        )
    if (bad := ~(np.isfinite(quotes) & (quotes >= 0)) & (weights > 0)).any():
        raise InputError(
            f"price{first_index(bad)} is {np.broadcast_to(quotes, bad.shape)[bad][0]:g}, but an "
            "option's price is finite, and not negative. To leave it out, give it a weight of 0."
        )
