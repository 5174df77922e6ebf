"""Batched tridiagonal solves for JAX, differentiated by the transposed solve."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from .portable import cyclic_reduction, second_difference
from .protocol import Array, Backend


def solver(
    lower: Array,
    diagonal: Array,
    upper: Array,
    multiply: Callable[[Array], Array] | None = None,
    reused: bool = False,
) -> Callable[[Array], Array]:
    """A function that solves the system. Derivatives come from `multiply`, the matrix's action."""

    def by_bands(x: Array) -> Array:
        return lower * _down(x) + diagonal * x + upper * _up(x)

    # On a GPU every iteration of a scan is a launch, so a loop over rows would crawl.
    below, middle, above = lax.stop_gradient((lower, diagonal, upper))
    serial = substitute if reused else thomas
    if reused:
        middle = lax.platform_dependent(
            below, middle, above, cpu=factor, default=lambda _, d, __: d
        )

    def solve(_: Any, rhs: Array) -> Array:
        return lax.platform_dependent(below, middle, above, rhs, cpu=serial, default=parallel)

    def solve_transposed(_: Any, rhs: Array) -> Array:
        # A tridiagonal matrix and its transpose have the same pivots.
        system = _down(above), middle, _up(below), rhs
        return lax.platform_dependent(*system, cpu=serial, default=parallel)

    return lambda rhs: lax.custom_linear_solve(multiply or by_bands, rhs, solve, solve_transposed)


def thomas(lower: Array, diagonal: Array, upper: Array, rhs: Array) -> Array:
    def eliminate(previous: Any, row: Any) -> Any:
        (ratio, partial), (below, middle, above, target) = previous, row
        pivot = 1 / (middle - below * ratio)
        current = above * pivot, (target - below * partial) * pivot
        return current, current

    zero = jnp.zeros_like(rhs[0])
    _, (ratios, partial) = lax.scan(eliminate, (zero, zero), (lower, diagonal, upper, rhs))
    return _sweep(lambda last, y, ratio: y - ratio * last, partial, ratios, reverse=True)


def parallel(lower: Array, diagonal: Array, upper: Array, rhs: Array) -> Array:
    return cyclic_reduction(jnp, lower, diagonal, upper, rhs)


def factor(lower: Array, diagonal: Array, upper: Array) -> Array:
    """The reciprocal pivots of the Thomas algorithm."""
    return _sweep(lambda last, d, pair: 1 / (d - pair * last), diagonal, lower * _down(upper))


def substitute(lower: Array, pivots: Array, upper: Array, rhs: Array) -> Array:
    partial = _sweep(lambda last, b, a, p: (b - a * last) * p, rhs, lower, pivots)
    return _sweep(lambda last, y, c, p: y - c * p * last, partial, upper, pivots, reverse=True)


def _sweep(rule: Callable[..., Array], *arrays: Array, reverse: bool = False) -> Array:
    def advance(last: Array, rows: tuple[Array, ...]) -> tuple[Array, Array]:
        row = rule(last, *rows)
        return row, row

    return lax.scan(advance, jnp.zeros_like(arrays[0][0]), arrays, reverse=reverse)[1]


def diffuse(
    backend: Backend,
    nodes: Array,
    values: Array,
    durations: Array,
    centres: Array,
    floors: Array,
    substeps: int,
) -> Array:
    """`portable.diffuse`, with factors shared through a stage and a lean reverse pass."""
    left, right = second_difference(jnp, nodes)

    def stepper(duration: Array, centre: Array, floor: Array) -> Callable[[Array], Array]:
        distance = nodes - centre
        rate = (distance * distance + floor) * (jnp.where(duration < 0, 0, duration) / substeps / 2)
        lower, upper = rate * left, rate * right

        def multiply(x: Array) -> Array:
            return x - rate * (left * (_down(x) - x) + right * (_up(x) - x))

        solve = solver(-lower, 1 + lower + upper, -upper, multiply, reused=centres.shape[1] == 1)
        return lambda u: 2 * solve(u) - u

    def stage(values: Array, duration: Array, centres: Array, floor: Array) -> Array:
        def advance(u: Array) -> tuple[Array]:
            if centres.shape[0] > 1:
                return (backend.scan(lambda u, c: stepper(duration, c, floor)(u), u, centres),)
            step = stepper(duration, centres[0], floor)
            return (lax.scan(lambda u, _: (step(u), None), u, length=substeps)[0],)

        return backend.when(duration >= 0, advance, values)[0]

    # Redoing a stage in cache is quicker than storing all that its derivative needs.
    return backend.scan(
        jax.checkpoint(stage, prevent_cse=False), values, durations, centres, floors
    )


def _down(x: Array) -> Array:
    return jnp.pad(x[:-1], ((1, 0), (0, 0)))


def _up(x: Array) -> Array:
    return jnp.pad(x[1:], ((0, 1), (0, 0)))
