"""Give each buffer an offset, so that those which are never alive together share memory."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np


@dataclass
class Life:
    size: int
    first: int
    last: int
    """Phases, counted through the whole program."""
    depth: int = 0
    """Of the innermost loop that touches it."""
    kernels: set[int] = field(default_factory=set)
    loops: set[tuple[int, int] | None] = field(default_factory=set)
    """The phase and size of each fused loop that touches it, and None if not thread by thread."""

    @property
    def in_register(self) -> bool:
        return len(self.loops) == 1 and None not in self.loops


def peak(lives: Iterable[Life]) -> int:
    """The most that is alive at once."""
    changes = sorted(c for x in lives for c in ((x.first, x.size), (x.last + 1, -x.size)))
    return int(np.cumsum([0] + [size for _, size in changes]).max())


def pack(lives: dict[int, Life], room: float = np.inf) -> tuple[dict[int, int], int]:
    """The offsets of those that fit, by first fit, and the memory that they take."""
    tight = peak(lives.values()) > room

    def turn(buffer: int) -> tuple[int, ...]:
        """Large ones first pack closest. Short of room, the small and the busy come first."""
        life = lives[buffer]
        return (life.size > room / 16, -life.depth, life.size) if tight else (-life.size,)

    placed = np.empty((len(lives), 4), np.int64)
    offsets: dict[int, int] = {}
    for buffer in sorted(lives, key=turn):
        life, others = lives[buffer], placed[: len(offsets)]
        spans = others[(others[:, 0] <= life.last) & (others[:, 1] >= life.first), 2:]
        start = 0
        for low, high in sorted(spans.tolist()):
            if low >= start + life.size:
                break
            start = max(start, high)
        if start + life.size <= room:
            placed[len(offsets)] = life.first, life.last, start, start + life.size
            offsets[buffer] = start
    return offsets, int(placed[: len(offsets), 3].max(initial=0))
