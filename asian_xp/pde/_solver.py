"""One solve of one tile: lower it, lay out its grids, march, and read the price."""

from typing import NamedTuple

from asian_xp_backends import Array, Arrays, Backend

from .._batches import Kind, Trade
from .._lowering.one_factor import OneFactorSum, one_factor_sum
from .._lowering.sums.one_path import legs_sum
from ..contracts import FloatingStrikeAsian
from ._grid import Grid, nodes, plan_grid, position
from ._merge import merged_profile, merging_error
from ._profile import Profile, exact_profile, skip_idle_start
from ._readout import LEVELS, Window, extrapolate, grid_error, interpolate, window
from ._stages import Stages, coefficients, moments, plan_stages

INTERVALS = 16
STAGES = 8


class _Refinement(NamedTuple):
    deviations: float
    """How far the grid reaches."""
    openness: float
    """See `plan_grid`. Finer grids can afford to suit the awkward case rather than the usual."""
    groups: int
    """The most that a schedule is merged into."""


_REFINEMENTS = {
    1: _Refinement(5.5, 0.02, 14),
    2: _Refinement(6.5, 0.06, 28),
    4: _Refinement(7.25, 0.25, 128),
    8: _Refinement(8.0, 1.0, 512),
    16: _Refinement(8.5, 1.0, 2048),
}
FINENESSES = tuple(_REFINEMENTS)


class Problem(NamedTuple):
    terms: OneFactorSum
    profile: Profile
    state: Array
    """The forward value of the call's payoff, over spot, were it always exercised."""


class Layout(NamedTuple):
    """Every choice that a solve makes. Derivatives hold it fixed, so they see no steps in it."""

    grid: Grid
    nodes: Arrays
    stages: Stages
    certain: Array
    """Where there is no time value."""
    model_error: Array
    size: Array
    """The sum of the magnitudes in the state, which sets its rounding error."""


class Readout(NamedTuple):
    solutions: Arrays
    place: Array
    inside: Array
    near: Window
    levels: Array
    """Time value on each grid, in its units."""


def lower(backend: Backend, trade: Trade, fineness: int) -> Problem:
    xp, by_legs = backend.xp, trade.kind() is Kind.LEGS
    terms = (legs_sum if by_legs else one_factor_sum)(backend, trade)
    periods = terms.lump.shape[0]
    groups = min(periods, _REFINEMENTS[fineness].groups)
    # Weights may hold padding, which must not cut a step in two.
    if terms.flow is None and (groups < periods or by_legs or trade.fixings.weights is not None):
        profile = merged_profile(backend, terms, groups)
    else:
        profile = exact_profile(backend, terms)
    if isinstance(trade.contract, FloatingStrikeAsian) and not by_legs:
        profile = skip_idle_start(backend, profile, terms.constant)
    return Problem(terms, profile, xp.sum(terms.amounts, axis=0) + terms.constant)


def signs(backend: Backend, problem: Problem) -> Arrays:
    """Where amounts have both signs, where the payoff has only one, and `Layout.size`."""
    xp = backend.xp
    terms, state = backend.constant((problem.terms, problem.state))
    amounts, constant = terms.amounts, terms.constant
    least, most = xp.min(amounts, axis=0), xp.max(amounts, axis=0)
    certain = ((least >= 0) & (constant >= 0)) | ((most <= 0) & (constant <= 0))
    return (least < 0) & (most > 0), certain, xp.abs(state - constant) + xp.abs(constant) + most


def lay_out(backend: Backend, problem: Problem, fineness: int) -> Layout:
    profile, (mixed, certain, size) = backend.constant(problem.profile), signs(backend, problem)
    sums = moments(backend, profile)
    grid = plan_grid(backend, sums, mixed, *_REFINEMENTS[fineness][:2])
    coarse, middle, fine = (INTERVALS * fineness * level for level in LEVELS)
    merged = profile.scatter is not None
    return Layout(
        grid=grid,
        nodes=nodes(backend, grid, (coarse, middle, fine)),
        stages=plan_stages(backend, profile, sums, STAGES * fineness),
        certain=certain | ~grid.moving,
        model_error=merging_error(backend, profile, sums.second) if merged else 0.0,
        size=size,
    )


def march(backend: Backend, problem: Problem, layout: Layout) -> Arrays:
    """The value of the call at every node of every level, today."""
    xp = backend.xp
    durations, centres, floors = coefficients(
        backend, problem.profile, layout.stages, layout.grid.scale, LEVELS
    )
    return tuple(
        backend.diffuse(states, xp.maximum(states, 0.0), (durations, centre, floors), level)
        for states, centre, level in zip(layout.nodes, centres, LEVELS, strict=True)
    )


def read(
    backend: Backend, problem: Problem, layout: Layout, solutions: Arrays, lag: Array | float = 0.0
) -> Readout:
    """`lag` is how far the layout's nodes have been moved up from the grid's."""
    xp = backend.xp
    # The bound keeps the square of an absurd strike finite.
    state = (problem.state - lag) / layout.grid.scale
    state = xp.where(state > 1e18, 1e18, xp.where(state < -1e18, -1e18, state))
    place = position(backend, layout.grid, state)
    inside = (xp.abs(place) < 1) & ~layout.certain
    near = window(backend, layout.nodes, solutions, xp.where(inside, place, 0.0), problem.state > 0)
    return Readout(
        solutions, place, inside, near, xp.where(inside, interpolate(backend, near), 0.0)
    )


def value(backend: Backend, problem: Problem, layout: Layout, readout: Readout) -> Array:
    xp = backend.xp
    terms, state = problem.terms, problem.state
    time_value = extrapolate(backend, readout.levels) * layout.grid.scale
    price = xp.where(time_value < 0, 0.0, time_value) + exercised(backend, problem) * state
    return terms.spot * terms.discount * price


def exercised(backend: Backend, problem: Problem) -> Array:
    """Intrinsic value over state. A put is the call less the forward, also at a state of zero."""
    return backend.xp.astype(problem.state > 0, problem.state.dtype) + (problem.terms.sign - 1) / 2


def errors(backend: Backend, problem: Problem, layout: Layout, readout: Readout) -> Arrays:
    """The parts of the error, over spot, that a finer solve would and would not shrink."""
    xp = backend.xp
    terms, grid = backend.constant(problem.terms), layout.grid
    solutions, place, inside, _, levels = backend.constant(readout)
    error = grid_error(backend, grid, layout.nodes, solutions, levels, place)
    # A time value below zero is floored, but shows that the error is at least so large.
    error = xp.maximum(error, -extrapolate(backend, levels)) * grid.scale
    error = xp.where(layout.certain, 0.0, error + layout.model_error)

    # Rounding walks at random through the steps, and extrapolation magnifies it.
    intervals = layout.nodes[-1].shape[0] - 1
    state = backend.constant(problem.state)
    carried = (2.0 * intervals) * (xp.abs(state) + grid.width * grid.scale)
    # Far out of the money the value is zero, however large the strike.
    summed = xp.where(terms.sign * state < -0.5 * layout.size, 0.0, 4 * layout.size)
    rounding = float(xp.finfo(error.dtype).eps) * (summed + xp.where(inside, carried, 0.0))
    return error * terms.discount, rounding * terms.discount
