"""A program for one row of a batch, as a table of scalar instructions.

Here an array is a NumPy array of instruction numbers. So NumPy does the slices, reshapes and joins
once, and they leave no instruction. Flags and indices are held as floats, like everything else.
Nothing in the table is particular to a CPU.
"""

import enum
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..array_types import Array, DType
from .recorder import KNOWN, Step, UnrecordableError, steps_to

MOST_INSTRUCTIONS = 1 << 19
_ZERO, _ONE = 0, 1
"""The first two instructions make these numbers."""


class Op(enum.IntEnum):
    """An instruction is `(op, a, b, c, n)`. `a`, `b` and `c` are the earlier ones that it reads."""

    ADD, SUBTRACT, MULTIPLY, DIVIDE, LESS, LESS_EQUAL, EQUAL, MAXIMUM, MINIMUM, ATAN2 = range(10)
    WHERE, ABS, FLOOR, SQRT, EXP, EXPM1, LOG, LOG1P, SINH, ASINH = range(10, 20)
    SIN, COS, NORMAL_CDF = range(20, 23)
    # Constant `n`, column `n` of the input, and `a` as column `n` of the output.
    CONSTANT, INPUT, OUTPUT = range(23, 26)
    # `a` as the next kernel's argument `n`, after `b`; and result `n` of kernel `a`.
    PUT, GET = range(26, 28)
    # Kernels. `a` is the last PUT, and row `n` of `Instructions.sizes` describes the arguments.
    GATHER, SCATTER_ADD, COUNT_BELOW, ARGSORT, DIFFUSE, DIFFUSE_PULLBACK = range(28, 34)


class Size(enum.IntEnum):
    """The lengths of some of a kernel's arguments and of its results, and `diffuse`'s substeps."""

    FIRST, THIRD, FOURTH, LAST, RESULTS, SUBSTEPS = range(6)


class Instructions(NamedTuple):
    table: np.ndarray
    constants: np.ndarray
    sizes: np.ndarray
    """A row for each call of a kernel, with the columns of `Size`."""
    results: tuple[tuple[tuple[int, ...], DType], ...]
    """The shape and type of each, for one row."""


def lower(inputs: Sequence[Step], results: Sequence[Step]) -> Instructions:
    """The inputs' elements are the columns of the input in order, and likewise for the results."""
    out, numbers, column = _Listing(), {}, 0
    for step in inputs:
        columns = np.arange(column, column := column + step.value.size).reshape(step.shape)
        numbers[step.born] = out.emit(Op.INPUT, n=columns)

    def read(item: Any) -> Array:
        if type(item) is not Step:
            return out.constant(item)
        if item.born not in numbers:
            numbers[item.born] = out.constant(item.value)
        return numbers[item.born]

    for step in steps_to(results):
        if step.born in numbers or step.op == KNOWN:
            continue
        if step.op not in _RULES:
            raise UnrecordableError(f"there is no instruction for {step.op}")
        arrays = _ARRAYS.get(step.op, len(step.operands))
        given = *map(read, step.operands[:arrays]), *step.operands[arrays:]
        numbers[step.born] = _RULES[step.op](out, *given, **step.options)
    found = np.concatenate([np.ravel(read(step)) for step in results])
    out.emit(Op.OUTPUT, found, n=np.arange(found.size))
    return Instructions(
        np.concatenate(out.blocks),
        np.array(list(out.constants)),
        np.array(out.sizes, np.intp).reshape(-1, len(Size)),
        tuple((step.shape[1:], step.dtype) for step in results),
    )


class _Listing:
    def __init__(self) -> None:
        self.blocks: list[np.ndarray] = []
        self.constants: dict[float, int] = {}
        self.sizes: list[tuple[int, ...]] = []
        self.count = 0
        self.constant([0.0, 1.0])

    def emit(self, op: Op, a: Array = 0, b: Array = 0, c: Array = 0, n: Array = 0) -> Array:
        shape = np.broadcast(a, b, c, n).shape
        first, self.count = self.count, self.count + math.prod(shape)
        if self.count > MOST_INSTRUCTIONS:
            raise UnrecordableError("the program is too long")
        block = np.empty((*shape, 5), np.int32)
        block[..., 0], block[..., 1], block[..., 2], block[..., 3], block[..., 4] = op, a, b, c, n
        self.blocks.append(block.reshape(-1, 5))
        return np.arange(first, self.count).reshape(shape)

    def constant(self, value: Array) -> Array:
        known, array = self.constants, np.asarray(value, float)
        numbers = array.ravel().tolist()
        if fresh := [x for x in dict.fromkeys(numbers) if x not in known]:
            made = self.emit(Op.CONSTANT, n=np.arange(len(known), len(known) + len(fresh)))
            known.update(zip(fresh, made.tolist(), strict=True))
        return np.array([known[x] for x in numbers], int).reshape(array.shape)

    def unless(self, plain: Array, answer: Array, op: Op, a: Array, b: Array) -> Array:
        """Emit `op`, except where `plain` is true and `answer` is the result already.

        A reverse pass is full of sums with zero, and of products with zero or one.
        """
        if not plain.any():
            return self.emit(op, a, b)
        found, a, b, needed = np.broadcast_arrays(answer, a, b, ~plain)
        found = found.copy()
        found[needed] = self.emit(op, a[needed], b[needed])
        return found

    def add(self, a: Array, b: Array) -> Array:
        return self.unless((a == _ZERO) | (b == _ZERO), np.maximum(a, b), Op.ADD, a, b)

    def multiply(self, a: Array, b: Array) -> Array:
        low = np.minimum(a, b)
        return self.unless(low <= _ONE, low * np.maximum(a, b), Op.MULTIPLY, a, b)

    def negative(self, a: Array) -> Array:
        return self.multiply(a, self.constant(-1.0))

    def accumulate(self, op: Op, items: Array, n: Array = 0) -> Array:
        """Down the first axis, each result and the next item make the next result."""
        later = self.count + np.arange(items[1:].size).reshape(items[1:].shape)
        found = np.concatenate([items[:1], later])
        self.emit(op, items[1:], found[:-1], n=n)
        return found

    def reduce(self, op: Op, x: Array, axis: Any) -> Array:
        axes = axis if isinstance(axis, tuple) else (axis,)
        items = np.moveaxis(x, axes, range(len(axes)))
        items = items.reshape(math.prod(items.shape[: len(axes)]), *items.shape[len(axes) :])
        return self.accumulate(op, items)[-1] if len(items) else np.zeros(items.shape[1:], int)

    def kernel(self, op: Op, shape: tuple[int, ...], *arrays: Array, substeps: int = 0) -> Array:
        items = np.concatenate([[_ZERO], *map(np.ravel, arrays)])
        last = self.accumulate(Op.PUT, items, np.arange(items.size - 1))[-1]
        first, _, third, fourth, *_ = *(array.size for array in arrays), 0, 0, 0
        self.sizes.append((first, third, fourth, arrays[-1].size, math.prod(shape), substeps))
        done = self.emit(op, last, n=len(self.sizes) - 1)
        return self.emit(Op.GET, done, n=np.arange(math.prod(shape)).reshape(shape))


def _each(op: Op) -> Callable[..., Array]:
    return lambda out, *arrays: out.emit(op, *arrays)


def _along(op: Op) -> Callable[..., Array]:
    return lambda out, x, axis: out.reduce(op, x, axis)


def _moved(move: Callable[..., Array]) -> Callable[..., Array]:
    return lambda out, *given, **options: move(*given, **options)


def _power(out: _Listing, x: Array, power: Any) -> Array:
    if not isinstance(power, int) or power < 0:
        raise UnrecordableError("there is no instruction for such a power")
    return functools.reduce(out.multiply, [x] * power, np.full_like(x, _ONE))


def _astype(out: _Listing, x: Array, dtype: DType) -> Array:
    """Solvers make indices of whole numbers alone."""
    return _RULES["ne"](out, x, _ZERO) if dtype == np.bool else x


def _embed(_: _Listing, values: Array, key: Any, shape: tuple[int, ...]) -> Array:
    whole = np.full(shape, _ZERO)
    whole[key] = values
    return whole


def _matmul(out: _Listing, left: Array, right: Array) -> Array:
    """Term by term, so that products with a known zero or one leave no instruction."""
    terms = (
        out.multiply(left[..., k, None], right[..., None, k, :]) for k in range(left.shape[-1])
    )
    if left.size * right.shape[-1] > MOST_INSTRUCTIONS:
        raise UnrecordableError("the program is too long")
    return functools.reduce(out.add, terms)


def _pullback(out: _Listing, *arrays: Array, substeps: int) -> list[Array]:
    stages = arrays[2:5]
    ends = np.cumsum([stage.size for stage in stages])
    found = out.kernel(Op.DIFFUSE_PULLBACK, (ends[-1],), *arrays, substeps=substeps)
    return [p.reshape(s.shape) for p, s in zip(np.split(found, ends[:-1]), stages, strict=True)]


_RULES: dict[str, Callable[..., Array]] = {
    **{op.name.lower(): _each(op) for op in Op if Op.MAXIMUM <= op <= Op.NORMAL_CDF},
    "add": _Listing.add,
    "sub": lambda out, a, b: out.unless(b == _ZERO, a, Op.SUBTRACT, a, b),
    "mul": _Listing.multiply,
    "truediv": _each(Op.DIVIDE),
    "neg": _Listing.negative,
    "pow": _power,
    "lt": _each(Op.LESS),
    "le": _each(Op.LESS_EQUAL),
    "gt": lambda out, a, b: out.emit(Op.LESS, b, a),
    "ge": lambda out, a, b: out.emit(Op.LESS_EQUAL, b, a),
    "eq": _each(Op.EQUAL),
    "ne": lambda out, a, b: out.emit(Op.SUBTRACT, _ONE, out.emit(Op.EQUAL, a, b)),
    "and": _Listing.multiply,
    "or": _each(Op.MAXIMUM),
    "invert": lambda out, x: out.emit(Op.SUBTRACT, _ONE, x),
    "isfinite": lambda out, x: out.emit(Op.EQUAL, out.emit(Op.SUBTRACT, x, x), _ZERO),
    "ceil": lambda out, x: out.negative(out.emit(Op.FLOOR, out.negative(x))),
    "sign": lambda out, x: out.emit(
        Op.SUBTRACT, out.emit(Op.LESS, _ZERO, x), out.emit(Op.LESS, x, _ZERO)
    ),
    "astype": _astype,
    "sum": _along(Op.ADD),
    "max": _along(Op.MAXIMUM),
    "min": _along(Op.MINIMUM),
    "any": _along(Op.MAXIMUM),
    "running_sum": lambda out, x: out.accumulate(Op.ADD, x),
    "matmul": _matmul,
    "expand_dims": _moved(np.expand_dims),
    "copy": lambda out, x: x,
    "getitem": lambda out, x, key: x[key],
    "embed": _embed,
    "concat": lambda out, *parts, axis: np.concatenate(parts, axis),
    **{name: _moved(getattr(np, name)) for name in ("reshape", "broadcast_to", "permute_dims")},
    "gather": lambda out, table, rows: out.kernel(Op.GATHER, rows.shape, table, rows),
    "scatter_add": lambda out, x, rows, length: out.kernel(Op.SCATTER_ADD, (length, 1), x, rows),
    "count_below": lambda out, table, x: out.kernel(Op.COUNT_BELOW, x.shape, table, x),
    "argsort": lambda out, x, axis, stable: out.kernel(Op.ARGSORT, x.shape, x),
    "diffuse": lambda out, *x, substeps: out.kernel(Op.DIFFUSE, x[0].shape, *x, substeps=substeps),
    "diffuse_pullback": _pullback,
}
_ARRAYS = {"scatter_add": 2} | dict.fromkeys(
    ("pow", "astype", "getitem", "embed", "reshape", "broadcast_to", "permute_dims"), 1
)
"""How many of the operands are arrays, where the rest are settings."""
