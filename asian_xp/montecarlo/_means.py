"""Stream blocks of stepped paths into a mean, with a fitted control."""

from collections.abc import Callable
from typing import NamedTuple

from asian_xp_backends import Array, Arrays, Backend
from asian_xp_backends.sampling import LANES, Control, DrawLayout

from ._estimate import Simulation


class Mean(NamedTuple):
    value: Array
    variance: Array
    change: Array
    """What halving the steps made."""
    hits: Array
    """How many samples of one size would be as sure."""


def means(
    backend: Backend,
    sample: Callable[[Array], Arrays],
    rows: int,
    simulation: Simulation,
    keys: Array,
    like: Array,
    copies: int = 1,
) -> Mean:
    """`sample` gives a quantity, its control, and the change that halving the steps made. Each is
    `like` with a first axis of paths, and takes `copies` walks a path."""
    xp, sampling = backend.xp, simulation.sampling
    most = max(1, min(8 * backend.block_elements // rows, backend.block_elements // 16) // LANES)

    def terms(draws: Array, used: Array) -> Arrays:
        # Draws count back from the end, so that padding does not move them.
        z = xp.flip(draws[:-1, :], axis=0)
        found = sample(z)
        if sampling.antithetic:
            found = tuple((a + b) / 2 for a, b in zip(found, sample(-z), strict=True))
        value, control, _ = found
        parts = *found, value * value, value * control, control * control
        used = xp.reshape(used, (-1, *[1] * like.ndim))
        return (xp.stack([xp.sum(xp.where(used, part, 0.0), axis=0) for part in parts]),)

    zeros, layout = (xp.zeros_like(xp.stack([like] * 6)),), DrawLayout(rows, 1)
    (sums,) = backend.sum_over_paths(terms, zeros, keys, layout, sampling, most // copies)
    count = float(sampling.samples)
    value, control, change, squares, cross, scatter = (sums[i, ...] / count for i in range(6))
    # Paths that all but died are no evidence.
    hits = backend.constant(count * value * value / xp.maximum(squares, 1e-30))
    variance, cross = squares - value * value, cross - value * control
    scatter = scatter - control * control
    if sampling.control != Control.NONE:
        slope = xp.clip(cross / xp.where(scatter > 1e-18, scatter, 1.0), 0.0, 1.5)
        value, variance = value - slope * control, variance - slope * (2 * cross - slope * scatter)
    variance = xp.maximum(variance, 0.0) / (count - 1)
    return Mean(value, *backend.constant((variance, change)), hits)
