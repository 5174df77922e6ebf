"""What solvers may ask of a back end, beyond the array API standard, in five jobs.

Each job has a file of the same name in every back end's folder. The one in `portable/` is its
definition. The others override that for speed, never for meaning. Solver arrays carry the batch on
their last axis, where a length of 1 stands for "the same for the whole batch".
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import ClassVar, Protocol, TypeAlias, TypeVar

import numpy as np

from .array_types import Array, Arrays, DType, Namespace
from .sampling import DrawLayout, PathProblem, PathSums, Sampling
from .tasks import Task

Update: TypeAlias = tuple[Array, Arrays] | None
T = TypeVar("T")


class BackendUnavailableError(RuntimeError):
    """A back end cannot run on this machine. The message says what is missing.

    Examples
    --------
    >>> option = ax.FixedStrikeAsian(strike=100.0, expiry=1.0)
    >>> model = ax.BlackScholes(spot=100.0, rate=0.15, vol=0.3)
    >>> try:
    ...     result = ax.price(option, model, backend="cupy")
    ... except ax.BackendUnavailableError:
    ...     result = ax.price(option, model, backend="numpy")
    >>> round(float(result.value), 3)
    10.21
    """


class ArrayOperations(Protocol):
    """Moving and reading arrays, and the operations that the standard lacks or does slowly."""

    def asarray(self, value: Array, dtype: DType = None) -> Array:
        """Put a number or any library's array on this back end's device."""

    def to_numpy(self, array: Array) -> np.ndarray:
        """Copy to the host, for messages and files."""

    def table(self, build: Callable[..., object], dtype: DType, *settings: Hashable) -> Array:
        """The constants `build(*settings)`, sent to the device once. Do not write to them."""

    def context(self) -> AbstractContextManager[object]:
        """Hold this while computing. Callers check results, so overflow need not warn."""

    def is_concrete(self, array: Array) -> bool:
        """Whether Python may read the values."""

    def worker(self, arrays: Iterable[Array]) -> Backend:
        """This back end, or a quicker one that can read these arrays where they are."""

    def holder(self, arrays: Iterable[Array], more: Callable[[], int]) -> Backend:
        """This back end, or if these arrays and `more()` numbers would not fit on its device,
        one that keeps them on the host and sends a tile at a time."""

    def delivered(self, results: Arrays) -> Arrays:
        """A holder's results, on the device if they fit there."""

    def explained(
        self, bad: Array, explain: Callable[..., str], settings: Hashable, arrays: Arrays
    ) -> Array:
        """Traced flags, marked so that a debugger which finds one set can say why. It calls
        `explain(settings, bad, arrays)`, with their values as NumPy arrays."""

    def any(self, flags: Array) -> bool:
        """Whether any flag is known to be set, which no traced one is. On a GPU this waits."""

    def running_sum(self, array: Array) -> Array:
        """`cumulative_sum` down a 2-D array, which NumPy and XLA do slowly along that axis."""

    def gather(self, table: Array, rows: Array) -> Array:
        """`table[rows[..., b], b]`, for rows within range. A table of one column serves all."""

    def count_below(self, table: Array, values: Array) -> Array:
        """How many entries of the ascending column `table[:, b]` are below `values[i, b]`."""

    def normal_cdf(self, x: Array) -> Array:
        """The standard normal distribution function, accurate in the tails too."""


class Tiles(Protocol):
    """Running a solver: over tiles of a batch, compiled, and with loops that JAX can trace."""

    def map_tiles(
        self, task: Task, tables: Arrays, shared: Arrays = (), update: Update = None
    ) -> Arrays:
        """Run `task` on a few rows of `tables` at a time, and join its results by rows.

        A table with one row goes whole to every tile, as the `shared` arrays do. `update` is a
        mask of the rows to solve, and the earlier results that the other rows keep.
        """

    def attempt(self, task: Task, values: Sequence[Array]) -> Arrays | None:
        """A task's results for one row of float64 values, with no axis of rows, from one program
        that takes `any` to be false. None if it was not, or if there is no such program."""

    def pads(self, rows: int, recorded: bool) -> bool:
        """Whether a batch had better pad its schedules, so that similar ones share a program."""

    def compiled(self, function: Callable[..., T], settings: Hashable, *arguments: object) -> T:
        """Call `function(self, settings, *arguments)`, compiled once per hashable `settings`."""

    def scan(self, step: Callable[..., T], state: T, *sequences: Array) -> T:
        """Fold `step(state, *items)` along the first axis of the sequences."""

    def history(self, step: Callable[..., Arrays], state: Arrays, *sequences: Array) -> Arrays:
        """As `scan`, but each array of the state after every step, along a new first axis."""

    def repeat(
        self, step: Callable[[T], T], state: T, going: Callable[[T], Array], limit: int
    ) -> T:
        """Apply `step` up to `limit` times, while any of `going(state)` is true."""

    def when(self, needed: Array, function: Callable[..., Arrays], *arrays: Array) -> Arrays:
        """Apply `function`, which may be skipped if no element of `needed` is true."""

    def bound(self, counts: Array, limit: int) -> int:
        """A number from `max(counts)` to `limit`, as low as is known without waiting."""


class Derivatives(Protocol):
    """Reverse passes, and what a solver tells them."""

    def gradients(
        self, function: Callable[..., T], inputs: Arrays, fixed: object
    ) -> tuple[T, Arrays]:
        """The results of `function(backend, inputs, fixed)`, and the first's summed gradient.

        The function must use the back end that it is given, and no arrays but its arguments.
        """

    def constant(self, arrays: T) -> T:
        """The same array, or nested tuples of them, with no derivative."""

    def watched(self, array: Array, notice: Callable[[], None]) -> Array:
        """The same array. `notice` is called if a derivative is taken through it."""

    def recomputed(self, function: Callable[..., T]) -> Callable[..., T]:
        """`function`, whose inner arrays a reverse pass works out again rather than keeps."""

    def implicit_root(self, residual: Callable[[Array], Array], found: Array) -> Array:
        """`found`, with the derivatives that it has as an elementwise root of `residual`."""

    def larger(self, first: Array, second: Array) -> Array:
        """The maximum. Its derivative passes from one to the other by a `soft_step`."""

    def heaviside(self, y: Array, bandwidth: Array) -> Array:
        """1 where `y` is above zero. Its derivative is the kernel that spreads a kink."""


class Marches(Protocol):
    """Time steps on grids. Two-state grids are `(rows, batch, columns)`."""

    def diffuse(self, nodes: Array, values: Array, stages: Arrays, substeps: int) -> Array:
        """March `u_t = ((x - centre)^2 + floor) u_xx / 2` by Crank-Nicolson, ends held.

        `nodes` and `values` are `(n, batch)`. `stages` holds durations, centres and floors, and
        each stage is cut into `substeps` equal steps. Durations and floors are `(stages, batch)`.
        Centres are `(stages, substeps, batch)`, or `(stages, 1, batch)` if they are constant in
        each stage. No batch axis broadcasts. A negative duration marks padding, which is skipped.
        """

    def diffuse_plane(
        self, grid: Arrays, values: Array, stages: Arrays, substeps: int, mixing: Array = None
    ) -> Array:
        """March `u_t = y (x - centre)^2 u_xx / 2 + (centre - x) (C u)_x + B u + mixing @ u`, by
        Hundsdorfer and Verwer's splitting. The ends in `x` have no derivatives in it.

        `grid` holds `x` as `(n, batch)`, `y` as `(m, batch)`, and the bands of `B` and `C`, which
        act along `y`, as `(2, 3, m, batch)`. `values` is `(n, batch, m)`. `stages` holds durations
        and centres, as for `diffuse`. `mixing` is `(batch, n, n)`, and is taken explicitly.
        """

    def solve_tridiagonal(self, lower: Array, diagonal: Array, upper: Array, rhs: Array) -> Array:
        """Solve one diagonally dominant system per column. All four arrays are `(n, batch)`;
        or the bands are `(n, batch, 1)`, and are shared along the last axis of `rhs`.

        `lower[0]` and `upper[-1]` lie outside the matrix and must be zero.
        """

    def relax(self, mass: Array, matrix: Array, values: Array, weights: Array) -> Array:
        """From zero, `total = solve(matrix, mass @ (total + weight * values))` for each weight.

        The matrices are `(3, n, batch)` bands, shared along the last axis of `values`.
        """

    def resample(self, nodes: Array, values: Array, places: Array, shifts: Array) -> Array:
        """`values[i, b, :]`, known at ascending `nodes[b, :]`, at `places[b, :] + shifts[i, b]`.

        The polynomial is through three nodes on each side, or as many as both sides have, and is
        the end cell's line beyond the ends. There are at least six nodes. Nothing broadcasts.
        """

    def interpolate(self, table: Array, places: Array, points: int) -> Array:
        """Each row of a 2-D table at the fractional indices in that row of `places`.

        The polynomial is through the nearest `points` entries, an even number, and runs on past
        the ends. Either array may have one row for all.
        """

    def convolve(self, values: Array, exponent: Arrays, times: Array) -> Array:
        """Multiply the real FFT of each row by `exp(time * exponent)`, and give the result as the
        coefficients of a `spline`. `exponent` is a real and an imaginary part, and `times` is
        `(rows,)`. The rows' length is a power of two, from 8 up. Nothing broadcasts."""

    def spline(self, table: Array, places: Array) -> Array:
        """The periodic quintic B-spline whose coefficients are a row of the table, at the
        fractional indices in that row of `places`. Those run from 0 to the row's length."""

    def soft_step(self, gap: Array) -> Array:
        """The step at `gap = 0`, spread over four rows by the cubic interpolation kernel.

        Summed against anything smooth it has a fourth-order error, wherever the edge falls.
        """


class Paths(Protocol):
    """Random paths. A seed gives the same ones on every back end."""

    @property
    def block_elements(self) -> int:
        """The size that a simulation's temporaries should have."""

    def key_words(self, seed: Array) -> Array:
        """The high and low words of the library's own type of random key. Others pass through."""

    def round_keys(self, seed: int | Array) -> Array:
        """`sampling.round_keys`. A traced seed is an integer scalar, or its high and low words."""

    def draws(
        self, keys: Array, first: Array, rounds: int, layout: DrawLayout, dtype: DType
    ) -> Array:
        """The layout's rows, with a column for each path of `rounds` rounds from `first` on."""

    def sum_over_paths(
        self,
        terms: Callable[[Array, Array], Arrays],
        zeros: Arrays,
        keys: Array,
        layout: DrawLayout,
        sampling: Sampling,
        most: int,
    ) -> Arrays:
        """Add up `terms(draws, used)` over blocks of at most `most` rounds. `used` marks the paths
        that count, since the last block may run past the samples asked for."""

    def simulate(self, problem: PathProblem, sampling: Sampling) -> PathSums:
        """Sample the walks, as `sampling.py` describes. The lanes' totals, added up, have
        derivatives."""

    def normal_quantile(self, p: Array) -> Array:
        """The inverse of `normal_cdf`, for `p` from 1e-10 to 1 less that."""


@dataclass(frozen=True)
class Backend(ArrayOperations, Tiles, Derivatives, Marches, Paths):
    """An array API namespace `xp` on one device, with all five jobs."""

    xp: Namespace
    device: Hashable = None

    name: ClassVar[str] = "portable"

    def describe(self) -> str:
        """Versions and hardware, in a line."""
        return f"{self.xp.__name__}, portable code"
