"""`Derivatives` on JAX, which are its own."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from ..array_types import Array, Arrays
from ..portable.backend import PortableBackend
from ..protocol import T


class JaxDerivatives(PortableBackend):
    def gradients(
        self, function: Callable[..., T], inputs: Arrays, fixed: object
    ) -> tuple[T, Arrays]:
        def first(inputs: Arrays) -> tuple[Array, Any]:
            results: Any = function(self, inputs, fixed)
            return results[0], results

        value, pull, results = jax.vjp(first, inputs, has_aux=True)
        return results, pull(jnp.ones_like(value))[0]

    def constant(self, arrays: T) -> T:
        return lax.stop_gradient(arrays)

    def watched(self, array: Array, notice: Callable[[], None]) -> Array:
        def tangent(primals: Arrays, tangents: Arrays) -> Arrays:
            notice()
            return primals[0], tangents[0]

        same = jax.custom_jvp(lambda array: array)
        same.defjvp(tangent)
        return array if self.is_concrete(array) else same(array)

    def recomputed(self, function: Callable[..., T]) -> Callable[..., T]:
        return jax.checkpoint(function, prevent_cse=False)

    def implicit_root(self, residual: Callable[[Array], Array], found: Array) -> Array:
        def divide(linear: Callable[[Array], Array], change: Array) -> Array:
            slope = linear(jnp.ones_like(found))
            return change / jnp.where(slope == 0, 1, slope)

        return lax.custom_root(residual, found, lambda _, start: start, divide)

    def larger(self, first: Array, second: Array) -> Array:
        def tangent(primals: Arrays, tangents: Arrays) -> Arrays:
            share = self.soft_step(primals[0] - primals[1])
            return larger(*primals), tangents[1] + share * (tangents[0] - tangents[1])

        larger = jax.custom_jvp(lambda first, second: self.xp.maximum(first, second))
        larger.defjvp(tangent)
        return larger(first, second)

    def heaviside(self, y: Array, bandwidth: Array) -> Array:
        """It takes a smooth step's derivatives. A custom rule would be lost inside a loop."""
        near = jnp.abs(y) < 8 * bandwidth
        x = jnp.where(near, y, 0) / jnp.where(near, bandwidth, 1)
        smooth = self.normal_cdf(x) + x * jnp.exp(-x * x / 2) / math.sqrt(8 * math.pi)
        return (y > 0).astype(y.dtype) + (smooth - lax.stop_gradient(smooth))
