"""The leading factors of a covariance, found with no eigensolver, whose derivative can be NaN."""

from asian_xp_backends import Array, Arrays, Backend

from .._lowering.conditioning import growth
from ._direction import Split, dot, product, uneven

_POWERS = 3


def leading_factors(backend: Backend, given: Split, count: int) -> Array:
    """`(batch, terms, count)`: the logs' loadings on independent standard normals.

    Each normal is a weighted sum of the logs, and derivatives hold its weights still.
    """
    weights = _weights(backend, backend.constant(given), count)
    loadings = given.rest @ weights
    # The normals' covariance is the identity, and this is its inverse root to second order.
    gram = weights.mT @ loadings
    once = loadings @ gram
    return 1.875 * loadings - 1.25 * once + 0.375 * (once @ gram)


def _weights(backend: Backend, given: Split, count: int) -> Array:
    """By power iteration and deflation, with each term counted by its size."""
    xp, (amounts, slopes, rest, root, _), dtype = backend.xp, given, given.root.dtype
    terms = amounts.shape[1]
    sizes = xp.abs(amounts) * (
        growth(xp, slopes, xp.minimum(xp.maximum(root, -3.0), 3.0)[:, None]) + 0.5
    )
    own = xp.astype(xp.arange(terms)[:, None] == xp.arange(terms), dtype)
    ties = sizes * (1 + 1e-3 * backend.table(uneven, dtype, terms))
    whole = dot(xp, sizes, dot(xp, rest, own) + slopes * slopes)
    least = (1e-11 if dtype == xp.float64 else 1e-5) * whole + 1e-30
    numbers = xp.arange(count, dtype=dtype)

    def extract(state: Arrays, number: Array) -> Arrays:
        rest, weights, loadings = state
        variances = dot(xp, rest, own) * ties
        largest = xp.max(variances, axis=1)[:, None]
        some = largest > least[:, None]
        vector = xp.astype(some & (variances == largest), dtype)
        for _ in range(_POWERS):
            vector = sizes * product(rest, vector) / xp.where(some, largest, 1.0)
        loading = product(rest, vector)
        variance = dot(xp, vector, loading)[:, None]
        some = some & (variance > 0)
        scale = xp.where(some, 1 / xp.sqrt(xp.where(some, variance, 1.0)), 0.0)
        weight = (vector - product(weights, product(loadings.mT, vector))) * scale
        loading, place = (loading * scale)[:, :, None], xp.astype(numbers == number, dtype)
        return (
            rest - loading * loading.mT,
            weights + weight[:, :, None] * place,
            loadings + loading * place,
        )

    none = xp.zeros_like(amounts)[:, :, None] * xp.zeros_like(numbers)
    return backend.scan(extract, (rest, none, none), numbers)[1]
