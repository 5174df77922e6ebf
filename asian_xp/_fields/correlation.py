"""Correlation matrices: how far one may be from valid, and its Cholesky factor."""

from asian_xp_backends import Array, Arrays, Backend, DType, Namespace

from .arrays import positive

# Below this eigenvalue, derivatives through the factor are too noisy, and at zero infinite.
_NEARLY_SINGULAR = 1e-3
_FEW_ASSETS = 12


def allowance(xp: Namespace, dtype: DType, assets: int) -> float:
    """How far rounding, in arithmetic or in a file, may take a valid matrix."""
    return max(1e-10, _rounding(xp, dtype, assets))


def _rounding(xp: Namespace, dtype: DType, assets: int) -> float:
    return 2 * (assets + 4) * float(xp.finfo(dtype).eps)


def diagonal(backend: Backend, assets: int) -> Array:
    return backend.xp.arange(assets)[:, None] == backend.xp.arange(assets)


def as_matrices(backend: Backend, correlation: Array, assets: int) -> Array:
    """A tile's correlation as symmetric `(batch, assets, assets)` matrices."""
    xp = backend.xp
    if correlation.ndim == 1:
        pairs = correlation[:, None, None]
    else:
        given = xp.permute_dims(correlation, (2, 0, 1))
        pairs = (given + given.mT) / 2
    return xp.where(diagonal(backend, assets), 1.0, pairs)


def smallest_eigenvalue(backend: Backend, matrices: Array) -> Array:
    """Of finite symmetric matrices on the last two axes. It has no derivative."""
    return backend.xp.linalg.eigvalsh(backend.constant(matrices))[..., 0]


def has_eigenvalue_below(backend: Backend, matrices: Array, least: Array, limit: float) -> Array:
    """`least < limit`. Small matrices are eliminated, since a program has no eigenvalues."""
    xp, assets = backend.xp, matrices.shape[-1]
    if assets > _FEW_ASSETS:
        return least < limit
    rest = xp.where(diagonal(backend, assets), matrices - limit, matrices)
    below = rest[..., 0, 0] <= 0
    for _ in range(assets - 1):
        row = rest[..., :1, 1:] / positive(xp, rest[..., :1, :1])
        rest = rest[..., 1:, 1:] - rest[..., 1:, :1] * row
        below = below | (rest[..., 0, 0] <= 0)
    return below


def factorise(backend: Backend, matrices: Array) -> Arrays:
    """The lower factor, and the matrices. In each pair, just one keeps its derivative."""
    xp, assets = backend.xp, matrices.shape[-1]
    ones = diagonal(backend, assets)
    least = smallest_eigenvalue(backend, matrices)[:, None, None]
    fragile, fixed = least < _NEARLY_SINGULAR, backend.constant(matrices)

    # A singular matrix is moved by rounding's worth, and the columns that this adds are dropped.
    margin = 4 * _rounding(xp, matrices.dtype, assets)
    shift = xp.where(least < margin, margin - least, 0.0)
    moved = xp.where(fragile, fixed, matrices) / (1 + shift)
    factor = xp.linalg.cholesky(xp.where(ones, 1.0, moved))
    pivots = backend.constant(xp.sum(xp.where(ones, factor * factor, 0.0), axis=1))[:, None, :]
    return xp.where(pivots < 16 * shift, 0.0, factor), xp.where(fragile, matrices, fixed)
