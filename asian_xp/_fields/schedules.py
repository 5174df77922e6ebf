"""Fixing schedules: when two times are one, how long one may be, and evenly spaced ones."""

import numpy as np

from asian_xp_backends import Array, Backend

from ..errors import InputError, first_index
from .inputs import batch_shape, choose_backend, choose_float_type, is_plain
from .records import ArrayLike, Leaf, Plain, as_numbers

SAME_TIME = 1e-12
FLOAT32_SLACK = 5e-7
MAX_FIXINGS = 100_000


def slack(backend: Backend, time: Array) -> Array:
    """How far from `time` another may be and still be the same. Float32 rounding exceeds 1e-12."""
    xp = backend.xp
    return SAME_TIME if time.dtype == xp.float64 else SAME_TIME + FLOAT32_SLACK * xp.abs(time)


def check_count(name: str, count: float) -> None:
    if count > MAX_FIXINGS:
        raise InputError(
            f"{name} gives {count:,.0f} fixings, and the limit is {MAX_FIXINGS:,}. "
            "Use continuous averaging for a schedule this dense."
        )


def wrong_past_count(given: int) -> str:
    """What to say of times whose past does not match `past_fixings`, with `{}` for its count."""
    return (
        f"has {{:g}} in the past, but past_fixings has {given} along its last axis. Give one price "
        "for each negative time, even one of zero weight. A time of 0 is today's spot."
    )


def even_schedule(count: ArrayLike, start: ArrayLike, end: ArrayLike) -> tuple[Array, Array | None]:
    """Times, and weights if counts differ and short schedules need padding."""
    # In the usual case, the checks below would take as long as a price.
    if type(count) is int and (type(end) is float or type(end) is int):  # noqa: SIM102
        if type(start) in (float, int) and start == 0 <= end and 0 < count <= MAX_FIXINGS:
            return (float(end) * (np.arange(1, count + 1) / count)).view(Plain), None
    given = {"count": count, "start": start, "end": end}
    fields = [Leaf(name, as_numbers(name, value), 0) for name, value in given.items()]
    batch_shape(fields)
    counts = _whole_counts(fields[0])
    longest = int(counts.max(initial=1))

    backend = choose_backend(fields, None)
    xp, dtype = backend.xp, choose_float_type(backend, fields[1:])
    first, last = (backend.asarray(field.value, dtype)[..., None] for field in fields[1:])
    with backend.context():
        backwards = first > last + slack(backend, last)
    if backend.any(backwards):
        where = first_index(backend.to_numpy(backwards)[..., 0], " at index ")
        raise InputError(f"start is after end{where}. The order of arguments is count, end, start.")
    numbers = np.arange(1, longest + 1)
    fractions = backend.asarray(np.minimum(numbers / counts[..., None], 1.0), dtype)
    with backend.context():
        times = last * fractions
        if not (isinstance(start, float | int) and start == 0):
            # This form ends on `end` exactly. Rounding must not turn today into the past.
            times = times + first * (1 - fractions)
            rounding = (4 * float(xp.finfo(dtype).eps)) * xp.abs(first * (1 - fractions))
            times = xp.where(xp.abs(times) < rounding, 0.0, times)
    weights: Array = None
    if np.any(counts != longest):
        weights = (numbers <= counts[..., None]).astype(float).view(Plain)
    if all(is_plain(field.value) for field in fields[1:]) and isinstance(times, np.ndarray):
        times = times.view(Plain)
    return times, weights


def _whole_counts(field: Leaf) -> np.ndarray:
    backend = choose_backend([field], None)
    if not backend.is_concrete(field.value):
        raise InputError(
            "count sets the shape of the schedule, so it cannot be traced. "
            "Pass a Python number, or mark it static."
        )
    counts = np.asarray(backend.to_numpy(field.value), dtype=float)
    bad = ~(counts >= 1) | (counts != np.floor(counts))
    if bad.any():
        raise InputError(
            f"count{first_index(bad)} is {counts[bad][0]:g}, but must be a whole number, 1 or more."
        )
    check_count("count", counts.max(initial=1))
    return counts
