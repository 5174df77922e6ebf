"""Turn a task into kernels once, and keep them."""

import functools
from typing import NamedTuple

import numpy as np

from ...array_types import DType
from ...recording.recorder import UnrecordableError
from ...tasks import Task
from .recording import record
from .source import Launches, kernels
from .statements import lower

Shapes = tuple[tuple[int, ...], ...]


class Program(NamedTuple):
    """It serves any number of contracts, whichever of their tables they share."""

    launches: Launches
    constants: bytes
    kept: int
    """The numbers that each contract keeps from one kernel to the next."""
    passed: int
    """The numbers that it passes through the host's arrays."""
    results: tuple[tuple[tuple[int, ...], DType], ...]
    """The shape and type of each, for one row."""


def generate(task: Task, shapes: Shapes, dtype: DType, shared: int = 0) -> Program:
    """For tables whose rows have these shapes, and this many shared arrays."""
    inputs, results = record(task, shapes, dtype, shared)
    listing = lower(inputs, results, dtype)
    launches, kept = kernels(listing, [step.dtype for step in results])
    kinds = tuple((step.shape[1:], step.dtype) for step in results)
    return Program(launches, b"".join(listing.tables), kept, sum(listing.ports), kinds)


@functools.lru_cache(maxsize=256)
def find(task: Task, shapes: Shapes, dtype: np.dtype, shared: int = 0) -> Program | None:
    """None if the task cannot be recorded."""
    try:
        return generate(task, shapes, dtype, shared)
    except UnrecordableError:
        return None
