"""Print a listing as kernels: one, unless it has paths to simulate, which take many teams each."""

from __future__ import annotations

import functools
import itertools
import re
from collections.abc import Iterator, Sequence
from importlib import resources
from typing import NamedTuple, TypeAlias

import numpy as np

from ...array_types import DType
from ...recording.recorder import UnrecordableError
from ...sampling import LANES
from .listing import ROUNDS, Block, Listing, Loop, PathLoop, Statement, Walks
from .memory import Life, pack, peak
from .phases import BUFFER, accesses, fuse

SHARED_BYTES = 48 << 10
"""What a block may have on any GPU."""
_LARGEST_TEAM, _BLOCK = 256, 64
_A_THREAD = 96
"""Numbers of shared memory for each thread. A team grows until that holds its arrays."""
_TYPES = {"bool": "bool", "int32": "int", "int64": "Long", "float32": "float", "float64": "double"}
_PARAMETERS = {
    r"table\d+|constants|series": "const Real* __restrict__",
    r"port\d+|scratch|kept": "Real*",
    r"keys|sobol_table": "const Word*",
    r"chosen": "const Long*",
    r"stride\d+|jobs|slices|start|origin|rounds|whole|spare|terms": "Long",
}
_LIBRARIES = {
    "march.cu": r"diffuse<|pull_back<|solve_tridiagonal<",
    "planes.cu": r"relax\(|resample\(|solve_columns\(",
    "matrices.cu": r"cholesky\(|invert_lower\(|eigenvalues\(",
    "draws.cu": r"draw_path\(",
}
_DRAW = "draw_path(keys, sobol_table, series, terms, origin + round, lane, LANES, "


class Kernel(NamedTuple):
    source: str
    parameters: tuple[str, ...]
    team: int
    teams: int
    """Threads for each contract, and teams in a block."""
    shared: int
    scratch: int
    """The numbers that a team has in shared memory, and in global memory."""
    paths: PathLoop | None


class Repeat(NamedTuple):
    """A loop that has whole kernels in it."""

    count: int
    body: Launches


Launches: TypeAlias = "list[Kernel | Repeat | Walks]"


@functools.cache
def library(file: str) -> str:
    return resources.files(__package__).joinpath(file).read_text(encoding="utf-8")


def preamble(dtype: DType) -> str:
    return f"typedef {_TYPES[np.dtype(dtype).name]} Real;\n{library('numbers.cu')}"


def path_kernels(dtype: DType) -> str:
    return "\n".join([preamble(dtype), library("draws.cu"), library("simulate.cu")])


class _Draft:
    """A kernel whose buffers have no homes yet."""

    def __init__(self, paths: PathLoop | None) -> None:
        self.lines: list[str] = []
        self.paths = paths


def kernels(listing: Listing, results: Sequence[DType]) -> tuple[Launches, int]:
    """What to launch, and how many numbers each contract keeps from one launch to the next."""
    printer = _Printer(listing, results)
    plan = printer.split(listing.block)
    kept, size = pack({k: x for k, x in printer.lives.items() if len(x.kernels) > 1})

    def finished(plan: list[object]) -> Launches:
        return [
            printer.finish(item, kept, size)
            if isinstance(item, _Draft)
            else Repeat(item[0], finished(item[1]))
            if isinstance(item, Repeat)
            else item  # type: ignore[misc]
            for item in plan
        ]

    return finished(plan), size


def _launches(item: object) -> bool:
    """Whether it must go through the host."""
    inner = item.body if isinstance(item, Loop) else ()
    return isinstance(item, PathLoop | Walks) or any(map(_launches, inner))


class _Printer:
    def __init__(self, listing: Listing, results: Sequence[DType]) -> None:
        self.listing, self.results = listing, results
        self.lives: dict[int, Life] = {}
        self.drafts: list[_Draft] = []
        self.clock = 0

    def split(self, block: Block) -> list[object]:
        plan: list[object] = []
        for through_host, items in itertools.groupby(block, _launches):
            if not through_host:
                plan.append(self.draft(list(items), None))
            for item in items:
                if isinstance(item, Loop):
                    if item.flag is not None:
                        raise UnrecordableError("a search over simulations must ask the host")
                    began = self.clock
                    plan.append(Repeat(item.count, self.split(item.body)))  # type: ignore[arg-type]
                    self.outlast(began)
                else:
                    plan.append(self.draft(item.body, item) if isinstance(item, PathLoop) else item)
        return plan

    def draft(self, block: Block, paths: PathLoop | None) -> _Draft:
        self.drafts.append(draft := _Draft(paths))
        draft.lines += self.lines(block, 0)
        return draft

    def lines(self, block: Block, depth: int) -> Iterator[str]:
        for plain, items in itertools.groupby(block, lambda item: isinstance(item, Statement)):
            for phase in fuse(list(items), self.listing.sizes) if plain else ():
                for size, statements in phase.items():
                    for statement in statements:
                        self.touch(statement, depth)
                    texts = [statement.text for statement in statements]
                    yield from (f"EACH({size}) {{", *texts, "}") if size else texts
                self.clock += 1
                yield "sync_team();"
            for loop in items:
                assert isinstance(loop, Loop)
                began = self.clock
                yield _opening(loop)
                if loop.flag is not None:
                    self.touch(Statement(0, loop.flag), depth)
                    yield f"if (!{loop.flag}) break;"
                    yield "sync_team();"
                yield from self.lines(loop.body, depth + (loop.count != 1))
                yield "}"
                self.outlast(began)
                if loop.flag is not None:  # all must have read the flag before its place is reused
                    self.clock += 1
                    yield "sync_team();"

    def touch(self, statement: Statement, depth: int) -> None:
        for buffer, aligned in accesses(statement, self.listing.sizes):
            life = self.lives.setdefault(buffer, Life(self.listing.sizes[buffer], self.clock, 0))
            life.last, life.depth = self.clock, max(life.depth, depth)
            life.kernels.add(len(self.drafts) - 1)
            life.loops.add((self.clock, statement.size) if aligned else None)

    def outlast(self, began: int) -> None:
        """What a loop reads from before it must be there on every turn."""
        for life in self.lives.values():
            if life.first < began <= life.last:
                life.last = self.clock

    def finish(self, draft: _Draft, kept: dict[int, int], kept_size: int) -> Kernel:
        listing, only = self.listing, {self.drafts.index(draft)}
        own = {k: life for k, life in sorted(self.lives.items()) if life.kernels == only}
        stored = {k: life for k, life in own.items() if not life.in_register}
        team = LANES if draft.paths else _team(stored, listing)
        for board in set(listing.boards) & set(stored):
            stored[board].size = 6 * team
        room = min(SHARED_BYTES // listing.dtype.itemsize - 1, _A_THREAD * team)
        near, shared = pack(stored, room)
        far, scratch = pack({k: life for k, life in stored.items() if k not in near})
        homes = {"near": near, "far": far, "own": kept}
        places = {k: f"({name} + {at})[" for name, ats in homes.items() for k, at in ats.items()}

        def place(match: re.Match[str]) -> str:
            buffer = int(match[1])
            return places[buffer] + (match[2] or "") if buffer in places else f"v{buffer}"

        body = BUFFER.sub(place, "\n".join(draft.lines))
        body = re.sub(r"(?m)^v(\d+) = ", r"const Real v\1 = ", body)
        body = re.sub(r"(?m)^(\{ Real t = .* v(\d+) = t; \})$", r"Real v\2; \1", body)
        body = body.replace("DRAW_ROUND(", _DRAW)
        # An odd length keeps teams in one warp off each other's banks.
        teams, shared = max(_BLOCK // team, 1) if team <= 32 else 1, shared | 1
        while teams * shared * listing.dtype.itemsize > SHARED_BYTES:
            teams //= 2
        sizes = {"TEAM": team, "TEAMS": teams, "NEAR": shared, "FAR": scratch, "KEPT": kept_size}
        sizes["SLICED"] = int(draft.paths is not None)
        source, parameters = self.wrap(body, sizes)
        return Kernel(source, parameters, team, teams, shared, scratch, draft.paths)

    def wrap(self, body: str, sizes: dict[str, int]) -> tuple[str, tuple[str, ...]]:
        team = sizes["TEAM"]
        lanes = f"{(1 << team) - 1}u << threadIdx.y * TEAM % 32"
        barrier = "" if team == 1 else "__syncthreads()" if team > 32 else f"__syncwarp({lanes})"
        text = library("kernel.cu").replace("BODY", body)
        types = {f"result{k}": f"{_TYPES[np.dtype(t).name]}*" for k, t in enumerate(self.results)}
        parameters = {}
        for word in sorted(set(re.findall(r"[a-z]\w+", re.sub("//.*", "", text)))):
            kinds = (kind for names, kind in _PARAMETERS.items() if re.fullmatch(names, word))
            if kind := types.get(word) or next(kinds, None):
                parameters[word] = f"{kind} {word}"
        parts = [
            preamble(self.listing.dtype),
            *(f"const unsigned {name} = {size};" for name, size in sizes.items()),
            f"__device__ inline void sync_team() {{ {barrier}; }}",
            library("team.cu"),
            *(library(file) for file, names in _LIBRARIES.items() if re.search(names, body)),
            text.replace("PARAMETERS", ", ".join(parameters.values())),
        ]
        return "\n".join(parts), tuple(parameters)


def _opening(loop: Loop) -> str:
    if loop.count == ROUNDS:
        return "for (Long round = job % slices; round < rounds; round += slices) {"
    return f"TIMES({loop.count}) {{"


def _team(lives: dict[int, Life], listing: Listing) -> int:
    """A power of two."""
    least = listing.least_team if set(listing.boards) & set(lives) else 1
    # A pullback's history is written once and read once, so it may as well be in global memory.
    busy = (life for k, life in lives.items() if k not in listing.histories)
    wanted = max(least, -(-peak(busy) // _A_THREAD))
    return min(1 << (wanted - 1).bit_length(), _LARGEST_TEAM)
