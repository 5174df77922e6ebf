"""`Paths` on a GPU, by the kernels in `simulate.cu`."""

import cupy
import numpy as np

from ..array_types import Array, Arrays, DType
from ..portable.kernels import sobol
from ..portable.kernels.draws import quantile_series
from ..sampling import LANES, DrawLayout, PathProblem, PathSums, SampleSums, Sampling
from .arrays import CupyArrays
from .kernels.launcher import launch
from .kernels.source import path_kernels

_BLOCK = 128


class CudaPaths(CupyArrays):
    threads = 1 << 18
    """Enough to fill a large GPU."""
    steps_in_a_launch = 1 << 32
    """Few enough for a driver's watchdog, and for an interrupt."""

    @property
    def block_elements(self) -> int:  # type: ignore[override]
        return min(1 << 24, self.free_bytes() >> 9)

    def draws(
        self, keys: Array, first: Array, rounds: int, layout: DrawLayout, dtype: DType
    ) -> Array:
        paths = rounds * LANES
        out = cupy.empty((layout.rows, paths), dtype=dtype)
        _launch("draws", dtype, paths, *self._stream(keys, first, layout, dtype), paths, out)
        return out

    def simulate(self, problem: PathProblem, sampling: Sampling) -> PathSums:
        if problem.probes is not None:
            return super().simulate(problem, sampling)
        dtype = problem.walk.constant.dtype
        # A raw kernel ignores strides.
        packed = tuple(cupy.ascontiguousarray(part, dtype) for part in problem.packed(self.xp))
        return self.sum_walks(packed, problem.keys, problem.layout(sampling), sampling), None

    def sum_walks(
        self, packed: Arrays, keys: Array, layout: DrawLayout, sampling: Sampling
    ) -> SampleSums:
        """`simulate`, for `PathProblem.packed` in C order."""
        *_, directions, _, means, numbers = packed
        dtype, batch, shifts = numbers.dtype, numbers.shape[0], means.shape[1]
        spare_rows = 2 * layout.leads + shifts + 2 * layout.assets
        most = min(self.threads, self.free_bytes() // (32 * (spare_rows + 3))) // (batch * LANES)
        slices = max(1, min(most, sampling.samples // LANES))
        threads = batch * slices * LANES
        scratch = cupy.empty((spare_rows, threads), dtype=dtype)
        sums = cupy.zeros((3, batch, slices, LANES), dtype=np.float64)
        size = max(1, self.steps_in_a_launch // (threads * layout.rows)) * slices * LANES
        for start in range(0, sampling.samples, size):
            stream = self._stream(keys, sampling.first + start // LANES, layout, dtype)
            sizes = directions.shape[1], shifts, batch, slices
            span = divmod(min(size, sampling.samples - start), LANES)
            arguments = *stream, *packed, *sizes, *span, sampling.antithetic, sampling.control
            _launch("simulate", dtype, threads, *arguments, scratch, sums)
        return SampleSums(*sums.sum(axis=2).astype(dtype, copy=False))

    def generator_tables(self, dtype: DType) -> Arrays:
        """Sobol's directions, the normal quantile's series, and its length."""
        series = self.table(quantile_series, dtype)
        return self.table(sobol.directions, np.uint32), series, series.size

    def _stream(self, keys: Array, first: Array, layout: DrawLayout, dtype: DType) -> Arrays:
        return keys, self.asarray(first, np.uint32), *self.generator_tables(dtype), *layout


def _launch(name: str, dtype: DType, threads: int, *arguments: Array | int) -> None:
    launch(path_kernels(dtype), name, -(-threads // _BLOCK), (_BLOCK,), arguments)
