"""The CuPy back end, and its twin for a book that is too large for the card."""

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from types import ModuleType

import array_api_compat.cupy
import cupy
import numpy as np

from ..array_types import Array, Arrays, DType
from ..portable.backend import PortableBackend
from ..protocol import Backend, BackendUnavailableError
from ..tasks import Task, count_rows
from .derivatives import CudaDerivatives

_ALWAYS_FITS = 1 << 16
"""Bytes."""


class CupyBackend(CudaDerivatives):
    """`device` is the GPU's number."""

    name = "cupy"

    def describe(self) -> str:
        runtime, kind = cupy.cuda.runtime, cupy.cuda.Device(self.device).compute_capability
        card = runtime.getDeviceProperties(self.device)
        driver = divmod(runtime.driverGetVersion() // 10, 100)
        compiler = cupy.cuda.nvrtc.getVersion()
        return (
            f"CuPy {cupy.__version__} on {card['name'].decode()} (sm_{kind}, "
            f"{card['totalGlobalMem'] / 2**30:.0f} GiB), driver for CUDA {driver[0]}.{driver[1]}, "
            f"NVRTC {compiler[0]}.{compiler[1]}"
        )

    def holder(self, arrays: Iterable[Array], more: Callable[[], int]) -> Backend:
        # Refinement copies the results, and padding the input.
        needed = 20 * more() + 3 * sum(a.nbytes for a in arrays if isinstance(a, np.ndarray))
        fits = needed < _ALWAYS_FITS or needed < self.free_bytes()
        return self if fits else StreamingBackend(np, gpu=self)


@dataclass(frozen=True)
class StreamingBackend(PortableBackend):
    """Keeps a batch in the host's memory, and sends the GPU a tile at a time."""

    gpu: CupyBackend = field(kw_only=True)

    name = "cupy"

    def describe(self) -> str:
        return self.gpu.describe()

    def asarray(self, value: Array, dtype: DType = None) -> Array:
        return np.asarray(cupy.asnumpy(value), dtype)

    def solve_rows(self, task: Task, tables: Arrays, shared: Arrays) -> Arrays:
        gpu = self.gpu

        def solve(parts: Arrays) -> Arrays:
            try:
                sent = (tuple(map(gpu.asarray, arrays)) for arrays in (parts, shared))
                return tuple(map(gpu.to_numpy, gpu.solve_rows(task, *sent)))
            except cupy.cuda.memory.OutOfMemoryError:  # the results' size is only a guess
                if count_rows(parts) == 1:
                    raise
            return self.in_tiles(solve, parts, -(-count_rows(parts) // 2))

        with gpu.context():
            row = 256 + 4 * sum(table[:1].nbytes for table in tables)
            return self.in_tiles(solve, tables, max(1, gpu.free_bytes() // (2 * row)))

    def delivered(self, results: Arrays) -> Arrays:
        try:
            return tuple(map(self.gpu.asarray, results))
        except cupy.cuda.memory.OutOfMemoryError:
            return results


# array-api-compat's `clip` waits for the device.
_xp = ModuleType("cupy")
vars(_xp).update(vars(array_api_compat.cupy), __name__="cupy", clip=cupy.clip)


@functools.cache
def _require_gpu() -> None:
    # `is_available()` would hide the reason.
    try:
        count = cupy.cuda.runtime.getDeviceCount()
    except RuntimeError as error:
        raise BackendUnavailableError(
            f"the cupy back end found no usable GPU ({error}). It needs an NVIDIA GPU, and a "
            "driver at least as new as CuPy's CUDA version; check with nvidia-smi."
        ) from error
    if count == 0:
        raise BackendUnavailableError(
            "the cupy back end found no GPU. Check nvidia-smi and CUDA_VISIBLE_DEVICES."
        )
    try:
        cupy.cuda.nvrtc.getVersion()
    except (RuntimeError, OSError, ImportError) as error:
        raise BackendUnavailableError(
            f"the cupy back end cannot load NVRTC, the CUDA compiler ({error}). "
            "Install asian-xp with the 'cuda12' or 'cuda13' extra, to match the driver."
        ) from error


def create(device: int | None = None) -> CupyBackend:
    _require_gpu()
    number = cupy.cuda.runtime.getDevice() if device is None else device
    return CupyBackend(_xp, number)
