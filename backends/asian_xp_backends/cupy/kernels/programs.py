"""Turn a task into kernels once, and keep them."""

import functools
from typing import NamedTuple

import numpy as np

from ...array_types import DType
from ...recording.recorder import UnrecordableError
from ...tasks import Task
from .drafts import Drafts, Launches
from .memory import pack
from .recording import record
from .source import Kernel, finish
from .statements import lower

Shapes = tuple[tuple[int, ...], ...]


class Program(NamedTuple):
    """It serves any number of contracts, whichever of their tables they share."""

    kernels: list[Kernel]
    launches: Launches
    constants: bytes
    kept: int
    """The numbers that each contract keeps from one kernel to the next."""
    offsets: dict[int, int]
    """Of the buffers among those."""
    passed: int
    """The numbers that it passes through the host's arrays."""
    results: tuple[tuple[tuple[int, ...], DType], ...]
    """The shape and type of each, for one row."""


def generate(task: Task, shapes: Shapes, dtype: DType, shared: int = 0) -> Program:
    """For tables whose rows have these shapes, and this many shared arrays."""
    inputs, results = record(task, shapes, dtype, shared)
    listing = lower(inputs, results, dtype)
    drafts, kernels = Drafts(listing), []
    lives, types = sorted(drafts.lives.items()), [step.dtype for step in results]
    offsets, kept = pack({k: life for k, life in lives if len(life.kernels) > 1})
    for number, draft in enumerate(drafts.kernels):
        own = {k: life for k, life in lives if life.kernels == {number}}
        kernels.append(finish(draft, listing, own, offsets, types))
    constants, kinds = b"".join(listing.tables), tuple((r.shape[1:], r.dtype) for r in results)
    return Program(kernels, drafts.launches, constants, kept, offsets, sum(listing.ports), kinds)


@functools.lru_cache(maxsize=256)
def find(task: Task, shapes: Shapes, dtype: np.dtype, shared: int = 0) -> Program | None:
    """None if the task cannot be recorded."""
    try:
        return generate(task, shapes, dtype, shared)
    except UnrecordableError:
        return None
