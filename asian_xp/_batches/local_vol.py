"""Local vol in a batch: the model as solvers see it, and its variance at any times and prices."""

from collections.abc import Hashable
from functools import partial

import numpy as np

from asian_xp_backends import Array, Arrays, Backend, DType

from .._fields import Numbers, NumbersOr, Record, record
from ..curves import LocalVolSurface, ZeroCurve
from ..errors import AccuracyWarning, InputError, warn
from ..models import LocalVol, VolFunction
from .breaks import SPAN, Breaks, find_breaks, is_narrow

_MOST_VOL = 1e3
_PAD = 1e-3
"""Added to variances before their ratio is taken, as one may be zero."""


@record
class ShiftedLocalVol(Record):
    """`vol` is zero, and is added to the `local` vol. So vega is taken as for any other model."""

    spot: Numbers
    rate: NumbersOr[ZeroCurve]
    vol: Numbers
    dividend: NumbersOr[ZeroCurve]
    local: LocalVolSurface | VolFunction
    breaks: Breaks | None = None


def shifted(backend: Backend, model: LocalVol, expiry: Array) -> ShiftedLocalVol:
    zero, local = backend.asarray(0.0, model.spot.dtype), model.vol
    times, doubt = backend.constant(model.breaks), zero
    if isinstance(local, VolFunction):
        samples = [_sample(backend, local, zero.dtype, np.geomspace(1e-3, 30, 12))]
        if found := _search(backend, local, expiry, model.spot):
            times, doubt = _joined(backend, times, found[0]), found[1]
        if times is not None and backend.is_concrete(times):  # an event may change in size alone
            edges = np.unique(backend.to_numpy(times))[:64]
            middles = np.round((edges[1:] + edges[:-1]) / 2, 9)
            samples.append(_sample(backend, local, zero.dtype, middles))
            _warn_of_events(backend, local, times, expiry, model.spot)
        local = VolFunction(function=local.function, samples=tuple(samples))
    breaks = None if times is None else Breaks._trusted(times=times, doubt=doubt)
    own = {"vol": zero, "local": local, "breaks": breaks}
    return ShiftedLocalVol._trusted(**vars(model) | own)


def _search(backend: Backend, function: VolFunction, expiry: Array, spot: Array) -> Arrays | None:
    with backend.context():
        return find_breaks(backend, partial(_variance, backend, function, spot.dtype), expiry, spot)


def _variance(
    backend: Backend, function: VolFunction, dtype: DType, times: Array, spots: Array
) -> Array:
    vols = backend.constant(backend.asarray(function(times[:, None], spots[:, None]), dtype))
    return backend.xp.broadcast_to(vols * vols, (times.shape[0], 1))[:, 0]


def _warn_of_events(
    backend: Backend, function: VolFunction, breaks: Array, expiry: Array, spot: Array
) -> None:
    """Of those that coarse and fine steps get wrong alike, so that `.error` misses them."""
    expiry, spot = backend.constant((expiry, spot))
    if not (backend.is_concrete(expiry) and backend.is_concrete(spot)):
        return

    def variance(*places: Array) -> Array:
        arrays = (backend.asarray(place, spot.dtype) for place in places)
        found = _variance(backend, function, spot.dtype, *arrays)
        return backend.to_numpy(found) if backend.is_concrete(found) else 0 * places[0]

    times, lives, spots = (backend.to_numpy(a).ravel() for a in (breaks, expiry, spot))
    times = np.unique(times[(times >= 0) & (times < lives.max(initial=0))])[:4096]
    if not (times.size and (spots := spots[np.isfinite(spots) & (spots > 0)]).size):
        return
    middles = (times + np.append(times[1:], times[-1])) / 2
    with backend.context():
        narrow = is_narrow(variance, times, spots.min() / SPAN, spots.max() * SPAN)
        capped = variance(middles, np.full_like(middles, spots[0])) > _MOST_VOL**2
    if narrow.any():
        text = (
            f"At time {times[narrow][0]:.6g} the vol changes suddenly in a narrow range of prices, "
            "so .error may be too small. Compare with PDE2D at a smaller tolerance."
        )
        warn(AccuracyWarning(text))
    if capped.any():
        text = (
            f"The vol just after time {times[capped][0]:.6g} is cut to {_MOST_VOL:g}, which is the "
            "limit, and .error leaves that out. Spread the event's variance over a longer time."
        )
        warn(AccuracyWarning(text))


def _joined(backend: Backend, named: Array | None, found: Array) -> Array:
    if named is None:
        return found
    found = backend.xp.broadcast_to(found, (*named.shape[:-1], *found.shape))
    return backend.xp.concat([named, found], axis=-1)


def _sample(backend: Backend, function: VolFunction, dtype: DType, when: Array) -> Hashable:
    # Tiles cut the batch up, so an array that the function keeps would be matched wrongly.
    advice = "vol must work elementwise on arrays of times and spots, with nothing but numbers"
    grids = np.meshgrid(np.append(when[when > 0], 1.0), np.geomspace(1e-3, 1e6, 90))
    times, spots = (backend.asarray(grid.reshape(-1, 1, 1), dtype) for grid in grids)
    with backend.context():
        try:
            vols = backend.asarray(function(times, spots), dtype)
        except (AttributeError, TypeError, ValueError) as error:
            raise InputError(
                f"{advice} besides. Use the back end's exp and where, and not math or if. "
                f"It raised: {error}"
            ) from error
    if tuple(vols.shape) not in ((), (1,), times.shape):
        raise InputError(f"{advice} besides. For a batch of vols, use a LocalVolSurface.")
    return backend.to_numpy(vols).tobytes() if backend.is_concrete(vols) else object()


def local_vol(backend: Backend, model: ShiftedLocalVol, times: Array, spots: Array) -> Array:
    """Times and spots are `(n, batch)` or broadcast to it, with a whole batch between them."""
    xp, local = backend.xp, model.local
    if isinstance(local, VolFunction):
        times, spots = xp.broadcast_arrays(times, spots)
        return backend.asarray(local.function(times, spots), spots.dtype) + xp.zeros_like(spots)
    row, later = _cell(backend, local.times, times)
    column, higher = _cell(backend, local.spots, spots)
    rows, columns = local.vols.shape[:2]
    table, corner = xp.reshape(local.vols, (rows * columns, -1)), row * columns + column

    def along_spot(index: Array) -> Array:
        low = backend.gather(table, index)
        return low + higher * (backend.gather(table, index + min(columns - 1, 1)) - low)

    early = along_spot(corner)
    return early + later * (along_spot(corner + columns * min(rows - 1, 1)) - early)


def local_variance(backend: Backend, model: ShiftedLocalVol, times: Array, spots: Array) -> Array:
    """Per year. It is capped, as some models have no bound near a price of zero."""
    vol = backend.xp.abs(local_vol(backend, model, times, spots) + model.vol)
    return backend.xp.where(vol > _MOST_VOL, _MOST_VOL, vol) ** 2


def time_scales(
    backend: Backend, model: ShiftedLocalVol, ends: Array, lengths: Array, spots: Array, count: int
) -> Array:
    """Each step's mean variance over that at its middle, from `count` samples at one spot. A vol
    that jumps in time would otherwise be wrong for half a step, on coarse and fine grids alike."""
    xp, (rows, batch) = backend.xp, ends.shape
    shares = (xp.arange(count, dtype=ends.dtype)[:, None, None] + 0.5) / count
    times, prices = xp.broadcast_arrays(ends - lengths * shares, spots)
    samples = local_variance(backend, model, *(xp.reshape(a, (-1, batch)) for a in (times, prices)))
    mean = xp.sum(xp.reshape(samples, (count, rows, batch)), axis=0) / count
    return (mean + _PAD) / (local_variance(backend, model, ends - lengths / 2, spots) + _PAD)


def step_variance(
    backend: Backend, model: ShiftedLocalVol, end: Array, length: Array, scale: Array, spots: Array
) -> Array:
    """Over one step, with its entry of `time_scales`."""
    middle = local_variance(backend, model, (end - length / 2)[None, :], spots)
    variance = scale * middle + (scale - 1) * _PAD
    return length * backend.xp.where(variance < 0, 0.0, variance)


def _cell(backend: Backend, nodes: Array, places: Array) -> Arrays:
    """The node before each place, and the fraction of the way to the next."""
    xp = backend.xp
    if nodes.shape[0] == 1:
        return xp.zeros_like(places, dtype=xp.int32), xp.zeros_like(places)
    places = xp.broadcast_to(places, (places.shape[0], max(places.shape[1], nodes.shape[1])))
    index = xp.astype(xp.maximum(backend.count_below(nodes[:-1, :], places) - 1, 0), xp.int32)
    low = backend.gather(nodes, index)
    gap = backend.gather(nodes, index + 1) - low
    fraction = (places - low) / xp.where(gap > 0, gap, 1.0)
    return index, xp.where(fraction < 0, 0.0, xp.where(fraction > 1, 1.0, fraction))
