"""What merging an average's fixings may cost."""

from typing import NamedTuple

from asian_xp_backends import Array, Backend

from ..timeline import steps
from .rows import Rows, twice


class Losses(NamedTuple):
    bend: Array
    """The error at the money times the sum's deviation, and then times its square."""
    skew: Array
    most: Array
    """The size of all that is left out."""
    crowded: Array


def merging_error(backend: Backend, losses: Losses | None, deviation: Array) -> Array:
    """At the money, over scale, if the sum has this standard deviation."""
    xp = backend.xp
    if losses is None:
        return xp.zeros_like(deviation)
    deviation = xp.maximum(deviation, 1e-9)
    error = (losses.bend + losses.skew / deviation) / deviation
    return xp.where(losses.crowded, 1.0, xp.minimum(error, losses.most))


def losses_of(
    backend: Backend,
    rows: list[Rows],
    vols: list[Array],
    sizes: Array,
    misfits: Array,
    shocks: Array,
    times: Array,
) -> Losses:
    """A cell's line misses the bend that amounts fixing within it give to the sum's covariance with
    the log price. The constants bound what was seen against unmerged schedules."""
    xp = backend.xp
    exposed = xp.sum(sizes[:, None, :] * xp.abs(shocks), axis=0)
    changes = backend.running_sum(xp.abs(steps(backend, exposed)))
    bend = skew = most = xp.zeros_like(times[0, :])
    crowded = bend > 0
    for part, vol in zip(rows, vols, strict=True):
        if part.nodes.loss is None:
            continue
        centre, (reach, blur, full) = backend.constant((part.nodes.centre, part.nodes.loss))
        first, last = (
            backend.gather(changes, xp.minimum(backend.count_below(times, t), times.shape[0] - 1))
            for t in (centre - reach, centre + reach)
        )
        blur, drop = (twice(backend, part, table) for table in (blur, last - first))
        vol = xp.max(backend.constant(vol), axis=2)
        own = slice(part.first, part.first + part.length * len(part.asset.numbers))
        size, misfit = (xp.reshape(x[own, :], (-1, *blur.shape)) for x in (sizes, misfits))
        missed, left = blur * vol * drop, size * vol * vol * blur
        bend = bend + xp.sum(
            missed * (0.4 * left + 0.6 * misfit) + misfit * misfit * vol * vol * blur, axis=(0, 1)
        )
        skew = skew + xp.sum(0.13 * size * missed * missed, axis=(0, 1))
        most = most + xp.sum(left + misfit * vol * xp.sqrt(blur), axis=(0, 1))
        crowded = crowded | full
    return Losses(bend, skew, most, crowded)
