"""Cut a profile's periods into stages. Each level of the solver divides a stage evenly."""

from typing import NamedTuple

from asian_xp_backends import Array, Arrays, Backend

from .._fields import positive, widen
from ._profile import Profile, remaining


class Moments(NamedTuple):
    """Integrals over variance time, per period, where `q` is the amount still to fix."""

    variance: Array
    first: Array
    """Of `q`."""
    second: Array
    """Of `q^2`: the variance that reaches the kink."""
    fourth: Array


class Stages(NamedTuple):
    """`(stages, batch)` arrays. A stage runs from `begin` through `length` of its period."""

    period: Array
    begin: Array
    length: Array
    active: Array


def moments(backend: Backend, profile: Profile) -> Moments:
    variance = profile.variance
    if profile.slope is None:
        square = profile.level * profile.level
        second = square * variance
        return Moments(variance, profile.level * variance, second, square * second)
    early, late = (remaining(backend, profile, 0.5 + side * 12**-0.5) for side in (-1, 1))  # Gauss
    first = (early + late) * variance / 2
    early, late, half = early * early, late * late, variance / 2
    return Moments(variance, first, (early + late) * half, (early * early + late * late) * half)


def plan_stages(backend: Backend, profile: Profile, sums: Moments, target: int) -> Stages:
    """About `target` stages, or one a period if that is more, graded towards the payoff's kink.

    The kink is as wide as the root of the variance that has reached it, so half the stages are
    shared out by the growth of that width, and half by time.
    """
    xp = backend.xp
    variance = profile.variance
    reached = backend.running_sum(sums.second)
    before = xp.abs(reached - sums.second)
    width = xp.sqrt(reached)
    # The floors keep float32 from overflowing at a vol of almost nothing.
    per_width = (target / 2) / xp.maximum(width[-1, :], 1e-30)
    per_time = (target / 2) / xp.maximum(xp.sum(variance, axis=0), 1e-30)
    # The odd offset keeps round shares clear of the step, where rounding would decide.
    counts = xp.ceil((width - xp.sqrt(before)) * per_width + variance * per_time - 0.2371)
    counts = xp.maximum(counts, xp.astype(profile.kept | (variance > 0), counts.dtype))
    ends = backend.running_sum(counts)

    # Within a period, grade as if the amount kept its first value.
    opening = profile.level * profile.level * variance
    if profile.slope is not None:
        before = before + 1e-3 * xp.abs(sums.second - opening)
    root, grown = xp.sqrt(before), xp.sqrt(before + opening)
    grading = (grown - root) / positive(xp, grown + root)

    periods = variance.shape[0]
    number = xp.arange(backend.bound(ends[-1, :], target + periods), dtype=variance.dtype)
    number = widen(backend, number[:, None] + 0.5, variance.shape[1])
    period = backend.count_below(ends, number)
    active = period < periods
    period = xp.where(active, period, 0)
    count = positive(xp, backend.gather(counts, period))
    middle = xp.where(active, 1 - (backend.gather(ends, period) - number) / count, 0.5)
    bend = backend.gather(grading, period)
    # The stage's ends, `middle -/+ 1 / (2 count)`, are mapped by `t - bend t (1 - t)`.
    start = middle - 0.5 / count
    begin = start * (1 - bend * (1 - start))
    length = (1 - bend * (1 - 2 * middle)) / count
    return Stages(period, begin, length, active)


def coefficients(
    backend: Backend, profile: Profile, stages: Stages, scale: Array, levels: tuple[int, ...]
) -> tuple[Array, Arrays, Array]:
    """Durations, each level's centres, and floors, as `Backend.diffuse` takes them."""
    xp = backend.xp
    part = profile._replace(kept=None).map(lambda rows: backend.gather(rows, stages.period))
    durations = xp.where(stages.active, part.variance * stages.length, -1.0)
    floors = xp.zeros_like(durations) if part.scatter is None else part.scatter / (scale * scale)
    if part.slope is None:
        return durations, ((part.level / scale)[:, None, :],) * len(levels), floors

    offsets = backend.table(_step_middles, durations.dtype, levels)
    fraction = stages.begin[:, None, :] + stages.length[:, None, :] * offsets
    part = part.map(lambda rows: rows[:, None, :])
    centres = remaining(backend, part, fraction) / scale
    starts = [sum(levels[:i]) for i in range(len(levels))]
    each = tuple(centres[:, at : at + count, :] for at, count in zip(starts, levels, strict=True))
    return durations, each, floors


def _step_middles(levels: tuple[int, ...]) -> list[list[float]]:
    return [[(step + 0.5) / count] for count in levels for step in range(count)]
