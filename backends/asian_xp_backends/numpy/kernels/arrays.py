"""Small CPU kernels. Arrays are C-ordered and two-dimensional, with the batch last."""

import math
import zlib
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import numba
import numpy as np

from ...array_types import Array

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F) -> F:
    kernel: F
    try:
        kernel = numba.njit(function, nogil=True, error_model="numpy", cache=True)
    except RuntimeError:  # nowhere to write a cache
        kernel = numba.njit(function, nogil=True, error_model="numpy")
    return kernel


def compiled_with(*modules: ModuleType) -> Callable[[F], F]:
    """`compiled`, for a kernel that takes code or numbers from these modules.

    Numba's cache watches the kernel's own file alone, but it files the code under its name.
    """
    sources = (Path(str(module.__file__)).read_bytes() for module in modules)
    stamp = zlib.crc32(b"".join(sources))

    def compile(function: F) -> F:
        function.__qualname__ += f"_{stamp:08x}"
        return compiled(function)

    return compile


def internal(function: F, **options: bool) -> F:
    """For functions that only kernels call. Leaving out Python's way in saves compile time."""
    options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    kernel: F = numba.njit(function, error_model="numpy", **options)
    return kernel


def borrowing(function: F) -> F:
    """An internal function that makes no array, and so need not count references to any."""
    return internal(function, _nrt=False)


def inlined(function: F) -> F:
    return internal(function, _nrt=False, forceinline=True)


@compiled
def running_sum(array: Array, out: Array) -> None:
    for column in range(array.shape[1]):
        out[0, column] = array[0, column]
    for row in range(1, array.shape[0]):
        terms, before, totals = array[row], out[row - 1], out[row]
        for column in range(terms.size):
            totals[column] = before[column] + terms[column]


@compiled
def normal_cdf(x: Array, out: Array) -> None:
    for i in range(x.size):
        out[i] = 0.5 * math.erfc(-math.sqrt(0.5) * x[i])


@compiled
def gather(table: Array, rows: Array, out: Array) -> None:
    last, stride = np.uintp(table.shape[0] - 1), int(table.shape[1] > 1)
    for i in range(rows.shape[0]):
        for column in range(rows.shape[1]):
            # Clamped, so that a NaN upstream cannot become a wild read.
            out[i, column] = table[min(np.uintp(rows[i, column]), last), np.uintp(column * stride)]


@compiled
def count_below(table: Array, values: Array, out: Array) -> None:
    """Walks on from the last answer, since callers' values mostly ascend."""
    length, stride = table.shape[0], int(table.shape[1] > 1)
    for i in range(values.shape[0]):
        for column in range(values.shape[1]):
            count = out[i - 1, column] if i else 0
            value, source = values[i, column], column * stride
            while count < length and table[count, source] < value:
                count += 1
            while count > 0 and table[count - 1, source] >= value:
                count -= 1
            out[i, column] = count
