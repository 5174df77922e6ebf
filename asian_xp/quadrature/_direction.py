"""Choose the one normal variable, `Z`, that is integrated exactly. Arrays have the batch first."""

from typing import NamedTuple

import numpy as np

from asian_xp_backends import Array, Arrays, Backend, Namespace

from .._fields import positive
from .._lowering.conditioning import REACH, growth
from .._lowering.sums.dense import DenseSum

_TURNS = 3


class Split(NamedTuple):
    """The constant is one more term, under a numeraire that lies among the terms."""

    amounts: Array
    """`(batch, terms)`, as the slopes are."""
    slopes: Array
    """Of each term's log on `Z`."""
    rest: Array
    """The covariance of the logs, given `Z`."""
    root: Array
    """`(batch,)`: where the sum's mean, given `Z`, is zero."""
    found: Array
    """Whether it is zero there, or else the root is out of reach."""


def product(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[:, :, None])[:, :, 0]


def dot(xp: Namespace, first: Array, second: Array) -> Array:
    return xp.sum(first * second, axis=-1)


def uneven(count: int) -> np.ndarray:
    """Numbers from 1 to 2 that no symmetry of a contract makes equal."""
    return 1 + np.arange(count) * 0.6180339887498949 % 1


def split(backend: Backend, terms: DenseSum) -> Split:
    """`Z` lies along the sum's gradient at its root, where the rest then has no linear effect."""
    xp, none = backend.xp, backend.xp.zeros_like(terms.amounts)[:, :, None]
    amounts = xp.concat([terms.amounts, terms.constant[:, None]], axis=1)
    covariance = xp.concat([terms.covariance, none], axis=2)
    covariance = xp.concat([covariance, xp.zeros_like(amounts)[:, None, :]], axis=1)
    weights, shares, root = _search(backend, *backend.constant((amounts, covariance)))

    shared = product(covariance, shares)
    lift = shared - dot(xp, shares, shared)[:, None] / 2
    _, slopes = _unit(xp, weights, product(covariance, weights))
    shift = dot(xp, shares, slopes)
    slopes, root = slopes - shift[:, None], root - backend.constant(shift)
    rest = (
        covariance - lift[:, :, None] - lift[:, None, :] - slopes[:, :, None] * slopes[:, None, :]
    )
    # The last step has derivatives, which are those of the root.
    before = _newton(xp, *backend.constant((amounts, slopes)), root)[0]
    root = _newton(xp, amounts, slopes, before)[0]
    return Split(amounts, slopes, rest, root, _settled(backend, amounts, slopes, root))


def _settled(backend: Backend, *given: Array) -> Array:
    xp, (amounts, slopes, root) = backend.xp, backend.constant(given)
    terms = amounts * growth(xp, slopes, root[:, None])
    precision = 1e-5 if root.dtype == xp.float64 else 1e-3
    return xp.abs(xp.sum(terms, axis=1)) < precision * xp.abs(dot(xp, terms, slopes))


def _search(backend: Backend, amounts: Array, covariance: Array) -> Arrays:
    """The weights of the logs in `Z` and in the numeraire, and the root."""
    xp, dtype = backend.xp, amounts.dtype
    # Where the gradient cancels, as in a perfect hedge, this leaves some direction that does not.
    nudge = backend.table(uneven, dtype, amounts.shape[1]) * (1e-5 if dtype == xp.float64 else 3e-3)

    def along(weights: Array) -> Arrays:
        weights = weights + nudge * xp.abs(weights)
        return _unit(xp, weights, product(covariance, weights))

    def turn(state: Arrays, pace: Array) -> Arrays:
        weights, slopes, root, _ = state
        root, _ = _newton(xp, amounts, slopes, root)
        shares = _shares(xp, amounts * growth(xp, slopes, root[:, None]))
        new, moved = along(shares)
        # A spread's turns would overshoot, and opposite ones cancel.
        pace = xp.where(dot(xp, new, slopes) > 0.9, pace, 0.45)[:, None]
        mixed = _unit(xp, weights + pace * (new - weights), slopes + pace * (moved - slopes))
        return *mixed, root, shares

    start = *along(amounts), xp.zeros_like(amounts[:, 0]), amounts
    paces = backend.table(list, dtype, (1.0, *[0.8] * (_TURNS - 1)))
    weights, _, root, shares = backend.scan(turn, start, paces)
    sizes = xp.abs(shares)
    return weights, sizes / positive(xp, xp.sum(sizes, axis=1))[:, None], root


def _unit(xp: Namespace, weights: Array, slopes: Array) -> Arrays:
    variance = dot(xp, weights, slopes)
    some = variance > 1e-30
    scale = xp.where(some, 1 / xp.sqrt(xp.where(some, variance, 1.0)), 0.0)[:, None]
    return weights * scale, slopes * scale


def _sides(xp: Namespace, terms: Array) -> Arrays:
    gets, tiny = xp.where(terms > 0, terms, 0.0), 1e-100 if terms.dtype == xp.float64 else 1e-18
    gives = gets - terms
    return gets, gives, xp.sum(gets, axis=1) + tiny, xp.sum(gives, axis=1) + tiny


def _shares(xp: Namespace, terms: Array) -> Array:
    """Each term's share of what is received, or less its share of what is paid."""
    gets, gives, get, give = _sides(xp, terms)
    return gets * (1 / get)[:, None] - gives * (1 / give)[:, None]


def _newton(xp: Namespace, amounts: Array, slopes: Array, z: Array) -> Arrays:
    """One step on the log of what is received over what is paid, which is nearly linear."""
    gets, gives, get, give = _sides(xp, amounts * growth(xp, slopes, z[:, None]))
    miss, slope = xp.log(get / give), dot(xp, gets, slopes) / get - dot(xp, gives, slopes) / give
    usable = xp.abs(miss) < 1e6 * xp.abs(slope)
    z = z - xp.where(usable, miss, 0.0) / xp.where(usable, slope, 1.0)
    return xp.where(z > REACH, REACH, xp.where(z < -REACH, -REACH, z)), miss
