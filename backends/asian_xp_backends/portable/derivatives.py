"""`Derivatives` for a library that has none: what a recording's reverse pass needs."""

from collections.abc import Callable
from typing import Any

import array_api_compat

from ..array_types import Array, Arrays
from ..protocol import T
from ..recording.recorder import Pullbacks
from .marches import second_difference


class PortableDerivatives(Pullbacks):
    def constant(self, arrays: T) -> T:
        return arrays

    def watched(self, array: Array, notice: Callable[[], None]) -> Array:
        return array

    def recomputed(self, function: Callable[..., T]) -> Callable[..., T]:
        return function

    def implicit_root(self, residual: Callable[[Array], Array], found: Array) -> Array:
        return found

    def larger(self, first: Array, second: Array) -> Array:
        return self.xp.maximum(first, second)

    def heaviside(self, y: Array, bandwidth: Array) -> Array:
        return self.xp.astype(y > 0, y.dtype)

    def scatter_add(self, values: Array, rows: Array, length: int) -> Array:
        xp = self.xp
        flat = (-1, rows.shape[-1])
        numbers = xp.arange(length, dtype=rows.dtype)[:, None]

        def add(total: Array, row: Array, value: Array) -> Array:
            return total + xp.where(numbers == row, value, 0.0)

        zero = xp.zeros_like(numbers, dtype=values.dtype)
        return self.scan(add, zero, xp.reshape(rows, flat), xp.reshape(values, flat))

    def embed(self, values: Array, key: Any, shape: tuple[int, ...]) -> Array:
        xp = self.xp
        whole = xp.zeros(shape, dtype=values.dtype, device=array_api_compat.device(values))
        # New axes may be read but not written.
        kept = tuple(k for k in key if k is not None) if isinstance(key, tuple) else key
        whole[kept] = xp.reshape(values, whole[kept].shape)
        return whole

    def diffuse_pullback(
        self, weights: Array, nodes: Array, values: Array, stages: Arrays, substeps: int
    ) -> Arrays:
        xp, (durations, centres, floors) = self.xp, stages
        left, right = second_difference(xp, nodes)
        half_steps = xp.where(durations < 0, 0.0, durations) * (0.5 / substeps)
        edge = xp.zeros_like(nodes[:1, :])
        steps = [(stage, i) for stage in range(durations.shape[0]) for i in range(substeps)]

        def down(x: Array) -> Array:
            return xp.concat([edge, x[:-1, :]])

        def up(x: Array) -> Array:
            return xp.concat([x[1:, :], edge])

        def bands(stage: int, substep: int) -> tuple[Array, Array, Array]:
            distance = nodes - centres[stage, substep % centres.shape[1], :]
            rate = (distance * distance + floors[stage, :]) * half_steps[stage, :]
            return distance, rate * left, rate * right

        halves = []
        for step in steps:
            _, lower, upper = bands(*step)
            halves.append(self.solve_tridiagonal(-lower, 1 + lower + upper, -upper, values))
            values = 2 * halves[-1] - values

        sums = []
        for step in reversed(steps):
            (distance, lower, upper), half = bands(*step), halves.pop()
            dual = self.solve_tridiagonal(-down(upper), 1 + lower + upper, -up(lower), weights)
            weights = 2 * dual - weights
            by_rate = 2 * dual * (left * (down(half) - half) + right * (up(half) - half))
            sums.append(xp.stack([xp.sum(by_rate * distance**power, axis=0) for power in range(3)]))

        table = xp.reshape(xp.stack(sums[::-1]), (durations.shape[0], substeps, 3, -1))
        plain, squared = xp.sum(table[:, :, 0, :], axis=1), xp.sum(table[:, :, 2, :], axis=1)
        by_centre = -2 * half_steps[:, None, :] * table[:, :, 1, :]
        if centres.shape[1] == 1:
            by_centre = xp.sum(by_centre, axis=1)[:, None, :]
        by_duration = xp.where(durations < 0, 0.0, (squared + floors * plain) * (0.5 / substeps))
        return by_duration, by_centre, half_steps * plain
