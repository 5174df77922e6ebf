"""Merton's jumps in Vecer's state, as a dense matrix."""

from asian_xp_backends import Array, Backend

from .._fields import positive
from ..models import MertonJumps


def jump_matrix(backend: Backend, jumps: MertonJumps, nodes: Array, centre: Array) -> Array:
    """`(batch, n, n)`: `intensity * E[e^J u(centre + (z - centre) e^-J) - u(z)]`.

    It is exact for a `u` that is linear between the nodes and beyond them. That is a line plus a
    hinge at each inner node, and the mean of a hinge is Black's formula.
    """
    xp, z = backend.xp, nodes.mT
    intensity, mean, deviation = (
        x[:, None, None] for x in (jumps.intensity, jumps.mean, jumps.deviation)
    )
    deviation = xp.sqrt(deviation * deviation + 1e-14)
    growth, distance = xp.exp(mean + deviation * deviation / 2), z - centre[:, None]
    start, hinge = distance[:, :, None], distance[:, None, 1:-1]
    logs = xp.log(positive(xp, xp.abs(distance)))
    moneyness = (logs[:, :, None] - logs[:, None, 1:-1] - mean) / deviation
    # Black's formula for the side that is out of the money, which is small and keeps its digits.
    side = xp.where(moneyness > deviation / 2, -1.0, xp.ones_like(moneyness))
    time_value = start * backend.normal_cdf(side * moneyness)
    time_value = time_value - hinge * growth * backend.normal_cdf(side * (moneyness - deviation))
    time_value = xp.where(start * hinge > 0, side * xp.sign(start) * time_value, 0.0)

    gaps, blank = (z[:, 1:] - z[:, :-1])[:, None, :], xp.zeros_like(start * growth)
    time_value = xp.concat([blank, time_value, blank], axis=2)
    # The part of each cell that lies below the mean landing place. The end cells run on.
    inside = start - distance[:, None, :-1] * growth
    first, last = (xp.arange(gaps.shape[2]) == end for end in (0, gaps.shape[2] - 1))
    inside = xp.where((inside < 0) & ~first, 0.0, inside)
    inside = xp.where((inside > gaps * growth) & ~last, gaps * growth, inside)
    shares = (inside + time_value[:, :, :-1] - time_value[:, :, 1:]) / gaps
    weights = xp.concat([blank + growth, shares], axis=2) - xp.concat([shares, blank], axis=2)
    numbers = xp.arange(nodes.shape[0])
    return intensity * xp.where(numbers[:, None] == numbers, weights - 1, weights)
