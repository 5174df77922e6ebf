"""The option's value given the leading factors, which is exact in `Z`, and its mean over them."""

from typing import Any, NamedTuple

from asian_xp_backends import Array, Arrays, Backend

from .._fields import density, root
from .._lowering.conditioning import growth
from . import _rules
from ._direction import Split, dot
from ._guards import crosses_once

_REACH = 6.3
_MOST_PRODUCTS = 1 << 22
"""In one product of matrices, so that a team of a GPU's threads can take it."""
_TRIALS = 8
_COVER = 3.5
"""Standard errors, which with so few trials cover the truth 99% of the time."""


class Grid(NamedTuple):
    points: int
    """At most."""
    cells: int
    """Of the scan along `Z` at each point."""
    roots: int = 1
    """The most that are used. Any other counts as error."""


class Lattice(NamedTuple):
    points: int
    """A prime, in each trial."""
    cells: int
    roots: int


class _Given(NamedTuple):
    """Arrays are `(batch, points, terms)`, or `(batch, points)`."""

    amounts: Array
    chances: Array
    """Of exercise, with each term as numeraire."""
    extra: Array
    """What the other factors add, to first order."""
    doubt: Array


def on_sparse_grid(
    backend: Backend, given: Split, loadings: Array, rule: Grid, ratio: Array
) -> Arrays:
    """The mean and its error, where the sum crosses zero once. `ratio` is the series'."""
    xp, count = backend.xp, loadings.shape[2]
    table = backend.table(_rules.sparse_grid, loadings.dtype, count, rule.points)
    found = _at_points(backend, given, loadings, table[:, :count], rule)
    weights = table[:, count:]
    usual = backend.constant(found.chances[:, :1, :])
    sums = dot(xp, found.amounts, found.chances - usual) @ weights
    outermost = xp.sum(xp.abs(backend.constant(sums[:, 1:])), axis=1)
    # With one root the integrand is smooth, and the next terms are far below the outermost.
    fall = xp.where(
        crosses_once(backend, backend.constant(given)),
        xp.minimum(0.02 + 5 * ratio**2 + 200 * ratio**4, 2.0),
        2.0,
    )
    doubt = dot(xp, found.doubt, xp.abs(weights[:, 0]))
    return dot(xp, given.amounts, usual[:, 0, :]) + sums[:, 0], fall * outermost + doubt


def on_lattice(backend: Backend, given: Split, loadings: Array, rule: Lattice) -> Arrays:
    """The mean and its error, however the sum crosses zero.

    A reverse pass keeps all that it reads, so derivatives come from one trial of a small lattice.
    """
    xp, (_, terms, count), dtype = backend.xp, loadings.shape, loadings.dtype
    moves = backend.table(_rules.shifts, dtype, count, _TRIALS)
    widths = backend.table(_rules.widths, dtype, count)
    least, room = (
        1e-10 if dtype == xp.float64 else 1e-6,
        _MOST_PRODUCTS // (terms * max(rule.cells + 1, terms)),
    )
    few = min(rule.points, 2039 if room >= 2039 else 509)

    def sample(inputs: Any, cube: Array, move: Array) -> tuple[_Given, Array]:
        places = cube[:, :-1] + move
        places = xp.minimum(xp.maximum(places - xp.floor(places), least), 1 - least)
        normals = backend.normal_quantile(places)
        weights = cube[:, -1] * xp.exp(dot(xp, normals * normals, 1 - widths * widths) / 2)
        return _at_points(backend, inputs[0], inputs[1], normals * widths, rule, inputs[2]), weights

    def sums(found: _Given, weights: Array) -> Arrays:
        values = dot(xp, found.amounts, found.chances - usual) + found.extra
        return dot(xp, values, weights), dot(xp, found.doubt, weights), xp.sum(weights, axis=0)

    live = given, loadings, xp.expm1(given.rest - loadings @ loadings.mT)
    found, weights = sample(
        live, backend.table(_rules.lattice, dtype, count, few, few)[0, ...], moves[0, :]
    )
    # The mean of each amount is known, which makes it a control.
    usual = backend.constant((weights / xp.sum(weights, axis=0))[None, :] @ found.chances)
    total, _, weight = sums(found, weights)
    fixed, first = backend.constant((live, total / weight))
    parts = backend.table(_rules.lattice, dtype, count, rule.points, min(max(room, 64), 2048))
    zero = xp.zeros_like(first)

    def trial(totals: Arrays, move: Array) -> Arrays:
        def add(own: Arrays, cube: Array) -> Arrays:
            return tuple(a + b for a, b in zip(own, sums(*sample(fixed, cube, move)), strict=True))

        value, doubt, weight = backend.scan(add, (zero, zero, zero), parts)
        gap = value / weight - first
        return totals[0] + gap, totals[1] + gap * gap, totals[2] + doubt / weight

    gaps, squares, doubt = backend.scan(trial, (zero, zero, zero), moves)
    variance = (squares - gaps * gaps / _TRIALS) / (_TRIALS * (_TRIALS - 1))
    value = dot(xp, given.amounts, usual[:, 0, :]) + total / weight + gaps / _TRIALS
    return value, _COVER * root(xp, variance) + doubt / _TRIALS


def _at_points(
    backend: Backend,
    given: Split,
    loadings: Array,
    points: Array,
    rule: Grid | Lattice,
    excess: Array | None = None,
) -> _Given:
    """Scan along `Z` for the roots nearest the middle. `excess` is that of the other factors."""
    xp, slopes, cells = backend.xp, given.slopes[:, None, :], rule.cells
    logs = points @ loadings.mT - dot(xp, loadings, loadings)[:, None, :] / 2
    most = 300.0 if logs.dtype == xp.float64 else 30.0
    amounts = given.amounts[:, None, :] * xp.exp(xp.where(logs > most, most, logs))
    fixed, steep = backend.constant((amounts, slopes))
    low = xp.min(steep, axis=2) - _REACH
    width = (xp.max(steep, axis=2) + _REACH - low) / cells
    grid = low + width * xp.arange(cells + 1, dtype=logs.dtype)
    sums = fixed @ growth(xp, steep.mT, grid[:, None, :])
    inside = xp.astype(sums > 0, logs.dtype)
    changes = inside[:, :, 1:] - inside[:, :, :-1]
    # Not from zero, or rounding would choose between the edges of a symmetric region.
    nearness = xp.abs(changes) / (1 + xp.abs(grid[:, None, :-1] + 0.37 * width[:, :, None]))

    edges = []
    for _ in range(rule.roots):
        chosen = (nearness == xp.max(nearness, axis=2)[:, :, None]) & (nearness > 0)
        nearness, pick = xp.where(chosen, 0.0, nearness), xp.astype(chosen, logs.dtype)
        jump, start, before, after = (
            dot(xp, pick, part)
            for part in (changes, grid[:, None, :-1], sums[:, :, :-1], sums[:, :, 1:])
        )
        edges.append((jump, start, before / xp.where(jump == 0, 1.0, before - after)))

    leftmost, first, _ = edges[0]
    for jump, start, _ in edges[1:]:
        further = (jump != 0) & (start < first)
        leftmost, first = xp.where(further, jump, leftmost), xp.where(further, start, first)
    left = xp.where(leftmost == 0, inside[:, :, 0], (1 - leftmost) / 2)
    chances, taken = left[:, :, None], left[:, :, None]
    extra = doubt = xp.zeros_like(left)
    for jump, start, share in edges:
        z, terms, slope, step = _polish(
            backend, amounts, slopes, start, start + width, start + width * share
        )
        chances = chances + jump[:, :, None] * backend.normal_cdf(slopes - z[:, :, None])
        taken = taken + xp.where(
            grid[:, None, :] > (start + width / 2)[:, :, None], jump[:, :, None], 0.0
        )
        weight = xp.abs(jump) * density(xp, z)
        doubt = doubt + backend.constant(weight * xp.abs(slope) * step**4)
        if excess is not None:
            variance = dot(xp, terms @ excess, terms)
            bend, size = backend.constant(
                (xp.abs(dot(xp, terms, slopes * slopes)), xp.abs(variance))
            )
            # Where two roots meet, the slope is zero, and the bend takes its place.
            slope = xp.sqrt(slope * slope + bend * (xp.sqrt(size) + 1e-6 * bend) + 1e-30)
            added = weight * variance / (2 * slope)
            extra = extra + added
            doubt = doubt + backend.constant(xp.abs(added) * xp.minimum(xp.sqrt(size) / slope, 1.0))
    missed = dot(xp, xp.abs((inside - taken) * sums), (width * density(xp, grid))[:, None, :])
    return _Given(amounts, chances, extra, doubt + 2 * missed)


def _polish(
    backend: Backend, amounts: Array, slopes: Array, low: Array, high: Array, z: Array
) -> Arrays:
    """Two of Newton's steps, kept in the cell. Also the last one's terms, slope and length."""
    xp = backend.xp
    for own, steep in backend.constant((amounts, slopes)), (amounts, slopes):
        terms = own * growth(xp, steep, z[:, :, None])
        miss, slope = xp.sum(terms, axis=2), dot(xp, terms, steep)
        usable = xp.abs(miss) < xp.abs(slope) * (high - low)
        step = xp.where(usable, miss, 0.0) / xp.where(usable, slope, 1.0)
        z = z - step
        z = xp.where(z < low, low, xp.where(z > high, high, z))
    return z, terms, slope, step
