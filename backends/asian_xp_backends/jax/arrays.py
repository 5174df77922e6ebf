"""`ArrayOperations` on JAX."""

import contextlib
from collections.abc import Callable, Hashable, Iterable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
from array_api_compat import is_cupy_array
from jax import lax

from ..array_types import Array, Arrays, DType
from ..numpy import backend as numpy_backend
from ..protocol import Backend
from .kernels import reasons
from .tiles import JaxTiles


class JaxArrays(JaxTiles):
    def asarray(self, value: Array, dtype: DType = None) -> Array:
        if isinstance(value, jax.Array):
            return jnp.asarray(value, dtype=dtype)
        return jnp.asarray(np.asarray(value.get() if is_cupy_array(value) else value, dtype=dtype))

    def to_numpy(self, array: Array) -> np.ndarray:
        return np.asarray(array)

    def table(self, build: Callable[..., object], dtype: DType, *settings: Hashable) -> Array:
        return self.asarray(build(*settings), dtype)  # a cache would keep tracers

    @contextlib.contextmanager
    def context(self) -> Iterator[None]:
        # Solver code broadcasts across ranks on purpose, whatever the caller allows in their own.
        # On a GPU, the usual precision of a float32 product moves a basket by several error bars.
        with jax.numpy_rank_promotion("allow"), jax.default_matmul_precision("highest"):
            yield

    def is_concrete(self, array: Array) -> bool:
        return not isinstance(array, jax.core.Tracer)

    def worker(self, arrays: Iterable[Array]) -> Backend:
        """Concrete arrays on the CPU need nothing compiled."""
        if not self.native or jax.default_backend() != "cpu":
            return self
        home = {jax.config.values["jax_default_device"] or jax.local_devices()[0]}
        own = (array for array in arrays if isinstance(array, jax.Array))
        plain = all(self.is_concrete(array) and array.devices() == home for array in own)
        return numpy_backend.create() if plain else self

    def explained(
        self, bad: Array, explain: Callable[..., str], settings: Hashable, arrays: Arrays
    ) -> Array:
        return reasons.mark(bad, explain, settings, lax.stop_gradient(arrays))

    def any(self, flags: Array) -> bool:
        return self.is_concrete(flags) and bool(np.any(np.asarray(flags)))

    def running_sum(self, array: Array) -> Array:
        return lax.platform_dependent(array, cpu=_serial_sum, default=lambda a: jnp.cumsum(a, 0))

    def normal_cdf(self, x: Array) -> Array:
        return 0.5 * lax.erfc(x * -(0.5**0.5))


def _serial_sum(array: Array) -> Array:
    return lax.scan(lambda total, row: (total + row,) * 2, jnp.zeros_like(array[0]), array)[1]
