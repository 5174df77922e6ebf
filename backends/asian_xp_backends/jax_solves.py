"""Batched tridiagonal solves for JAX, differentiated by the transposed solve."""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
from jax import lax

from .portable import cyclic_reduction
from .protocol import Array


def solve_tridiagonal(lower: Array, diagonal: Array, upper: Array, rhs: Array) -> Array:
    def multiply(x: Array) -> Array:
        return lower * _down(x) + diagonal * x + upper * _up(x)

    def solve(_: Any, b: Array) -> Array:
        return _solve(lower, diagonal, upper, b)

    def solve_transposed(_: Any, b: Array) -> Array:
        return _solve(_down(upper), diagonal, _up(lower), b)

    return lax.custom_linear_solve(multiply, rhs, solve, solve_transposed)


def _solve(*system: Array) -> Array:
    # On a GPU every iteration of a scan is a launch, so a loop over rows would crawl.
    return lax.platform_dependent(*system, cpu=thomas, default=parallel)


def parallel(*system: Array) -> Array:
    return cyclic_reduction(jnp, *system)


def thomas(lower: Array, diagonal: Array, upper: Array, rhs: Array) -> Array:
    def eliminate(previous: Any, row: Any) -> Any:
        (ratio, partial), (below, middle, above, target) = previous, row
        inverse = 1 / (middle - below * ratio)
        current = above * inverse, (target - below * partial) * inverse
        return current, current

    def substitute(following: Array, row: Any) -> Any:
        x = row[1] - row[0] * following
        return x, x

    zero = jnp.zeros_like(rhs[0])
    _, rows = lax.scan(eliminate, (zero, zero), (lower, diagonal, upper, rhs))
    return lax.scan(substitute, zero, rows, reverse=True)[1]


def _down(x: Array) -> Array:
    return jnp.pad(x[:-1], ((1, 0), (0, 0)))


def _up(x: Array) -> Array:
    return jnp.pad(x[1:], ((0, 1), (0, 0)))
