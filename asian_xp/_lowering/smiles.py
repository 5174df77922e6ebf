"""Read a tile of a `VolSurface` at any times and strikes. docs/smiles.md gives the rules.

Times, strikes and forwards are `(n, batch)`, and no field of the tile is shared.
"""

from asian_xp_backends import Array, Arrays, Backend, Namespace

from .._fields import density, positive, root
from ..curves import VolSurface

SOONEST = 1e-8
"""A smile by delta has no width at time 0."""


def smile_vols(
    backend: Backend, surface: VolSurface, times: Array, strikes: Array, forwards: Array
) -> Array:
    """Total variance is linear in time between the two smiles on either side."""
    xp, count = backend.xp, times.shape[0]
    later = backend.count_below(surface.times, times)
    rows = xp.concat([xp.maximum(later - 1, 0), xp.minimum(later, surface.times.shape[0] - 1)])

    def at_rows(table: Array) -> Array:
        if table.shape[0] == 1:
            return xp.permute_dims(table, (1, 0, 2))
        return xp.stack([backend.gather(table[:, j, :], rows) for j in range(table.shape[1])])

    vols, nodes, places = at_rows(surface.vols), at_rows(_points(backend, surface)), xp.log(strikes)
    if surface.deltas is not None:
        scale = xp.sqrt(xp.where(times > SOONEST, times, SOONEST))
        nodes = vols * (nodes + vols * xp.concat([scale, scale]) / 2)
        places = (places - xp.log(forwards)) / scale
    both = _spline(xp, nodes, vols, xp.concat([places, places]))
    ends = backend.gather(surface.times, rows)
    start, end, early, late = ends[:count, :], ends[count:, :], both[:count, :], both[count:, :]
    share = xp.where(end > start, (times - start) * end / positive(xp, (end - start) * times), 0.0)
    return root(xp, early * early + share * (late * late - early * early))


def quoted_strikes(backend: Backend, surface: VolSurface, times: Array, forwards: Array) -> Array:
    """`(smiles, points, batch)`, from a time and a forward for each smile."""
    xp, points = backend.xp, _points(backend, surface)
    if surface.deltas is None:
        return xp.broadcast_to(xp.exp(points), surface.vols.shape)
    deviation = surface.vols * root(xp, times)[:, None, :]
    return forwards[:, None, :] * xp.exp(deviation * (points + deviation / 2))


def _points(backend: Backend, surface: VolSurface) -> Array:
    """`(smiles or 1, points, batch)`: the log of each strike, or minus Black's `d1`."""
    xp = backend.xp
    if surface.deltas is None:
        found = xp.log(positive(xp, surface.strikes))
    else:
        found = -_quantile(
            backend, xp.where(surface.deltas < 0, 1 + surface.deltas, surface.deltas)
        )
    return found[None, ...] if found.ndim == 2 else found


def _quantile(backend: Backend, chance: Array) -> Array:
    """By Newton's method on the log of the tail, since a program has no step for it."""
    xp = backend.xp
    tail = xp.where(chance < 0.5, chance, 1 - chance)
    goal = xp.log(xp.where(tail > 1e-12, tail, 1e-12))
    score = 0.8 - xp.sqrt(-2 * goal)
    for _ in range(5):
        below = backend.normal_cdf(score)
        score = score - (xp.log(below) - goal) * below / density(xp, score)
    return xp.where(chance < 0.5, score, -score)


def _spline(xp: Namespace, nodes: Array, vols: Array, places: Array) -> Array:
    """A natural cubic spline along the first axis, whose wings level off.

    The nodes may ascend or descend, and the last may be repeated.
    """
    if nodes.shape[0] == 1:
        return vols[0, ...] + xp.zeros_like(places)
    shape = (nodes.shape[0], max(nodes.shape[1], vols.shape[1]), nodes.shape[2])
    nodes, vols = xp.broadcast_to(nodes, shape), xp.broadcast_to(vols, shape)
    falls = nodes[-1, ...] < nodes[0, ...]
    nodes, places = xp.where(falls, -nodes, nodes), xp.where(falls, -places, places)
    starts, ends = nodes[:-1, ...], nodes[1:, ...]
    real = ends > starts
    widths = xp.where(real, ends - starts, 1.0)
    chords = xp.where(real, (vols[1:, ...] - vols[:-1, ...]) / widths, 0.0)
    left, right = _bends(xp, widths, chords, real)
    slopes = chords - widths * (2 * left + right) / 6
    gone = xp.where(places < starts, 0.0, xp.where(places < ends, places, ends) - starts)
    rises = gone * (slopes + gone * (left / 2 + gone * (right - left) / (6 * widths)))
    final = slopes[0, ...] + xp.sum(xp.where(real, widths * (left + right) / 2, 0.0), axis=0)

    first, last = nodes[0, ...], nodes[-1, ...]
    below = places < first
    beyond = xp.where(below, first - places, xp.where(places < last, 0.0, places - last))
    outward = xp.where(below, -slopes[0, ...], final)
    edge = positive(xp, xp.where(below, vols[0, ...], vols[-1, ...]))
    # A falling wing levels off sooner, so that it keeps at least half of the last vol.
    reach = 1 / (2 / positive(xp, last - first) + xp.where(outward < 0, -2 * outward / edge, 0.0))
    decay = xp.exp(-2 * beyond / reach)
    found = vols[0, ...] + xp.sum(rises, axis=0) + outward * reach * (1 - decay) / (1 + decay)
    return xp.where(found < 0, 0.0, found)


def _bends(xp: Namespace, widths: Array, chords: Array, real: Array) -> Arrays:
    """The second derivative at the start and the end of each cell, by Thomas's algorithm."""
    zero = xp.zeros_like(chords[0, ...])
    factors, values = [zero], [zero]
    for i in range(1, widths.shape[0]):
        before, after = widths[i - 1, ...], widths[i, ...]
        inverse = xp.where(real[i, ...], 1 / (2 * (before + after) - before * factors[-1]), 0.0)
        factors.append(after * inverse)
        values.append((6 * (chords[i, ...] - chords[i - 1, ...]) - before * values[-1]) * inverse)
    bends = [zero]
    for factor, value in zip(factors[::-1], values[::-1], strict=True):
        bends.insert(0, value - factor * bends[0])
    return xp.stack(bends[:-1]), xp.stack(bends[1:])
