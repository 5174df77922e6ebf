"""Each operation of a recording, as an expression in C or as statements."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ...array_types import DType
from ...recording.recorder import UnrecordableError
from .indices import index
from .listing import Listing, Statement, Value
from .recording import MOST_ROWS

_IN_REGISTERS = 8
"""The rows of a tridiagonal system that each thread holds."""
_FEW, _SERIAL = 8, 48
"""So few sums leave threads idle, and so many terms are worth sharing out."""

_OPERATORS = {"add": "+", "sub": "-", "mul": "*", "truediv": "/", "and": "&&", "or": "||"}
_OPERATORS |= {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
ELEMENTWISE = {
    **{op: f"({{}} {symbol} {{}})" for op, symbol in _OPERATORS.items()},
    **{op: f"{op}({{}})" for op in ("ceil", "floor", "sqrt", "sign", "isfinite", "isnan")},
    **{op: f"call_{op}({{}})" for op in ("exp", "expm1", "log", "log1p", "sinh", "asinh")},
    **{op: f"call_{op}({{}})" for op in ("sin", "cos")},
    **{op: f"{op}({{}}, {{}})" for op in ("maximum", "minimum", "hypot", "atan2")},
    "neg": "(-{})",
    "invert": "(!{})",
    "abs": "fabs({})",
    "normal_cdf": "call_normcdf({})",
    "where": "({} ? {} : {})",
}
_MOVES = "reshape broadcast_to permute_dims expand_dims moveaxis matrix_transpose flip tile"
VIEWS: dict[str, Callable[..., Any]] = {
    "getitem": lambda x, key: x[key],
    "copy": lambda x: x,
    "diagonal": np.linalg.diagonal,
    **{name: getattr(np, name) for name in _MOVES.split()},
}


def elementwise(template: str, *operands: Value) -> Value:
    shape = np.broadcast_shapes(*(operand.shape for operand in operands))
    wide = [operand.broadcast(shape) for operand in operands]
    depth = 1 + max(operand.depth for operand in wide)
    return Value(shape, lambda at: template.format(*(x.read(at) for x in wide)), None, depth)


def _power(out: Listing, x: Any, power: Any) -> Value:
    if isinstance(power, int | float) and power in range(9):
        return elementwise(f"raised<{int(power)}>({{}})", x)
    given = (y if isinstance(y, Value) else out.constant(y) for y in (x, power))
    return elementwise("pow(Real({}), Real({}))", *given)


def _astype(out: Listing, x: Value, dtype: DType) -> Value:
    """Solvers make indices of whole numbers alone."""
    return elementwise("({} != 0)" if dtype == np.bool else "Real({})", x)


def _fold(out: Listing, terms: Value, combine: str, start: float) -> Value:
    """Along the last of two axes."""
    count, length = terms.shape
    if not terms.size:
        return out.constant(np.full(count, start))
    if length == 1:
        return terms._replace(shape=(count,))
    if count < _FEW and terms.depth > 2:  # let idle threads work out the terms
        terms = out.stored(terms)
    if length > _SERIAL > count:
        parts = max(d for d in range(1, math.isqrt(length) + 1) if length % d == 0)
        if parts > 1:
            split = terms.positions().reshape(count, -1, parts).mT.reshape(count * parts, -1)
            terms = _fold(out, terms.view(split), combine, start)._replace(shape=(count, parts))
            return _fold(out, terms, combine, start)
    found, term = out.buffer(count), combine.format("t", terms.read(terms.positions()))
    place = out.element(found)
    text = f"Real t = {out.literal(start)}; ALONG({length}) t = {term}; {place.format('i')} = t;"
    out.block.append(Statement(count, f"{{ {text} }}", (place,)))
    return found


def _reduction(op: str, start: float) -> Callable[..., Value]:
    def rule(out: Listing, x: Value, axis: Any = None) -> Value:
        axes = tuple(range(len(x.shape))) if axis is None else np.atleast_1d(axis).tolist()
        moved = np.moveaxis(x.positions(), axes, range(-len(axes), 0))
        shape, folded = moved.shape[: moved.ndim - len(axes)], moved.shape[moved.ndim - len(axes) :]
        terms = x.view(moved.reshape(math.prod(shape), math.prod(folded)))
        return _fold(out, terms, ELEMENTWISE[op], start)._replace(shape=shape)

    return rule


def _matmul(out: Listing, left: Value, right: Value) -> Value:
    rows, columns = left.positions(), right.positions()
    if min(rows.ndim, columns.ndim) < 2:
        raise UnrecordableError("there is no rule for a product with a vector")
    pairs = left.view(rows[..., :, None, :]), right.view(columns.mT[..., None, :, :])
    return RULES["sum"](out, elementwise(ELEMENTWISE["mul"], *pairs), -1)  # type: ignore[no-any-return]


def _running_sum(out: Listing, x: Value) -> Value:
    (length, count), found = x.shape, out.buffer(*x.shape)
    if x.size:
        place, term = out.element(found), x.read(x.positions().T)
        text = f"Real t = 0; ALONG({length}) {place.format(f'j * {count} + i')} = t += {term};"
        out.block.append(Statement(count, f"{{ {text} }}", (place,)))
    return found


def _concat(out: Listing, *parts: Value, axis: int) -> Value:
    ends = np.cumsum([part.shape[axis] for part in parts])
    shape = list(parts[0].shape)
    shape[axis] = int(ends[-1])
    found = out.buffer(*shape)
    for part, positions in zip(parts, np.split(found.positions(), ends[:-1], axis), strict=True):
        out.assign(found, part, positions)
    return found


def _embed(out: Listing, values: Value, key: Any, shape: tuple[int, ...]) -> Value:
    sources = np.full(shape, -1)
    sources[key] = values.positions()
    if not values.size:
        return out.constant(np.zeros(shape))
    # Any position will do where none is read, and this one often keeps the strides.
    inside, filler = sources >= 0, np.arange(sources.size).reshape(shape) % values.size
    given = out.constant(inside), values.view(np.where(inside, sources, filler)), out.constant(0)
    return elementwise(ELEMENTWISE["where"], *given)


def _tril(out: Listing, x: Value, k: int = 0) -> Value:
    inside = out.constant(np.tri(x.shape[-2], x.shape[-1], k))
    return elementwise(ELEMENTWISE["where"], inside, x, out.constant(0))


def _offsets(out: Listing, positions: np.ndarray) -> Value:
    """Whole numbers that are known now, as arithmetic on `i` and `j`."""
    return Value(positions.shape, lambda at: index(np.ravel(positions)[at], out.table))


def _take_along_axis(out: Listing, x: Value, rows: Value, axis: int) -> Value:
    length, stride = x.shape[axis], math.prod(x.shape[axis:][1:])
    starts = _offsets(out, np.take(x.positions(), [0], axis))
    element = out.element(x).format(f"{{}} + within({{}}, {length}) * {stride}")
    return elementwise(element, starts, rows)


def _take(out: Listing, x: Value, rows: Value, axis: int = 0) -> Value:
    before, after = x.shape[:axis], x.shape[axis:][1:]
    lined = rows._replace(shape=(*[1] * len(before), rows.size, *[1] * len(after)))
    return _take_along_axis(out, x, lined, axis)._replace(shape=(*before, *rows.shape, *after))


def _gather(out: Listing, table: Value, rows: Value) -> Value:
    flat = rows._replace(shape=(math.prod(rows.shape[:-1]), rows.shape[-1]))
    found = _take_along_axis(out, table, flat, 0)
    return found._replace(shape=(*rows.shape[:-1], found.shape[-1]))


def _count_below(out: Listing, table: Value, values: Value) -> Value:
    (length, count), column = table.shape, out.element(table)
    template = f"count_below(&{column}, {length}, {count}, {{}})"
    return elementwise(template, _offsets(out, np.arange(count)), values)


def _resample(out: Listing, nodes: Value, values: Value, targets: Value) -> Value:
    lines = [_offsets(out, x.positions()[..., :1]) for x in (nodes, values)]
    places = ", ".join(f"&{out.element(x)}" for x in (nodes, values))
    return out.copy(elementwise(f"resample({places}, {nodes.shape[1]}, {{}})", *lines, targets))


def _argsort(out: Listing, x: Value, axis: int, stable: bool = True) -> Value:
    lines = x.view(np.moveaxis(x.positions(), axis, -1))
    found = out.buffer(*lines.shape)
    out.call("argsort", [found], lines, lines.size, lines.shape[-1])
    return found.view(np.moveaxis(found.positions(), -1, axis))


def _scatter_add(out: Listing, values: Value, rows: Value, length: int) -> Value:
    found = out.buffer(length, count := rows.shape[-1])
    out.call("scatter_add", [found], values, rows, rows.size, length, count)
    return found


def _of_matrices(name: str, axes: int) -> Callable[..., Value]:
    def rule(out: Listing, matrices: Value) -> Value:
        *outer, n, _ = matrices.shape
        found, spare = out.buffer(*outer, *[n] * axes), [out.buffer(n, n)] * (axes == 1)
        out.call(name, [found, *spare], matrices, math.prod(outer), n)
        return found

    return rule


def _board(out: Listing, rows: int) -> Value:
    """Where a team's threads exchange numbers while they share a system. Its size, which depends
    on the team's, is set with that."""
    if rows > MOST_ROWS:
        raise UnrecordableError("a system is too long for a team's registers")
    out.least_team = max(out.least_team, -(-rows // _IN_REGISTERS))
    out.boards.append(len(out.sizes))
    return out.buffer(0)


def _march(out: Listing, nodes: Value, values: Value, *stages: Value, substeps: int) -> Any:
    """`diffuse`, or with a last array of weights its pullback."""
    (n, count), (steps, centres, _) = nodes.shape, stages[1].shape
    if count > 1:
        raise UnrecordableError("a team marches one system at a time")
    writes = [_board(out, n - 1), out.buffer(2, n)]
    given: tuple[Value | int, ...] = nodes, values, *stages, steps, substeps, centres
    if len(stages) == 3:
        out.call(f"diffuse<{n}>", [found := out.buffer(n, 1), *writes], *given)
        return found
    slopes = [out.buffer(*stage.shape) for stage in stages[:3]]
    out.histories.append(len(out.sizes))
    out.call(f"pull_back<{n}>", [*slopes, *writes, out.buffer(steps, substeps, n)], *given)
    return slopes


def _solve_tridiagonal(out: Listing, *given: Value) -> Value:
    found = out.buffer(*(shape := given[-1].shape))
    if len(shape) == 2 and shape[1] > 1:
        out.call("solve_lines", [found, out.buffer(*shape)], *given, *shape)
    elif len(shape) == 2:
        out.call(f"solve_tridiagonal<{shape[0]}>", [found, _board(out, shape[0])], *given)
    else:
        out.call("solve_columns", [found, out.buffer(shape[0])], *given, shape[0], shape[2])
    return found


def _relax(out: Listing, mass: Value, matrix: Value, values: Value, weights: Value) -> Value:
    (rows, batch, count), found = values.shape, out.buffer(*values.shape)
    if batch > 1:
        raise UnrecordableError("a team relaxes one plane at a time")
    given = mass, matrix, values, weights, rows, count, weights.size
    out.call("relax", [found, out.buffer(rows)], *given)
    return found


def _convolve(out: Listing, values: Value, re: Value, im: Value) -> Value:
    if values.shape[0] > 1:
        raise UnrecordableError("a team transforms one row at a time")
    found, spare = out.buffer(*values.shape), out.buffer(*values.shape)
    out.call("convolve", [found, spare], values, re, im, values.size)
    return found


def _spline(out: Listing, table: Value, places: Value) -> Value:
    template = f"spline(&{out.element(table)}, {table.shape[1]}, {{}})"
    return out.copy(elementwise(template, _offsets(out, table.positions()[:, :1]), places))


RULES: dict[str, Callable[..., Any]] = {
    "pow": _power,
    "astype": _astype,
    "sum": _reduction("add", 0.0),
    "max": _reduction("maximum", -math.inf),
    "min": _reduction("minimum", math.inf),
    "any": _reduction("or", 0.0),
    "all": _reduction("and", 1.0),
    "matmul": _matmul,
    "running_sum": _running_sum,
    "concat": _concat,
    "embed": _embed,
    "tril": _tril,
    "take": _take,
    "take_along_axis": _take_along_axis,
    "gather": _gather,
    "count_below": _count_below,
    "resample": _resample,
    "argsort": _argsort,
    "scatter_add": _scatter_add,
    "cholesky": _of_matrices("cholesky", 2),
    "inv": _of_matrices("invert_lower", 2),
    "eigvalsh": _of_matrices("eigenvalues", 1),
    "diffuse": _march,
    "diffuse_pullback": _march,
    "solve_tridiagonal": _solve_tridiagonal,
    "relax": _relax,
    "convolve": _convolve,
    "spline": _spline,
    "simulate": lambda out, *given, slopes: given[-1],
}
READS_OFTEN = {"matmul": (0, 1), "take": (0,), "take_along_axis": (0,), "gather": (0,)}
"""The operands that an operation may read more than once, besides those that it broadcasts."""
