"""How the rows move together: across assets, along strips, and with exchange rates."""

from collections.abc import Callable

import numpy as np

from asian_xp_backends import Array, Backend, DType

from ..._fields import root
from ..one_factor import mean_decay
from . import assets
from .legs import Legs
from .rows import Rows, futures_of


def picker(backend: Backend, chosen: tuple[int, ...], count: int, dtype: DType) -> Array:
    """A matrix that picks rows by a product. A program leaves out its zeros and ones."""
    return backend.table(_ones_at, dtype, chosen, count)


def _ones_at(chosen: tuple[int, ...], count: int) -> np.ndarray:
    return np.asarray(np.array(chosen)[None, :, None] == np.arange(count))


def _by_rows(backend: Backend, matrices: Array, owners: tuple[int, ...]) -> Array:
    """From an entry for each pair of assets, one for each pair of rows."""
    if owners == tuple(range(count := matrices.shape[1])):
        return matrices
    choice = picker(backend, owners, count, matrices.dtype)
    return choice @ matrices @ choice.mT


def between_futures(
    backend: Backend, assets: Array | None, owners: tuple[int, ...], ends: Array, decays: Array
) -> Array:
    """Correlations, from those of the assets that own the futures. Their times and their strips'
    decays are `(batch, futures, 1)`. docs/commodities.md explains those between two strips."""
    xp = backend.xp
    apart = xp.exp(-decays * xp.maximum(ends - ends.mT, 0.0))
    apart = apart * apart.mT
    if assets is None or len(set(owners)) == 1:
        return apart
    earlier = xp.minimum(ends, ends.mT)
    both = (decays + decays.mT) * earlier
    shared = xp.exp(-both) + 2 * root(xp, decays * decays.mT) * earlier * mean_decay(xp, both)
    own = picker(backend, owners, max(owners) + 1, ends.dtype)
    return apart * xp.where(own @ own.mT > 0, 1.0, _by_rows(backend, assets, owners) * shared)


def correlation_of(
    backend: Backend, legs: Legs, rows: list[Rows], owners: tuple[int, ...]
) -> Array | None:
    """Of each pair of rows' shocks. None if they are all one."""
    if not any(part.asset.strip for part in rows):
        return None if legs.correlation is None else _by_rows(backend, legs.correlation, owners)
    ends = _of_strips(backend, rows, lambda part: _maturities(backend, part), 0.0)
    decays = _of_strips(
        backend, rows, lambda part: part.asset.strip and part.asset.strip.decay, 0.0
    )
    return between_futures(backend, legs.correlation, owners, ends, decays)


def jumps_of(backend: Backend, rows: list[Rows], owners: tuple[int, ...]) -> Array | None:
    """The covariance that `Shifts` adds to the rows."""
    xp, shifts = backend.xp, rows[0].asset.shifts
    if shifts is None:
        return None
    found = _by_rows(backend, xp.permute_dims(shifts.spot_covariance, (2, 0, 1)), owners)
    if not any(part.asset.strip for part in rows):
        return found

    def number(part: Rows) -> Array:
        return futures_of(backend, part) + part.asset.first_future

    numbers = _of_strips(backend, rows, lambda p: xp.astype(number(p), found.dtype), -1.0)
    own = _of_strips(
        backend, rows, lambda p: backend.gather(shifts.future_variances, number(p)), 0.0
    )
    return found + xp.where(numbers == numbers.mT, own, 0.0)


def quanto_drifts(
    backend: Backend, legs: Legs, rows: list[Rows], weighted: Array, times: Array
) -> Array:
    """`(batch, rows)`: what the payoff's measure takes from each log of a foreign price."""
    xp, found = backend.xp, []
    assert legs.correlation is not None
    rates = {h.asset.numbers.start: h.fx for h in legs.holdings if h.fx}
    for part in rows:
        own = weighted[:, part.first : part.first + part.length, :]
        if (fx := rates.get(number := part.asset.numbers.start)) is None:
            found.append(xp.zeros_like(own[:, :, 0]))
            continue
        drift = xp.sum(own * assets.vols(backend, fx, times)[0, ...].mT[:, None, :], axis=2)
        if part.asset.strip is not None:
            drift = drift * xp.exp(-part.asset.strip.decay * _maturities(backend, part)).mT
        found.append(drift * legs.correlation[:, number, fx.numbers.start, None])
    return xp.concat(found, axis=1)


def _of_strips(
    backend: Backend, rows: list[Rows], read: Callable[[Rows], Array], other: float
) -> Array:
    """`(batch, rows, 1)`: `read(part)` for the rows of strips, and `other` for the rest."""
    xp, like = backend.xp, rows[0].asset.expiry
    parts = [read(part) if part.asset.strip else xp.full_like(like, other) for part in rows]
    shapes = [(part.length * len(part.asset.numbers), like.shape[0]) for part in rows]
    return xp.concat(list(map(xp.broadcast_to, parts, shapes))).mT[:, :, None]


def _maturities(backend: Backend, part: Rows) -> Array:
    assert part.asset.strip is not None
    return backend.xp.maximum(
        backend.gather(part.asset.strip.times, futures_of(backend, part)), 0.0
    )
