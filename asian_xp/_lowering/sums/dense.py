"""Any sum of averages of lognormal prices, as amounts and a covariance, with the batch first.

    price = scale * discount * E[(sum_i amount_i M_i + constant)^+]

Each `M_i` is lognormal with mean 1. A put's signs are in the amounts. The terms are the nodes of
`merging`, so the covariance of a long schedule's own fixings is never formed.
"""

from typing import NamedTuple

from asian_xp_backends import Array, Backend

from ..._batches import Trade
from ..._fields import root
from .correlation import correlation_of, jumps_of, picker, quanto_drifts
from .legs import legs_of
from .losses import Losses, losses_of, merging_error
from .rows import NO_ROW, collect, common_times, shocks_of, vols_of


class DenseSum(NamedTuple):
    amounts: Array
    """`(batch, terms)`."""
    covariance: Array
    """`(batch, terms, terms)`, of the logs."""
    constant: Array
    scale: Array
    discount: Array
    owners: tuple[tuple[int, int], ...]
    """For each term, the two assets whose spots it is in proportion to, with -1 for none."""
    losses: Losses | None
    """None if no fixings were merged."""

    def variances(self, backend: Backend) -> Array:
        xp, numbers = backend.xp, backend.xp.arange(self.amounts.shape[1])
        return xp.sum(xp.where(numbers[:, None] == numbers, self.covariance, 0.0), axis=2)

    def merging_error(self, backend: Backend) -> Array:
        """Over scale, for a method that has no better idea of the sum's deviation."""
        amounts, covariance = backend.constant((self.amounts[:, None, :], self.covariance))
        deviation = root(backend.xp, (amounts @ covariance @ amounts.mT)[:, 0, 0])
        return merging_error(backend, self.losses, deviation)


def dense_sum(backend: Backend, trade: Trade, cuts: int) -> DenseSum:
    """An average has about `cuts` cells, and one more for each roll that it might span."""
    xp, legs = backend.xp, legs_of(backend, trade)
    rows, misfits, terms, constant = collect(backend, legs, cuts)
    times, lengths, done = common_times(backend, rows)
    vols = [vols_of(backend, part, times) for part in rows]
    shocks = xp.concat(
        [shocks_of(backend, p, v, times, done) for p, v in zip(rows, vols, strict=True)]
    )
    paths = xp.permute_dims(shocks, (2, 0, 1))
    weighted = paths * lengths.mT[:, None, :]
    owners = tuple(k for part in rows for k in part.asset.numbers for _ in range(part.length))
    covariance, jumps = weighted @ paths.mT, jumps_of(backend, rows, owners)
    if (correlation := correlation_of(backend, legs, rows, owners)) is not None:
        covariance = covariance * correlation

    amounts = xp.concat([part.amounts for part in terms]).mT * (legs.sign / legs.scale)[:, None]
    pairs = tuple(pair for part in terms for pair in part.rows)
    sizes = xp.abs(backend.constant(amounts))
    if any(holding.fx for holding in legs.holdings):
        own, rate = (
            picker(backend, side, len(owners), sizes.dtype) for side in zip(*pairs, strict=True)
        )
        drifts = own @ quanto_drifts(backend, legs, rows, weighted, times)[:, :, None]
        logs = xp.sum((own @ covariance) * rate, axis=2) - drifts[:, :, 0]
        flags = tuple(part.forward for part in terms for _ in part.rows)
        logs = xp.where(backend.table(list, xp.bool, flags), 0.0, logs)
        if jumps is not None:
            logs = logs + xp.sum((own @ jumps) * rate, axis=2)
        amounts, both = amounts * xp.exp(logs), own + rate
        covariance = both @ (covariance if jumps is None else covariance + jumps) @ both.mT
        sizes = (sizes[:, None, :] @ both)[:, 0, :]
    elif jumps is not None:
        covariance = covariance + jumps

    losses = None
    if any(part.nodes.loss for part in rows):
        given = sizes.mT, xp.concat(misfits) / legs.scale, shocks, times
        losses = losses_of(backend, rows, vols, *backend.constant(given))
    named = tuple((_owner(owners, a), _owner(owners, b)) for a, b in pairs)
    constant = legs.sign * constant / legs.scale
    return DenseSum(amounts, covariance, constant, legs.scale, legs.discount, named, losses)


def _owner(owners: tuple[int, ...], row: int) -> int:
    return NO_ROW if row == NO_ROW else owners[row]
