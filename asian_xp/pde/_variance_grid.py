"""Nodes in Heston's variance, and its operators there, with the asset as the numeraire.

The nodes are `width * (cosh(stretch * s) - 1)` for evenly spaced `s`. The solution is even in `s`,
so the error keeps to even powers of the step when the variance can reach zero too.
"""

from typing import NamedTuple

from asian_xp_backends import Array, Backend

from .._fields import root
from .._lowering.affine import mean_variance
from .._lowering.one_factor import mean_decay
from ..models import Heston

_POINTS = 6


class VarianceGrid(NamedTuple):
    """`(batch,)` arrays."""

    width: Array
    stretch: Array
    reached: Array
    """The variance is all but sure to stay below this."""
    place: Array
    """The `s` of today's variance."""


def plan_variance(backend: Backend, model: Heston, life: Array) -> VarianceGrid:
    xp, noise = backend.xp, model.vol_of_vol
    pull, supply = (
        model.reversion - model.correlation * noise,
        model.reversion * model.long_variance,
    )
    span = life * mean_decay(xp, xp.maximum(pull * life, -4.0))
    highest = xp.maximum(model.variance, model.variance + (supply - pull * model.variance) * span)
    reached = (1.3 * xp.sqrt(xp.abs(highest) + 1e-10) + 1.75 * noise * root(xp, span)) ** 2
    feller = xp.minimum(2 * supply / (noise * noise + 1e-12) + 0.2, 1.0)
    width = xp.maximum(0.35 * mean_variance(xp, model, life) * feller, 1e-5 * reached)

    def angle(variance: Array) -> Array:
        return 2 * xp.asinh(root(xp, variance / (2 * width)))

    stretch = angle(1.5 * reached)
    return VarianceGrid(width, stretch, reached, angle(model.variance) / stretch)


def variance_nodes(backend: Backend, grid: VarianceGrid, count: int) -> Array:
    xp = backend.xp
    places = xp.arange(count, dtype=grid.width.dtype)[:, None] / count
    return 2 * grid.width * xp.sinh(0.5 * grid.stretch * places) ** 2


def variance_bands(backend: Backend, model: Heston, grid: VarianceGrid, nodes: Array) -> Array:
    """`(2, 3, nodes, batch)`: the variance's own generator, and its part of the cross term."""
    xp, noise = backend.xp, model.vol_of_vol
    gaps, blank = nodes[1:, :] - nodes[:-1, :], xp.zeros_like(nodes[:1, :])
    before, after, inner = gaps[:-1, :], gaps[1:, :], nodes[1:-1, :]
    lean = model.correlation * noise * nodes
    drift = model.reversion * (model.long_variance - nodes) + lean
    # Beyond the variance's reach, upwinding damps the zigzag that the top would send back.
    beyond = xp.minimum(xp.maximum(inner / grid.reached - 1, 0.0) * 2, 1.0)
    spread = noise * noise * inner + beyond * beyond * xp.abs(drift[1:-1, :]) * after

    def bands(spread: Array | float, slope: Array) -> Array:
        """The drift is one-sided at the ends, and never leaves the grid."""
        lower = (spread - slope[1:-1, :] * after) / (before * (before + after))
        upper = (spread + slope[1:-1, :] * before) / (after * (before + after))
        top = xp.where(slope[-1:, :] < 0, -slope[-1:, :], 0.0)
        lower = xp.concat([blank, lower, top / gaps[-1:, :]])
        upper = xp.concat([slope[:1, :] / gaps[:1, :], upper, blank])
        return xp.stack([lower, -lower - upper, upper])

    return xp.stack([bands(spread, drift), bands(0.0, lean)])


def at_variance(
    backend: Backend, grid: VarianceGrid, nodes: Array, plane: Array, variance: Array
) -> Array:
    """`(rows, batch)`, by Lagrange's polynomial in a log of the variance."""
    xp, count = backend.xp, nodes.shape[0]
    first = xp.floor(grid.place * count) - (_POINTS // 2 - 1)
    first = xp.minimum(xp.maximum(first, 0.0), float(count - _POINTS))
    numbers = xp.arange(count)
    rows = xp.astype(first, numbers.dtype) + numbers[:_POINTS, None]
    known = xp.log1p(backend.gather(nodes, rows) / grid.width)
    wanted, weights = xp.log1p(variance / grid.width), xp.zeros_like(nodes)
    for i in range(_POINTS):
        weight = xp.ones_like(wanted)
        for j in set(range(_POINTS)) - {i}:
            weight = weight * (wanted - known[j, :]) / (known[i, :] - known[j, :])
        weights = xp.where(numbers[:, None] == rows[i, :], weight, weights)
    return xp.sum(plane * weights.mT, axis=2)
