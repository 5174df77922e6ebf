"""Cut a listing into kernels, and note how long each buffer lives.

There is one kernel, unless there are paths to simulate, which take many teams for each contract.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

from ...recording.recorder import UnrecordableError
from .listing import ROUNDS, Block, Listing, Loop, PathLoop, Statement, Walks
from .memory import Life
from .phases import BUFFER, accesses, fuse

_BARRIER = "sync_team();"


class Draft(NamedTuple):
    """A kernel whose buffers have no homes yet."""

    body: str
    paths: PathLoop | None


class Repeat(NamedTuple):
    """A loop that has whole kernels in it."""

    times: int
    flag: int | None
    """A buffer. The loop goes on only while that is true for some contract."""
    body: Launches


Launches: TypeAlias = "list[int | Repeat | Walks]"
"""A number stands for that kernel."""


class Drafts:
    def __init__(self, listing: Listing) -> None:
        self.sizes = listing.sizes
        self.lives: dict[int, Life] = {}
        self.kernels: list[Draft] = []
        self.clock = 0
        """Phases so far."""
        self.launches = self._split(listing.block)

    def _split(self, block: Block) -> Launches:
        launches: Launches = []
        for through_host, group in itertools.groupby(block, _needs_host):
            items = list(group)
            if not through_host:
                launches.append(self._draft(items, None))
                continue
            for item in items:
                if isinstance(item, PathLoop):
                    launches.append(self._draft(item.body, item))
                elif isinstance(item, Walks):
                    launches.append(item)
                elif isinstance(item, Loop):
                    launches.append(self._repeat(item))
        return launches

    def _repeat(self, loop: Loop) -> Repeat:
        began, flag = self.clock, loop.flag and BUFFER.search(loop.flag)
        if flag and loop.times == 1:  # every contract would take it
            raise UnrecordableError("a branch cannot hold a simulation")
        found = Repeat(loop.times, int(flag[1]) if flag else None, self._split(loop.body))
        self._outlast(began)
        return found

    def _draft(self, block: Block, paths: PathLoop | None) -> int:
        self.kernels.append(Draft("\n".join(self._lines(block, 0)), paths))
        return len(self.kernels) - 1

    def _lines(self, block: Block, depth: int) -> Iterator[str]:
        statements: list[Statement] = []
        for item in block:
            if isinstance(item, Statement):
                statements.append(item)
            else:
                assert isinstance(item, Loop)
                yield from self._phases(statements, depth)
                yield from self._loop(item, depth)
                statements = []
        yield from self._phases(statements, depth)

    def _phases(self, statements: list[Statement], depth: int) -> Iterator[str]:
        for phase in fuse(statements, self.sizes):
            for size, fused in phase.items():
                for statement in fused:
                    self._touch(statement, depth)
                texts = [statement.text for statement in fused]
                yield from (f"EACH({size}) {{", *texts, "}") if size else texts
            self.clock += 1
            yield _BARRIER

    def _loop(self, loop: Loop, depth: int) -> Iterator[str]:
        began = self.clock
        if loop.times == ROUNDS:
            yield "for (Long round = job % slices; round < rounds; round += slices) {"
        else:
            yield f"TIMES({loop.times}) {{"
        if loop.flag is not None:
            self._touch(Statement(0, loop.flag), depth)
            yield from (f"if (!{loop.flag}) break;", _BARRIER)
        yield from self._lines(loop.body, depth + (loop.times != 1))
        yield "}"
        self._outlast(began)
        if loop.flag is not None:  # all must have read the flag before its place is reused
            self.clock += 1
            yield _BARRIER

    def _touch(self, statement: Statement, depth: int) -> None:
        for buffer, aligned in accesses(statement, self.sizes):
            life = self.lives.setdefault(buffer, Life(self.sizes[buffer], self.clock, 0))
            life.last, life.depth = self.clock, max(life.depth, depth)
            life.kernels.add(len(self.kernels))
            life.loops.add((self.clock, statement.size) if aligned else None)

    def _outlast(self, began: int) -> None:
        """What a loop reads from before it must be there on every turn."""
        for life in self.lives.values():
            if life.first < began <= life.last:
                life.last = self.clock


def _needs_host(item: object) -> bool:
    inner = item.body if isinstance(item, Loop) else ()
    return isinstance(item, PathLoop | Walks) or any(map(_needs_host, inner))
