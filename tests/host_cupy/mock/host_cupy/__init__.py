"""The mock device's counters, summed over both GPUs and all threads."""

import collections
import contextlib
import ctypes
import gc
from typing import NamedTuple

from . import build


class Counts(NamedTuple):
    launches: int
    """Of kernels. A cuBLAS, cuSOLVER or Thrust call is one, and so is a whole graph."""
    waits: int
    """Blocking copies and synchronisations. A download and the wait for it are one."""
    uploads: int
    """Copies from the host."""
    copies: int
    """Copies and fills within or between GPUs."""
    graph_nodes: int
    """Kernels, copies and fills that ran inside graphs, and are not counted above."""
    peak_bytes: int
    """The most taken from the GPUs at once, with what CuPy's pool keeps for reuse."""
    kernels: int
    """Distinct kernels that ran."""
    compiled: int
    """Distinct kernels that CuPy asked to have compiled, whether or not they were on disk."""


def _totals():
    return (ctypes.c_int64 * 6).in_dll(build.device(), "mock_totals")


def counts():
    """Everything since the last `reset`."""
    ran = sum(kernel.runs.value > 0 for kernel in build.kernels.values())
    return Counts(*_totals(), kernels=ran, compiled=len(build.requested))


def runs_by_kernel():
    """A `Counter` of the names of the kernels that ran since the last `reset`."""
    tally = collections.Counter()
    for kernel in build.kernels.values():
        tally[kernel.name] += kernel.runs.value
    return +tally


def reset():
    """Count from zero. CuPy's pools are emptied, so that the peak starts from the live arrays,
    unless a graph exists, since that may point into them."""
    import cupy

    gc.collect()
    if not build.variable("mock_live_graphs").value:
        for number in range(cupy.cuda.runtime.getDeviceCount()):
            with cupy.cuda.Device(number):
                cupy.get_default_memory_pool().free_all_blocks()
    build.device().mock_reset()
    build.requested.clear()
    for kernel in build.kernels.values():
        kernel.runs.value = 0


def counting_only():
    """Count work without doing it. Whatever the host reads back is zero, so the counts are true
    only where a real call would read zeros too. Arrays made in here hold rubbish, as do any that
    the program caches, so make a real call first."""
    return _setting("mock_counting_only")


def reversed_threads():
    """Let each block's last thread go first."""
    return _setting("mock_reversed")


@contextlib.contextmanager
def _setting(name):
    flag = build.variable(name)
    before, flag.value = flag.value, 1
    try:
        yield
    finally:
        flag.value = before
