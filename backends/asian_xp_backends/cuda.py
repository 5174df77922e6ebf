"""Launch the CUDA kernels. It does not import CuPy, so that tests can run it with no GPU."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from importlib import resources
from typing import Any, ClassVar, TypeAlias

import numpy as np

from .protocol import Array, Backend

Kernel: TypeAlias = Callable[[tuple[int], tuple[int], tuple[Any, ...]], None]
"""Called like `cupy.RawKernel`: grid, block, arguments."""

BLOCK = 128


def source(file: str) -> str:
    return resources.files(__package__).joinpath(file).read_text(encoding="utf-8")


@dataclass(frozen=True)
class CudaBackend(Backend):
    """Keeps the portable `when` and `bound`, which never read a value, so nothing in a solve
    waits for the device."""

    kernel: Callable[[str, str], Kernel] = field(kw_only=True)
    """Finds a kernel by file and name."""

    tile_elements: ClassVar[int] = 1 << 24

    def diffuse(
        self,
        nodes: Array,
        values: Array,
        durations: Array,
        centres: Array,
        floors: Array,
        substeps: int,
    ) -> Array:
        xp, dtype = self.xp, values.dtype
        (n, batch), (stages, centre_rows, _) = nodes.shape, centres.shape
        # A raw kernel checks nothing and ignores strides.
        shapes = (values.shape, durations.shape, centres.shape[2:], floors.shape)
        expected = ((n, batch), (stages, batch), (batch,), (stages, batch))
        if shapes != expected or centre_rows not in (1, substeps) or n < 2:
            raise ValueError(f"diffuse got shapes {shapes} and {centres.shape} for {nodes.shape}")
        arrays = [
            xp.ascontiguousarray(a, dtype) for a in (nodes, values, durations, centres, floors)
        ]
        out, scratch = xp.empty((n, batch), dtype=dtype), xp.empty((2, n, batch), dtype=dtype)
        sizes = map(np.int32, (n, batch, stages, substeps, centre_rows))
        launch = self.kernel("diffuse.cu", f"diffuse_{dtype.name}")
        launch((-(-batch // BLOCK),), (BLOCK,), (*arrays, out, scratch, *sizes))
        return out
