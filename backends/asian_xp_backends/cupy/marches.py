"""`Marches` for array code on a GPU. Each is a generated kernel of its own."""

from collections.abc import Hashable
from typing import Any

import cupy

from ..array_types import Array, Arrays
from ..tasks import Task
from .tiles import CudaTiles


class CudaMarches(CudaTiles):
    def diffuse(self, nodes: Array, values: Array, stages: Arrays, substeps: int) -> Array:
        found = self.alone("diffuse", (nodes, values, *stages), (-1,) * 5, substeps)
        return found[0] if found else super().diffuse(nodes, values, stages, substeps)

    def solve_tridiagonal(self, lower: Array, diagonal: Array, upper: Array, rhs: Array) -> Array:
        found = self.alone("solve_tridiagonal", (lower, diagonal, upper, rhs), (1,) * 4)
        return found[0] if found else super().solve_tridiagonal(lower, diagonal, upper, rhs)

    def relax(self, mass: Array, matrix: Array, values: Array, weights: Array) -> Array:
        found = self.alone("relax", (mass, matrix, values, weights), (2, 2, 1, None))
        return found[0] if found else super().relax(mass, matrix, values, weights)

    def resample(self, nodes: Array, values: Array, places: Array, shifts: Array) -> Array:
        found = self.alone("resample", (nodes, values, places, shifts), (0, 1, 0, 1))
        return found[0] if found else super().resample(nodes, values, places, shifts)

    def convolve(self, values: Array, exponent: Arrays, times: Array) -> Array:
        found = self.in_kernels(Task(_convolve, None, 1), (values, *exponent, times))
        return found[0] if found else super().convolve(values, exponent, times)

    def alone(
        self, name: str, arrays: Arrays, axes: tuple[int | None, ...], substeps: int = 0
    ) -> Arrays | None:
        """One operation, on arrays with the batch on these axes. None if it is too large."""
        pairs = zip(arrays, axes, strict=True)
        tables = tuple(x[None] if axis is None else cupy.moveaxis(x, axis, 0) for x, axis in pairs)
        found = self.in_kernels(Task(_operation, (name, axes, substeps), 1), tables)
        return found and tuple(cupy.moveaxis(x, 0, -1 if substeps else 1) for x in found)


def _convolve(backend: Any, _: Task, tables: Arrays) -> Arrays:
    return (backend.convolve(tables[0], tables[1:3], tables[3]),)


def _operation(backend: Any, task: Task, tables: Arrays) -> Arrays:
    settings: tuple[str, tuple[Hashable, ...], int] = task.settings
    xp, (name, axes, substeps) = backend.xp, settings
    pairs = zip(tables, axes, strict=True)
    arrays = [x[0, ...] if axis is None else xp.moveaxis(x, 0, axis) for x, axis in pairs]
    if substeps:  # the last three are the stages
        arrays[-3:] = tuple(arrays[-3:]), substeps
    found = getattr(backend, name)(*arrays)
    results = found if isinstance(found, tuple) else (found,)
    return tuple(xp.moveaxis(x, -1 if substeps else 1, 0) for x in results)
