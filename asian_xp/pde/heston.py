"""Vecer's equation with Heston's variance `v` as a second state. See docs/heston-and-jumps.md.

    u_t + v (q - z)^2 u_zz / 2 + correlation vol_of_vol v (q - z) u_zv + (v's generator) u = 0

The grid in `z`, the stages, the extrapolation and the read-out are those of the one-state solver.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from asian_xp_backends import Array, Arrays, Backend

from .._batches import Batch, Check, Feature, Kind, Trade
from .._lowering.affine import (
    LADDER,
    carrier,
    held,
    jump_growth,
    mean_variance,
    tails,
    variance_rate,
)
from .._lowering.one_factor import lower
from .._lowering.timeline import steps, timeline
from .._solving import AdaptiveMethod, Solution, SolveOptions, method
from ..models import Heston, MertonJumps
from . import _solver as solver
from ._grid import nodes, plan_grid
from ._jumps import jump_matrix
from ._profile import exact_profile
from ._readout import LEVELS, extrapolate, spread
from ._risk import spot_risk
from ._stages import Moments, coefficients, moments, plan_stages
from ._variance_grid import (
    VarianceGrid,
    at_variance,
    plan_variance,
    variance_bands,
    variance_nodes,
)


class _Sizes(NamedTuple):
    states: int
    """Intervals, for each unit of a level."""
    variances: int
    """Nodes, likewise."""
    stages: int


_SIZES = {
    2: _Sizes(16, 8, 12),
    3: _Sizes(24, 8, 20),
    5: _Sizes(32, 12, 32),
    8: _Sizes(48, 24, 60),
    12: _Sizes(80, 36, 100),
}
_MOST_JUMPS = 100
"""Jumps are taken explicitly, so the finest grid's steps must outnumber them."""


class _Layout(NamedTuple):
    state: solver.Layout
    variance: VarianceGrid


@method
class ADI(AdaptiveMethod):
    """Finite differences: the default for arithmetic averages under `Heston`.

    The states are Vecer's and the variance. Each time step is split into tridiagonal solves in
    alternating directions.

    Parameters
    ----------
    tolerance : float, default 1e-5
        The absolute error to aim for, as a fraction of spot. Grids are refined as for `PDE`.

    Examples
    --------
    >>> model = ax.Heston(spot=100.0, rate=0.05, variance=0.0625, reversion=2.0,
    ...                   long_variance=0.04, vol_of_vol=0.3, correlation=-0.6)
    >>> option = ax.FixedStrikeAsian(strike=105.0, expiry=1.0, averaging=ax.Discrete.evenly(4, 1))
    >>> print(ax.price(option, model, ax.ADI(tolerance=1e-6)).value.round(4))
    5.2237
    """

    tolerance: float = 1e-5

    _kinds = (Kind.FIXED, Kind.FLOATING)
    _features = (Feature.STOCHASTIC_VOL, Feature.JUMPS)
    _smooth = True
    _ignores_padding = True

    def _refusal(self, trade: Trade) -> str | None:
        if not isinstance(trade.model, Heston):
            return "prices only under Heston"
        return super()._refusal(trade)

    def _checks(self, batch: Batch) -> Iterator[Check]:
        if isinstance(jumps := batch.trade.affine.jumps, MertonJumps):
            count = jumps.intensity * batch.trade.contract.expiry
            text = (
                f"gives {{:g}} jumps by expiry, but ADI takes at most {_MOST_JUMPS}. "
                "Use MonteCarlo(), or count small jumps as variance."
            )
            yield Check("jumps.intensity", count > _MOST_JUMPS, count, text, 0)

    def _refinements(self, double: bool) -> tuple[int, ...]:
        return tuple(_SIZES)[self.tolerance < 1e-6 :] if double else (2, 3, 5, 8)

    def _width(self, trade: Trade, fineness: int) -> int:
        rows = _SIZES[fineness].states * LEVELS[-1]
        return rows * (2 * rows if trade.affine.jumps else rows // 2) + 8 * trade.length()

    def _solve(self, backend: Backend, trade: Trade, options: SolveOptions) -> Solution:
        xp, trade = backend.xp, trade.widened(backend, LADDER)
        model = trade.model
        assert isinstance(model, Heston)
        line = timeline(backend, carrier(xp, trade))
        terms = moved = lower(backend, trade.asian, line)
        if model.jumps:
            # Put the drift that pays for jumps in the amounts. The kink then stays on its node.
            fall = jump_growth(xp, model.jumps, model.spot[:1]) * line.times
            growth = None if line.growth is None else line.growth - steps(backend, fall)
            moved = lower(
                backend,
                trade.asian,
                line._replace(log_forward=line.log_forward - fall, growth=growth),
            )
        total, start = (xp.sum(own.amounts, axis=0) for own in (terms, moved))
        problem = solver.Problem(terms, exact_profile(backend, moved), total + terms.constant)
        kept = options.layout or self._lay_out(backend, problem, model, options.fineness)
        scale, lag = kept.state.grid.scale, total - start
        layout = kept.state._replace(nodes=tuple(z + lag / scale for z in kept.state.nodes))

        durations, centres, _ = coefficients(backend, problem.profile, layout.stages, scale, LEVELS)
        grids = [
            _Plane.of(backend, model, kept.variance, z, _SIZES[options.fineness].variances * level)
            for z, level in zip(kept.state.nodes, LEVELS, strict=True)
        ]
        planes = [
            grid.march(backend, grid.payoff(backend), durations, own, level)
            for grid, own, level in zip(grids, centres, LEVELS, strict=True)
        ]

        def read(planes: list[Array]) -> solver.Readout:
            lines = (
                at_variance(backend, kept.variance, grid.variances, plane, model.variance)
                for grid, plane in zip(grids, planes, strict=True)
            )
            return solver.read(backend, problem, layout, tuple(lines), lag)

        readout = read(planes)
        curable, rounding = _errors(backend, problem, layout, readout, self._tail(options.fineness))
        relative = curable + rounding
        found = Solution(
            value=solver.value(backend, problem, layout, readout),
            error=relative * backend.constant(terms.spot),
            diagnostics=(relative, (relative > self.tolerance) & (curable > rounding)),
            layout=kept,
            field_step=1e-5 if relative.dtype == xp.float64 else 3e-3,
        )
        if not options.risk:
            return found

        # One more short step, in which nothing fixes. Its jumps' drift is taken off the state.
        lapse = (1e-5 if relative.dtype == xp.float64 else 1e-2) * (line.times[-1:, :] + 1e-3)
        centre, risk = (start / scale)[None, None, :], spot_risk(backend, problem, layout, readout)
        later = read(
            [g.march(backend, u, lapse, centre, 1) for g, u in zip(grids, planes, strict=True)]
        )
        change = extrapolate(backend, later.levels - readout.levels) * scale / lapse[0, :]
        slope = terms.spot * terms.discount * change
        if model.jumps:
            delta = risk.held_delta + terms.discount * total * (1 - terms.sign) / 2  # the call's
            drift = jump_growth(xp, model.jumps, model.spot) * terms.spot * delta
            slope = slope - xp.where(readout.inside, drift, 0.0)
        return found._replace(risk=risk, time_slope=slope)

    def _tail(self, fineness: int) -> float:
        """The time value that may lie beyond the grid."""
        return 0.4 * min(self.tolerance, 1e-4) / fineness**2

    def _lay_out(
        self, backend: Backend, problem: solver.Problem, model: Heston, fineness: int
    ) -> _Layout:
        xp = backend.xp
        problem, model = backend.constant(problem), held(backend, model)
        life, clock = xp.sum(problem.profile.variance, axis=0), moments(backend, problem.profile)
        rate, diffusion = variance_rate(xp, model, life), mean_variance(xp, model, life)
        mixed, certain, size = solver.signs(backend, problem)
        grid = plan_grid(backend, Moments._make(rate * part for part in clock), mixed, 1, 0.1)
        far = xp.maximum(*tails(backend, model, life, self._tail(fineness)))
        reach = xp.log1p(xp.expm1(far) * grid.width / xp.sqrt(grid.variance))
        core = 0.35 * grid.core * xp.sqrt(xp.maximum(diffusion / xp.maximum(rate, 1e-30), 0.01))
        grid = grid._replace(core=core, stretch=xp.asinh(xp.maximum(reach / core, 1.0)))
        coarse, middle, fine = (_SIZES[fineness].states * level for level in LEVELS)
        layout = solver.Layout(
            grid=grid,
            nodes=nodes(backend, grid, (coarse, middle, fine)),
            stages=plan_stages(backend, problem.profile, clock, _SIZES[fineness].stages),
            certain=certain | ~grid.moving,
            model_error=0.0,
            size=size,
        )
        return _Layout(layout, plan_variance(backend, model, life))


def _errors(
    backend: Backend,
    problem: solver.Problem,
    layout: solver.Layout,
    readout: solver.Readout,
    tail: float,
) -> Arrays:
    """As `solver.errors`, with wider margins. Splitting leaves a term of third order, and near a
    correlation of -1 the solution has a front, which lowers the order further."""
    xp, grid, levels = backend.xp, layout.grid, backend.constant(readout.levels)
    no_layers = layout._replace(grid=grid._replace(variance=0 * grid.variance))
    curable, rounding = solver.errors(backend, problem, no_layers, readout)
    local = spread(*(levels[i, :] for i in range(len(LEVELS))))
    gain = xp.abs(extrapolate(backend, levels) - levels[-1, :])
    more = xp.where(layout.certain, 0.0, (1.5 * local + 0.012 * gain) * grid.scale + 0.3 * tail)
    return 2.5 * curable + more * backend.constant(problem.terms.discount), rounding


class _Plane(NamedTuple):
    """One level's grid. Values on it are `(states, batch, variances)`."""

    model: Heston
    states: Array
    variances: Array
    bands: Array

    @classmethod
    def of(
        cls, backend: Backend, model: Heston, grid: VarianceGrid, states: Array, count: int
    ) -> _Plane:
        variances = variance_nodes(backend, grid, count)
        return cls(model, states, variances, variance_bands(backend, model, grid, variances))

    def payoff(self, backend: Backend) -> Array:
        xp, shape = backend.xp, (*self.states.shape, self.variances.shape[0])
        return xp.broadcast_to(xp.maximum(self.states, 0.0)[:, :, None], shape)

    def march(
        self, backend: Backend, values: Array, durations: Array, centres: Array, substeps: int
    ) -> Array:
        xp, (model, *grid) = backend.xp, self
        if (jumps := model.jumps) is None:
            return backend.diffuse_plane(tuple(grid), values, (durations, centres), substeps)
        if centres.shape[1] > 1:  # each step has a centre, and so a matrix, of its own
            durations = xp.broadcast_to(durations[:, None, :] / substeps, centres.shape)
            durations = xp.reshape(durations, (-1, centres.shape[2]))
            centres, substeps = xp.reshape(centres, (durations.shape[0], 1, -1)), 1

        def stage(values: Array, duration: Array, centre: Array) -> Array:
            def advance(u: Array) -> tuple[Array]:
                mixing = jump_matrix(backend, jumps, self.states, centre[0, :])
                stages = duration[None, :], centre[None, :, :]
                return (backend.diffuse_plane(tuple(grid), u, stages, substeps, mixing),)

            return backend.when(duration >= 0, advance, values)[0]

        return backend.scan(stage, values, durations, centres)
