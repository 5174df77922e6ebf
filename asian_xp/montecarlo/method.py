"""Monte Carlo on a sum of lognormals, for any contract. See docs/monte-carlo.md."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal

from asian_xp_backends import Array, Arrays, Backend, Task
from asian_xp_backends.sampling import LANES, Control, Sampling

from .._batches import BY_LEGS, Batch, Check, Feature, Kind, Trade, map_trades
from .._fields import Seed, above_zero, check_seed, flag, read_seed, whole_number
from .._lowering.sums.sizes import ample_cuts, count_terms, too_many_terms
from .._solving import BumpAndReprice, Calculation, KeptLayout, Method, Solution, method
from ..contracts import Discrete
from ..errors import InputError, warn, warning_about
from ..models import Affine
from . import _normal, _stepwise
from ._affine import pricing as affine
from ._affine.steps import jump_checks, refusal
from ._design_points import MOST_POINTS
from ._estimate import Diagnostics, Simulation, solve
from ._plan import most_leads

MAX_PATHS = 10**11
MAX_PATH_LENGTH = 500_000
"""Dates times assets."""
_CONTROLS = {None: Control.NONE, "geometric": Control.EXCHANGE, "conditioning": Control.REGION}
_GROWTH = 4
_WARNINGS = (
    "payoffs have tails too heavy for this many paths, because vol^2 * expiry is very large or "
    "the jumps are. Their prices and standard errors may be too low. Use more paths.",
    f"baskets have more than {MOST_POINTS} assets that could each carry them past a far strike, "
    "and paths are aimed at only that many. Their prices and standard errors may be too low. "
    "Use more paths, and compare several seeds.",
    "barrier options have Greeks that are largely noise, above all gamma and theta: see "
    "gamma_error. Use more paths, or PDE2D if it takes the model.",
)
"""For each flag of a `Diagnostics`."""


@method
class MonteCarlo(Method):
    """Simulation: a second route to almost any price, and the default for the largest baskets.

    It prices every Asian and basket option that has no early exercise, except under `CGMY` jumps.
    Its `.error` is the standard error. Apart from rounding, the same settings give the same price
    whatever the back end, the number of threads or the rest of the batch.

    Parameters
    ----------
    paths : int, default 65536
        The number of paths, from 4 to 1e11.
    seed : int or JAX PRNG key, default 0
        The seed of the random numbers, from 0 to `2**64 - 1`. A key or a JAX integer may be traced,
        and chooses the back end as any other input array does.
    control : str or None, default "conditioning"
        The control variate. With "conditioning", an option that is exercised on one normal variable
        is priced in closed form, and only the remainder is simulated. With "geometric", the payoff
        on geometric averages is subtracted. With None, there is no control. Under `Heston` and
        `Levy`, the control for either name is the payoff before its floor at zero.
    antithetic : bool, default False
        Whether half of the paths mirror the other half.
    sobol : bool, optional
        Whether a path's leading principal components come from scrambled Sobol points. By default
        they do if `control` is "conditioning". They serve only lognormal and normal prices
        with no barrier.
    tolerance : float, optional
        A standard error to reach, as a fraction of spot. For a basket, it is a fraction of the sum
        of the absolute values of the holdings. Contracts that miss it are run again with four
        times as many paths. It cannot be used under `jax.jit` or `jax.vmap`.
    max_paths : int, default 2**30
        The number of paths at which those reruns stop, with an `AccuracyWarning`.
    steps : int, optional
        The number of time steps in a continuous average, under local vol or under `Heston`, from 2
        to 100,000. By default it grows with `paths`, to keep the bias below the noise.

    Examples
    --------
    >>> option = ax.FixedStrikeAsian(strike=100.0, expiry=1.0, averaging=ax.Discrete.evenly(12, 1))
    >>> model = ax.BlackScholes(spot=100.0, rate=0.05, vol=0.3)
    >>> result = ax.price(option, model, ax.MonteCarlo(paths=10_000, seed=1))
    >>> print(result.value.round(2), result.error < 1e-3)
    8.47 True
    """

    paths: int = 65_536
    seed: Seed = 0
    control: Literal["conditioning", "geometric"] | None = "conditioning"
    antithetic: bool = False
    sobol: bool | None = None
    tolerance: float | None = None
    max_paths: int = 2**30
    steps: int | None = None

    _kinds = (Kind.FIXED, Kind.FLOATING, Kind.GEOMETRIC, Kind.BASKET, *BY_LEGS)
    _features = (Feature.LOCAL_VOL, Feature.STOCHASTIC_VOL, Feature.JUMPS, Feature.BARRIER)
    _ignores_padding = True

    def __post_init__(self) -> None:
        if (
            not (self.control is None or isinstance(self.control, str))
            or self.control not in _CONTROLS
        ):
            raise InputError(
                f'control must be "conditioning", "geometric" or None; got {self.control!r}.'
            )
        flag(self, "antithetic")
        whole_number(self, "paths", 4, MAX_PATHS)
        whole_number(self, "max_paths", 4, MAX_PATHS)
        check_seed(self)
        if self.sobol is not None:
            flag(self, "sobol")
        if self.tolerance is not None:
            above_zero(self, "tolerance")
        if self.steps is not None:
            whole_number(self, "steps", 2, 100_000)

    def _refusal(self, trade: Trade) -> str | None:
        scrambled = self.sobol and trade.features()
        text = "has no Sobol points for local vol or barriers" if scrambled else None
        if trade.kind() in (Kind.LEGS, Kind.FACTORS):
            text = too_many_terms(trade)
        if isinstance(trade.model, Affine):
            text = "has no Sobol points for stochastic vol or jumps" if self.sobol else None
            text = refusal(trade.model) or text
        return super()._refusal(trade) or text

    def _checks(self, batch: Batch) -> Iterable[Check]:
        contract, model, _ = batch.trade
        return jump_checks(model, contract.expiry) if isinstance(model, Affine) else ()

    def _run(self, batch: Batch, calculation: Calculation) -> Arrays:
        backend, trade, _ = batch
        keys = backend.round_keys(read_seed(self.seed))
        paths, results = self.paths, None
        while True:
            simulation = self._plan(paths)
            if trade.kind() in BY_LEGS:
                simulation = simulation._replace(cuts=ample_cuts(trade))
                terms = count_terms(trade, simulation.cuts)
                width = terms * (4 * most_leads(terms) + terms + 3 * trade.length())
            else:
                width = 4 * most_leads(trade.assets()) * path_length(trade, simulation.cuts)
            if trade.features():  # a tile's own blocks of paths are as large as suits a cache
                cuts = max(round(2 * paths**0.25), 8) if self.steps is None else simulation.cuts
                simulation, width = simulation._replace(cuts=cuts), 1 << 19
            settings = simulation, self.tolerance, calculation
            reversible = not (trade.features() or calculation.searches)
            task = Task(
                _solve_tile, settings, max(width, 16 * LANES), calculation.scalar, reversible
            )
            results = map_trades(batch, task, results and (results[-1], results), (keys,))
            *found, relative, wild, crowded, noisy, again = results
            if self.tolerance is not None and not backend.is_concrete(again):
                raise InputError(
                    "tolerance decides how long a simulation runs, which a JAX trace cannot. "
                    "Under jit or vmap, give MonteCarlo paths alone."
                )
            if self.tolerance is None or not backend.any(again) or paths >= self.max_paths:
                break
            paths = min(_GROWTH * paths, self.max_paths)
        if backend.is_concrete(again):
            self._warn(backend, Diagnostics(relative, wild, crowded, noisy), again)
        return tuple(found)

    def _plan(self, paths: int) -> Simulation:
        control = _CONTROLS[self.control]
        sobol = control == Control.REGION if self.sobol is None else self.sobol
        count = -(-paths // 2) if self.antithetic else paths
        # The bias falls as the square of the step. Only the sharpest estimates can see it.
        cuts = round(2 * paths**0.3) if control == Control.REGION else round(1.5 * paths**0.2)
        cuts = max(cuts, 8) if self.steps is None else -(-self.steps // 2)
        return Simulation(Sampling(count, self.antithetic, sobol, control), cuts)

    def _warn(self, backend: Backend, diagnostics: Diagnostics, again: Array) -> None:
        relative, *raised = diagnostics
        if backend.any(again):
            errors = backend.to_numpy(relative)[backend.to_numpy(again)]
            text = (
                f"{errors.size:,} of {again.shape[0]:,} prices miss the tolerance of "
                f"{self.tolerance:g} after {max(self.max_paths, self.paths):,} paths: the largest "
                f"standard error is {errors.max():.1e} of spot. Raise max_paths."
            )
            warn(warning_about(backend.to_numpy(again), text, missed=True))
        for flags, text in zip(raised, _WARNINGS, strict=True):
            if backend.any(flags):
                which = backend.to_numpy(flags)
                counted = f"{which.sum():,} of {which.size:,} {text}"
                warn(warning_about(which, counted))


def path_length(trade: Trade, cuts: int) -> int:
    averaging = trade.contract.averaging
    if isinstance(averaging, Discrete):
        dates: int = averaging.times.shape[-1]
    else:
        dates = 2 * (cuts + trade.length())
    check_path_length(dates, trade.assets())
    return (dates + 2) * trade.assets()


def check_path_length(dates: int, assets: int) -> None:
    if dates * assets > MAX_PATH_LENGTH:
        raise InputError(
            f"a path of {dates:,} dates for {assets:,} assets has {dates * assets:,} prices, and "
            f"the limit is {MAX_PATH_LENGTH:,}. Use fewer fixings or steps."
        )


def _solve_tile(backend: Backend, task: Task, trade: Trade, keys: Array) -> Arrays:
    """The results, the diagnostics, and whether to run again."""
    simulation, tolerance, calculation = task.settings

    def pricer(
        backend: Backend, trade: Trade, layout: KeptLayout = None, risk: bool = False
    ) -> Solution:
        if isinstance(trade.model, Affine):
            return affine.solve(backend, trade, simulation, keys, layout, risk)
        if trade.features():
            return _stepwise.solve(backend, trade, simulation, keys, layout, risk)
        if trade.kind() is Kind.NORMAL:
            return _normal.solve(backend, trade, simulation.sampling, keys)
        return solve(backend, trade, simulation, keys, risk)

    own = BumpAndReprice(pricer, 1e-2) if trade.features() else pricer
    results, (_, _, diagnostics, *_) = calculation(backend, trade, own)
    relative, wild, *_ = diagnostics
    again = backend.xp.zeros_like(wild) if tolerance is None else relative > tolerance
    return *results, *diagnostics, again
