"""A `DenseSum` as a walk of one step, in which each term stands as an asset."""

import numpy as np

from asian_xp_backends import Array, Backend

from .._batches import Trade
from .._fields import diagonal, factorise, positive, root
from .._lowering.many_factors import LognormalSum
from .._lowering.sums import assets
from .._lowering.sums.dense import dense_sum


def as_walk(backend: Backend, trade: Trade, cuts: int) -> tuple[LognormalSum, Array]:
    """Also the error, over scale, that merging fixings may leave."""
    xp, trade = backend.xp, trade.widened(backend)
    terms = dense_sum(backend, trade, cuts)
    variance, (size, count) = terms.variances(backend)[:, None, :], terms.amounts.shape
    deviation = root(xp, variance)
    correlation = terms.covariance / positive(xp, deviation * deviation.mT)
    factor, correlation = factorise(backend, xp.where(diagonal(backend, count), 1.0, correlation))
    every = assets.assets_of(backend, trade)
    spots = xp.concat([assets.moving_spots(backend, asset) for asset in every]).mT
    powers = backend.table(_powers, variance.dtype, terms.owners, spots.shape[1])
    walk = LognormalSum(
        deviation=deviation,
        variance=variance,
        amounts=terms.amounts[:, None, :],
        factor=factor,
        correlation=correlation,
        constant=terms.constant,
        dates=xp.ones_like(terms.scale),
        scale=terms.scale,
        discount=terms.discount,
        spots=spots,
        moves=xp.broadcast_to(powers, (size, *powers.shape)),
    )
    return walk, terms.merging_error(backend)


def _powers(owners: tuple[tuple[int, int], ...], spots: int) -> np.ndarray:
    """`LognormalSum.moves`. Nothing reads its second half here."""
    pairs = np.array([*owners, (-1, -1)])
    return np.tile((pairs == np.arange(spots)[:, None, None]).any(axis=2), (2, 1))
