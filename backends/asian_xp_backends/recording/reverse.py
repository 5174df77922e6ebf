"""Derivatives, as a pass back over a program.

The rules are array code like a solver's. Run on the steps' values, they give a gradient at once.
Run on the steps of a reusable recording, they lengthen its program. There are rules for what
solvers use, and any other operation raises an error rather than lose a derivative.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

from ..array_types import Array, Arrays, Namespace
from ..sampling import LANES, PathwiseSums
from .recorder import Pullbacks, Recorder, Step, UnrecordableError, each, steps_to, value_of


def gradients(
    recorder: Recorder, function: Callable[..., Any], inputs: Arrays, fixed: Any
) -> tuple[Any, Arrays]:
    """`Backend.gradients`."""
    recording = recorder.xp
    roots = tuple(recording.copy(array, live=True) for array in inputs)
    results = function(recorder, roots, recorder.constant(fixed))
    backend: Any = recorder if recording.reusable else recording.inner
    read: Callable[[Any], Any] = (lambda step: step) if recording.reusable else value_of
    xp, steps = backend.xp, steps_to(results[:1], live=True)
    found = {results[0].born: xp.ones_like(read(results[0]))}
    while steps:  # emptied as it goes, to free memory
        step = steps.pop()
        if step.born > roots[-1].born and step.born in found:
            for source, part in _pull(backend, step, found.pop(step.born), read):
                part = _sum_to(xp, part, source.shape)
                found[source.born] = found[source.born] + part if source.born in found else part
        if not recording.reusable:
            step.operands = ()
    slopes = tuple(found.get(root.born, xp.zeros_like(read(root))) for root in roots)
    return (
        recorder.constant((results, slopes))
        if recording.reusable
        else (each(read, results), slopes)
    )


def _pull(
    backend: Pullbacks, step: Step, gradient: Array, read: Callable[[Any], Any]
) -> Iterator[tuple[Step, Array]]:
    """Each live operand, with its share of the step's gradient."""
    given = backend, gradient, read(step), *map(read, step.operands)
    together = _TOGETHER[step.op](*given, **step.options) if step.op in _TOGETHER else None
    rules = _RULES.get(step.op, ())
    for i, source in enumerate(step.operands):
        if type(source) is not Step or not source.live or step.op in _FLAT:
            continue
        part = together[i] if together else rules[i](*given, **step.options) if rules[i:] else None
        if part is None:
            raise UnrecordableError(f"there is no derivative rule for operand {i} of {step.op}")
        yield source, part


def _sum_to(xp: Namespace, gradient: Array, shape: tuple[int, ...]) -> Array:
    """Undo broadcasting."""
    if gradient.shape == shape:
        return gradient
    padded = (1,) * (gradient.ndim - len(shape)) + shape
    axes = tuple(i for i, length in enumerate(padded) if length == 1)
    return xp.reshape(xp.sum(gradient, axis=axes), shape)


def _larger(backend: Pullbacks, gradient: Array, this: Array, other: Array) -> Array:
    """A tie shares the gradient, as in JAX."""
    xp = backend.xp
    return xp.where(this > other, gradient, xp.where(this == other, gradient / 2, 0.0))


def _sum(backend: Pullbacks, gradient: Array, _: Array, x: Array, axis: Any) -> Array:
    axes = [i % x.ndim for i in (axis if isinstance(axis, tuple) else (axis,))]
    shape = tuple(1 if i in axes else length for i, length in enumerate(x.shape))
    return backend.xp.broadcast_to(backend.xp.reshape(gradient, shape), x.shape)


def _cholesky(backend: Pullbacks, gradient: Array, factor: Array, _: Array) -> Array:
    xp = backend.xp
    inverse, product = xp.linalg.inv(factor), factor.mT @ gradient
    return inverse.mT @ (xp.tril(product) + xp.tril(product, k=-1).mT) @ inverse / 2


def _concat(backend: Pullbacks, gradient: Array, _: Array, *parts: Array, axis: int) -> Arrays:
    ends = itertools.accumulate((part.shape[axis] for part in parts), initial=0)
    before = [slice(None)] * (axis % gradient.ndim)
    return tuple(gradient[(*before, slice(*span), ...)] for span in itertools.pairwise(ends))


def _diffuse(backend: Pullbacks, gradient: Array, _: Array, *given: Array, substeps: int) -> Arrays:
    return None, None, *backend.diffuse_pullback(gradient, given[0], given[1], given[2:], substeps)


def _simulate(backend: Pullbacks, gradient: Array, *_: Array, slopes: PathwiseSums) -> Arrays:
    xp = backend.xp
    mean = xp.sum(gradient, axis=1) / LANES
    return tuple(xp.reshape(mean, (-1,) + (1,) * (s.ndim - 1)) * s for s in slopes.first)


# A rule takes the back end, the gradient, the result and the operands. There is one an operand.
_RULES: dict[str, tuple[Callable[..., Array], ...]] = {
    "add": (lambda b, g, y, u, v: g, lambda b, g, y, u, v: g),
    "sub": (lambda b, g, y, u, v: g, lambda b, g, y, u, v: -g),
    "mul": (lambda b, g, y, u, v: g * v, lambda b, g, y, u, v: g * u),
    "truediv": (lambda b, g, y, u, v: g / v, lambda b, g, y, u, v: -g * y / v),
    "matmul": (lambda b, g, y, u, v: g @ v.mT, lambda b, g, y, u, v: u.mT @ g),
    "pow": (lambda b, g, y, u, v: g * v * u ** (v - 1),),
    "maximum": (
        lambda b, g, y, u, v: _larger(b, g, u, v),
        lambda b, g, y, u, v: _larger(b, g, v, u),
    ),
    "minimum": (
        lambda b, g, y, u, v: _larger(b, g, v, u),
        lambda b, g, y, u, v: _larger(b, g, u, v),
    ),
    "where": (
        lambda *_: None,
        lambda b, g, y, flags, u, v: b.xp.where(flags, g, 0.0),
        lambda b, g, y, flags, u, v: b.xp.where(flags, 0.0, g),
    ),
    "neg": (lambda b, g, y, x: -g,),
    "abs": (lambda b, g, y, x: g * b.xp.sign(x),),
    "sqrt": (lambda b, g, y, x: g * (0.5 / y),),
    "exp": (lambda b, g, y, x: g * y,),
    "expm1": (lambda b, g, y, x: g * (y + 1),),
    "log": (lambda b, g, y, x: g / x,),
    "log1p": (lambda b, g, y, x: g / (1 + x),),
    "asinh": (lambda b, g, y, x: g / b.xp.sqrt(1 + x * x),),
    "sin": (lambda b, g, y, x: g * b.xp.cos(x),),
    "cos": (lambda b, g, y, x: -g * b.xp.sin(x),),
    "atan2": (
        lambda b, g, y, u, v: g * v / (u * u + v * v),
        lambda b, g, y, u, v: -g * u / (u * u + v * v),
    ),
    "normal_cdf": (lambda b, g, y, x: g * b.xp.exp(-0.5 * x * x) / math.sqrt(2 * math.pi),),
    "sum": (_sum,),
    "running_sum": (lambda b, g, y, x: b.running_sum(g[::-1, :])[::-1, :],),
    "gather": (lambda b, g, y, x, rows: b.scatter_add(g, rows, x.shape[0]),),
    "getitem": (lambda b, g, y, x, key: b.embed(g, key, x.shape),),
    "broadcast_to": (lambda b, g, y, x, shape: g,),
    "reshape": (lambda b, g, y, x, shape: b.xp.reshape(g, x.shape),),
    "expand_dims": (lambda b, g, y, x, axis: b.xp.reshape(g, x.shape),),
    "permute_dims": (
        lambda b, g, y, x, axes: b.xp.permute_dims(g, tuple(map(axes.index, range(x.ndim)))),
    ),
    "cholesky": (_cholesky,),
}
_TOGETHER: dict[str, Callable[..., Arrays]] = {
    "concat": _concat,
    "diffuse": _diffuse,
    "simulate": _simulate,
}
_FLAT = ("ceil", "floor", "sign")
