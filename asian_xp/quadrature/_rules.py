"""Points and weights for a mean over independent standard normals, in falling importance."""

import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np

_Levels = tuple[int, ...]
_DEEPEST = 12


@functools.cache
def sparse_grid(dimensions: int, most: int) -> np.ndarray:
    """A Smolyak sum of Gauss-Hermite rules, with a row for each of up to `most` points.

    The columns are the coordinates, the weight, and then the weights of each outermost term of the
    sum. Those terms estimate the error.
    """
    costs = tuple(1 + 0.25 * math.sqrt(axis) for axis in range(dimensions))
    kept: list[_Levels] = []
    for budget in np.arange(costs[-1], _DEEPEST + 1, 0.25):
        trial = list(_levels_within(costs, budget + 1e-9))
        if kept and sum(math.prod(max(2 * k, 1) for k in levels) for levels in trial) > most:
            break
        kept = trial
    known, places = set(kept), dict[tuple[float, ...], int]()
    terms = [
        [(places.setdefault(x, len(places)), w) for x, w in _surplus(levels)] for levels in kept
    ]
    weights = np.zeros((len(places), len(kept)))
    for column, term in enumerate(terms):
        rows, values = zip(*term, strict=True)
        np.add.at(weights[:, column], list(rows), values)

    def outermost(levels: _Levels) -> bool:
        deeper = ((*levels[:i], k + 1, *levels[i + 1 :]) for i, k in enumerate(levels) if k)
        return any(levels) and not any(other in known for other in deeper)

    outer = weights[:, list(map(outermost, kept))]
    return np.column_stack([list(places), weights.sum(axis=1), outer])


def _levels_within(costs: tuple[float, ...], budget: float) -> Iterator[_Levels]:
    if not costs:
        yield ()
        return
    for level in range(int(budget / costs[0]) + 1):
        for rest in _levels_within(costs[1:], budget - level * costs[0]):
            yield level, *rest


def _surplus(levels: _Levels) -> Iterator[tuple[tuple[float, ...], float]]:
    """The product, over the axes, of what each one's rule adds to the rule before it."""
    for points in itertools.product(*map(_difference, levels)):
        yield tuple(x for x, _ in points), math.prod(w for _, w in points)


@functools.cache
def _difference(level: int) -> list[tuple[float, float]]:
    found: dict[float, float] = {}
    for own, sign in ((level, 1), (level - 1, -1))[: level + 1]:
        nodes, weights = np.polynomial.hermite_e.hermegauss(2 * own + 1)
        nodes[own] = 0.0
        for x, w in zip(nodes.tolist(), (sign * weights / weights.sum()).tolist(), strict=True):
            found[x] = found.get(x, 0.0) + w
    return list(found.items())


@functools.cache
def lattice(dimensions: int, prime: int, most: int) -> np.ndarray:
    """A rank-one lattice in the unit cube, built axis by axis with a fast Fourier transform.

    It comes in equal parts of up to `most` points. A last column is 0 for those that only pad.
    """
    cycles = (np.array([pow(base, k, prime) for k in range(prime - 1)]) for base in range(2, prime))
    powers = next(cycle for cycle in cycles if np.count_nonzero(cycle == 1) == 1)
    kernel = 2 * math.pi**2 * ((powers / prime) ** 2 - powers / prime + 1 / 6)
    spectrum, products, steps = np.fft.rfft(kernel), np.ones(prime - 1), []
    for axis in range(dimensions):
        errors = np.fft.irfft(spectrum * np.fft.rfft(products).conj(), prime - 1)
        # Equally good steps come in pairs, between which rounding must not choose.
        best = int(np.argmax(errors <= errors.min() + 1e-9 * prime))
        steps.append(powers[best])
        products *= 1 + 0.5 / (1 + axis) ** 1.5 * np.roll(kernel, -best)
    parts = -(-prime // most)
    numbers = np.arange(parts * -(-prime // parts)).reshape(parts, -1, 1)
    return np.concatenate([numbers * np.array(steps) % prime / prime, numbers < prime], axis=2)


def shifts(dimensions: int, count: int) -> np.ndarray:
    """Moves of a lattice that act as independent trials. They are the same on every run."""
    return np.asarray(np.random.Philox(0).random_raw((count, dimensions)) / 2.0**64)


def widths(dimensions: int) -> np.ndarray:
    """Wider normals, reweighted, fade at the cube's faces, which a lattice repays."""
    return 1 + (1.0 if dimensions <= 3 else 0.4) / (1 + np.arange(dimensions))
