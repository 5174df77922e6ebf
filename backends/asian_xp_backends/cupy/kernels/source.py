"""Finish a draft as CUDA: choose its team, give its buffers homes, and put a frame around it."""

import functools
import re
from collections.abc import Sequence
from importlib import resources
from typing import NamedTuple

import numpy as np

from ...array_types import DType
from ...sampling import LANES
from .drafts import Draft
from .listing import Listing, PathLoop
from .memory import Life, pack, peak
from .phases import BUFFER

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
    r"stride\d+|jobs|slices|start|kept_size|origin|rounds|whole|spare|terms": "Long",
}
_LIBRARIES = {
    "march.cu": r"diffuse<|pull_back<|solve_tridiagonal<",
    "planes.cu": r"relax\(|resample\(|solve_columns\(|solve_lines\(",
    "spectra.cu": r"convolve\(|spline\(",
    "matrices.cu": r"cholesky\(|invert_lower\(|eigenvalues\(",
    "draws.cu": r"draw_path\(",
}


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


def path_kernels(dtype: DType) -> str:
    return "\n".join([_preamble(dtype), _library("draws.cu"), _library("simulate.cu")])


def finish(
    draft: Draft,
    listing: Listing,
    own: dict[int, Life],
    kept: dict[int, int],
    results: Sequence[DType],
) -> Kernel:
    """`own` has the buffers that no other kernel touches, and `kept` the offsets of the rest."""
    stored = {k: life for k, life in own.items() if not life.in_register}
    team, width = LANES if draft.paths else _team(stored, listing), listing.dtype.itemsize
    for board in stored.keys() & listing.boards:
        stored[board].size = 6 * team
    # A path kernel cannot grow its team, so it takes less, and leaves room for more blocks.
    room = team * (_A_THREAD // 3 if draft.paths else _A_THREAD)
    near, shared = pack(stored, min(SHARED_BYTES // width - 1, room))
    far, scratch = pack({k: life for k, life in stored.items() if k not in near})
    shared |= 1  # which keeps the teams of one warp off each other's banks
    teams = _BLOCK // team if team <= 32 else 1
    while teams * shared * width > SHARED_BYTES:
        teams //= 2

    body = _housed(draft.body, {"near": near, "far": far, "own": kept})
    frame = _library("kernel.cu").replace("BODY", body)
    parameters = _parameters(frame, results)
    sizes = {"TEAM": team, "TEAMS": teams, "NEAR": shared, "FAR": scratch}
    sizes["SLICED"] = int(draft.paths is not None)
    lanes = f"{(1 << team) - 1}u << threadIdx.y * TEAM % 32"
    barrier = "" if team == 1 else "__syncthreads();" if team > 32 else f"__syncwarp({lanes});"
    parts = [
        _preamble(listing.dtype),
        *(f"const Index {name} = {size};" for name, size in sizes.items()),
        f"__device__ inline void sync_team() {{ {barrier} }}",
        _library("team.cu"),
        *(_library(file) for file, names in _LIBRARIES.items() if re.search(names, body)),
        frame.replace("PARAMETERS", ", ".join(f"{t} {name}" for name, t in parameters.items())),
    ]
    return Kernel("\n".join(parts), tuple(parameters), team, teams, shared, scratch, draft.paths)


def _team(lives: dict[int, Life], listing: Listing) -> int:
    """A power of two."""
    least = listing.least_team if lives.keys() & listing.boards else 1
    # A pullback's history is written once and read once, so it may as well be in global memory.
    busy = (life for k, life in lives.items() if k not in listing.histories)
    wanted = max(least, -(-peak(busy) // _A_THREAD))
    return min(1 << (wanted - 1).bit_length(), _LARGEST_TEAM)


def _housed(body: str, homes: dict[str, dict[int, int]]) -> str:
    """A buffer with no home is a variable."""
    places = {
        k: f"({name} + {at})[" for name, offsets in homes.items() for k, at in offsets.items()
    }

    def place(match: re.Match[str]) -> str:
        buffer = int(match[1])
        return places[buffer] + (match[2] or "") if buffer in places else f"v{buffer}"

    body = re.sub(r"(?m)^v(\d+) = ", r"const Real v\1 = ", BUFFER.sub(place, body))
    return re.sub(r"(?m)^(\{ Real t = .* v(\d+) = t; \})$", r"Real v\2; \1", body)


def _parameters(text: str, results: Sequence[DType]) -> dict[str, str]:
    """The type of each that the text names."""
    types = {f"result{k}": f"{_TYPES[np.dtype(kind).name]}*" for k, kind in enumerate(results)}
    found = {}
    for word in sorted(set(re.findall(r"[a-z]\w+", re.sub("//.*", "", text)))):
        kinds = (kind for names, kind in _PARAMETERS.items() if re.fullmatch(names, word))
        if kind := types.get(word) or next(kinds, None):
            found[word] = kind
    return found


def _preamble(dtype: DType) -> str:
    return f"typedef {_TYPES[np.dtype(dtype).name]} Real;\n{_library('numbers.cu')}"


@functools.cache
def _library(file: str) -> str:
    return resources.files(__package__).joinpath(file).read_text(encoding="utf-8")
