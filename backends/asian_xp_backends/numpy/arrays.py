"""`ArrayOperations` on NumPy."""

import numpy as np
from array_api_compat import is_cupy_array

from ..array_types import Array, DType
from ..portable.backend import PortableBackend
from .kernels import arrays as kernels


class NumpyArrays(PortableBackend):
    def asarray(self, value: Array, dtype: DType = None) -> Array:
        # A NumPy scalar is ten times quicker to work with than an array of no dimensions.
        foreign = not isinstance(value, (float, int, np.ndarray)) and is_cupy_array(value)
        return np.asarray(value.get() if foreign else value, dtype=dtype)[()]

    def to_numpy(self, array: Array) -> np.ndarray:
        return np.asarray(array)

    def any(self, flags: Array) -> bool:
        return bool(flags if flags.size == 1 else np.count_nonzero(flags))

    def running_sum(self, array: Array) -> Array:
        if array.shape[1] < 16:
            return np.add.accumulate(array)
        out = np.empty(array.shape, array.dtype)
        kernels.running_sum(packed(array), out)
        return out

    def gather(self, table: Array, rows: Array) -> Array:
        if table.shape[1] == 1 or table.strides[1] == 0:  # packing would copy a broadcast table
            return table[:, 0].take(rows, mode="clip")
        out = np.empty(rows.shape, table.dtype)
        flat = (-1, rows.shape[-1])
        kernels.gather(packed(table), packed(rows).reshape(flat), out.reshape(flat))
        return out

    def count_below(self, table: Array, values: Array) -> Array:
        if table.shape[1] == 1:
            return table[:, 0].searchsorted(values)
        out = np.empty(values.shape, np.intp)
        kernels.count_below(packed(table), packed(values), out)
        return out

    def normal_cdf(self, x: Array) -> Array:
        out = np.empty(x.shape, x.dtype)
        kernels.normal_cdf(packed(np.ravel(x)), out.reshape(-1))
        return out


def packed(array: Array) -> Array:
    """C-ordered and writeable: Numba would compile again for any other kind."""
    return array if array.flags.carray else array.copy()
