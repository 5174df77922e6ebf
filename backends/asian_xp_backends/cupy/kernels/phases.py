"""Fuse statements into phases, between which a team waits at a barrier.

Statements of one size in one phase share a loop. A thread takes the same `i` in all of them, so it
can read what it wrote at `i` with no barrier.
"""

from __future__ import annotations

import collections
import re
from typing import NamedTuple, TypeAlias

from .listing import Statement

BUFFER = re.compile(r"@(\d+)\[(i\])?")
_SMALL = 64
_LOOK_BACK = 1, 3
"""How many phases a large or a small statement may move up, which lengthens its result's life."""

Phase: TypeAlias = dict[int, list[Statement]]
"""By size."""


class Access(NamedTuple):
    buffer: int
    aligned: bool
    """Whether each thread touches only its own elements of the whole buffer."""


def accesses(statement: Statement, sizes: list[int]) -> set[Access]:
    found = BUFFER.findall(statement.text)
    return {Access(int(k), bool(own) and sizes[int(k)] == statement.size) for k, own in found}


def fuse(statements: list[Statement], sizes: list[int]) -> list[Phase]:
    phases: list[Phase] = []
    reads: dict[int, list[tuple[int, bool]]] = collections.defaultdict(list)
    writes: dict[int, list[tuple[int, bool]]] = collections.defaultdict(list)
    for statement in statements:
        touched = accesses(statement, sizes)
        written = {int(k) for place in statement.writes for k, _ in BUFFER.findall(place)}
        # A call keeps its place, since its scratch is large.
        back = _LOOK_BACK[statement.size <= _SMALL] if statement.size else 0
        at = max(len(phases) - 1 - back, 0)
        for buffer, aligned in touched:
            for phase, also in (reads if buffer in written else writes)[buffer]:
                at = max(at, phase + (not (aligned and also)))
        if not statement.size and at < len(phases) and 0 in phases[at]:
            at += 1
        if at == len(phases):
            phases.append({})
        phases[at].setdefault(statement.size, []).append(statement)
        for buffer, aligned in touched:
            (writes if buffer in written else reads)[buffer].append((at, aligned))
    return phases
