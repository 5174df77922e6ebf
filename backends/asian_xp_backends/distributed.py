"""NumPy, with each large simulation cut into ranges of the counter for other processes to run."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from .numpy.backend import NumpyBackend
from .protocol import Backend
from .sampling import LANES, PathProblem, PathSums, Sampling

_LEAST_STEPS = 1 << 22
"""In a range. Fewer take less time than sending them does."""
_MOST_RANGES = 256


@dataclass(frozen=True)
class SpreadBackend(NumpyBackend):
    share: Callable[..., Iterator[PathSums]] = field(kw_only=True)
    """`share(function, shared, parts)` gives `function(backend, shared, part)` for each part."""

    def simulate(self, problem: PathProblem, sampling: Sampling) -> PathSums:
        ranges = min(sampling.samples * problem.walk.deviation.size // _LEAST_STEPS, _MOST_RANGES)
        if ranges < 2:
            return super().simulate(problem, sampling)
        size = -(-sampling.samples // (ranges * LANES)) * LANES
        parts = (
            sampling._replace(
                samples=min(size, sampling.samples - start), first=sampling.first + start // LANES
            )
            for start in range(0, sampling.samples, size)
        )
        found = self.share(_simulate, problem, parts)
        total: PathSums = next(found)
        for more in found:
            total = _each(lambda a, b: a + b, total, more)
        return total


def _simulate(backend: Backend, problem: PathProblem, sampling: Sampling) -> Any:
    with backend.context():
        return _each(backend.to_numpy, backend.simulate(_each(backend.asarray, problem), sampling))


def _each(function: Callable[..., Any], *trees: Any) -> Any:
    if isinstance(trees[0], tuple):
        items = [_each(function, *branches) for branches in zip(*trees, strict=True)]
        return getattr(type(trees[0]), "_make", tuple)(items)
    return None if trees[0] is None else function(*trees)
