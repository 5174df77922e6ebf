"""`ArrayOperations`, in the array API alone."""

import functools
import math
from collections.abc import Callable, Hashable, Iterable
from contextlib import AbstractContextManager

import numpy as np

from ..array_types import Array, Arrays, DType
from ..protocol import Backend

# Comparing with every entry beats bisection on tables up to this long.
_SHORT_TABLE = 24


class PortableArrays(Backend):
    def asarray(self, value: Array, dtype: DType = None) -> Array:
        return self.xp.asarray(value, dtype=dtype, device=self.device)

    def to_numpy(self, array: Array) -> np.ndarray:
        return np.from_dlpack(self.xp.asarray(array), device="cpu")

    def table(self, build: Callable[..., object], dtype: DType, *settings: Hashable) -> Array:
        return _table(self, build, dtype, *settings)

    def context(self) -> AbstractContextManager[object]:
        return np.errstate(all="ignore")

    def is_concrete(self, array: Array) -> bool:
        return True

    def worker(self, arrays: Iterable[Array]) -> Backend:
        return self

    def holder(self, arrays: Iterable[Array], more: Callable[[], int]) -> Backend:
        return self

    def delivered(self, results: Arrays) -> Arrays:
        return results

    def explained(
        self, bad: Array, explain: Callable[..., str], settings: Hashable, arrays: Arrays
    ) -> Array:
        return bad

    def any(self, flags: Array) -> bool:
        return bool(self.xp.any(flags))

    def running_sum(self, array: Array) -> Array:
        return self.xp.cumulative_sum(array, axis=0)

    def gather(self, table: Array, rows: Array) -> Array:
        xp = self.xp
        batch = table.shape[1]
        if batch > 1:
            rows = rows * batch + xp.arange(batch, dtype=rows.dtype)
        return xp.reshape(xp.take(xp.reshape(table, (-1,)), xp.reshape(rows, (-1,))), rows.shape)

    def count_below(self, table: Array, values: Array) -> Array:
        xp = self.xp
        length = table.shape[0]
        if length <= _SHORT_TABLE:
            return xp.sum(xp.astype(table[:, None, :] < values[None, :, :], xp.int32), axis=0)
        count = xp.zeros_like(values, dtype=xp.int32)
        for bit in reversed(range(length.bit_length())):
            trial = xp.minimum(count + (1 << bit), length)
            count = xp.where(self.gather(table, trial - 1) < values, trial, count)
        return count

    def normal_cdf(self, x: Array) -> Array:
        """The midpoint rule on erfc's Cauchy integral, plus the residue of the pole that it misses.

        With spacing 1/2 the rule's error is `exp(-4 pi^2)`, below rounding, in the tails too.
        """
        xp = self.xp
        y = xp.minimum(xp.where(x < 0, -x, x), 40.0) * math.sqrt(0.5)
        square = y * y
        points = [(0.25 + 0.5 * k) ** 2 for k in range(13)]
        total = sum(math.exp(-point) / (point + square) for point in points)
        decay = xp.exp(-4 * math.pi * y)
        pole = xp.where(y < 2 * math.pi, decay / (1 + decay), 0.0)
        tail = y * xp.exp(-square) * total / (2 * math.pi) + pole
        return xp.where(x < 0, tail, 1 - tail)


@functools.lru_cache(maxsize=256)
def _table(
    backend: Backend, build: Callable[..., object], dtype: DType, *settings: Hashable
) -> Array:
    return backend.asarray(build(*settings), dtype)
