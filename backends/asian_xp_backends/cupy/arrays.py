"""`ArrayOperations` on CuPy. Arrays are made on the back end's GPU inside `context`."""

import contextlib
import functools
from collections.abc import Callable, Hashable, Iterator
from contextlib import AbstractContextManager
from types import SimpleNamespace

import cupy
import numpy as np
from cupyx.scipy.special import ndtr

from ..array_types import Array, DType
from ..portable.backend import PortableBackend


class CupyArrays(PortableBackend):
    def context(self) -> AbstractContextManager[object]:
        device: AbstractContextManager[object] = cupy.cuda.Device(self.device)
        return device

    def asarray(self, value: Array, dtype: DType = None) -> Array:
        with self.context():
            on_gpu = isinstance(value, cupy.ndarray)
            return cupy.asarray(value if on_gpu else np.asarray(value, dtype), dtype=dtype)

    def to_numpy(self, array: Array) -> np.ndarray:
        return np.asarray(cupy.asnumpy(array))

    def table(self, build: Callable[..., object], dtype: DType, *settings: Hashable) -> Array:
        return _table(self, build, dtype, *settings)

    def any(self, flags: Array) -> bool:
        with self.context():
            return super().any(flags)

    def normal_cdf(self, x: Array) -> Array:
        return ndtr(x)

    @contextlib.contextmanager
    def on_stream(self, address: int) -> Iterator[None]:
        """Queue work on another library's stream, which belongs to this GPU."""
        foreign = SimpleNamespace(__cuda_stream__=lambda: (0, address))
        with self.context(), cupy.cuda.Stream.from_external(foreign):
            yield

    def free_bytes(self) -> int:
        """What may still be allocated, within any limit on CuPy's pool."""
        pool = cupy.get_default_memory_pool()

        def unclaimed() -> int:
            free: int = cupy.cuda.runtime.memGetInfo()[0]
            return min(free, limit - pool.total_bytes()) if (limit := pool.get_limit()) else free

        with self.context():
            if (free := unclaimed()) >= pool.free_bytes():
                return free
            pool.free_all_blocks()  # which waits, but only when memory is short
            # What is left is in fragments, which serve small arrays alone.
            return max(unclaimed(), int(pool.free_bytes()) // 8)


@functools.lru_cache(maxsize=1024)
def _table(
    backend: CupyArrays, build: Callable[..., object], dtype: DType, *settings: Hashable
) -> Array:
    # Taken from the pool, it could pin a large block. Any stream may read it next, so wait for it.
    with backend.context(), cupy.cuda.using_allocator(None):
        return cupy.asarray(np.asarray(build(*settings), dtype), blocking=True)
