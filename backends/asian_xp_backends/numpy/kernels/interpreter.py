"""Run a table of instructions, with a row of the batch in each lane of a vector.

Nothing here depends on a shape, so one compiled kernel serves every program.
"""

import math
from typing import Any

import numpy as np

from ...recording import instructions
from ...recording.instructions import Op
from . import diffuse, elementary, simd
from .arrays import borrowing, compiled_with, inlined
from .diffuse import block, filled, load
from .simd import absolute, converted, floor, if_above, if_at_least, if_equal, sqrt, store

_U = np.uintp
_DOUBLE = 0.0
_SHORT_TABLE = 40
"""Comparing whole vectors with every entry beats a search in each lane, up to this length."""


@compiled_with(instructions, diffuse, elementary, simd)
def run(
    code: Any, constants: Any, sizes: Any, counts: Any, places: Any, given: Any, out: Any
) -> None:
    """Fill `out`, which is `(results, rows)`, from the tables that lie end to end in `given`.

    `counts` are of shared instructions, registers, and rows of each of the kernels' three buffers.
    For each column of the input, `places` has its offset for a batch of no rows, what each row of
    the batch adds to that, and the distance from one row to the next.
    """
    registers, rows = block(out, counts[1]), out.shape[1]
    arguments, found, spare = block(out, counts[2]), block(out, counts[3]), block(out, counts[4])
    lanes = registers.shape[1]
    for first in range(-lanes, rows, lanes):
        at, stop = (0, counts[0]) if first < 0 else (counts[0], len(code))
        while at < stop:
            at = _steps(
                code, at, stop, registers, arguments, found, constants, places, given, first, out
            )
            if at < stop:
                _kernel(code[at, 0], sizes[code[at, 4]], arguments, found, spare)
                at += 1


@borrowing
def _steps(
    code: Any,
    start: int,
    stop: int,
    r: Any,
    arguments: Any,
    found: Any,
    constants: Any,
    places: Any,
    given: Any,
    first: int,
    out: Any,
) -> int:
    """Run as far as the next kernel, and return its place."""
    rows, lanes = out.shape[1], r.shape[1]
    for at in range(_U(start), _U(stop)):
        op, n, target = code[at, 0], code[at, 4], _U(code[at, 5])
        a, b = code[at, 1], code[at, 2]
        if op == Op.ADD:
            store(r, target, load(r, a) + load(r, b))
        elif op == Op.SUBTRACT:
            store(r, target, load(r, a) - load(r, b))
        elif op == Op.MULTIPLY:
            store(r, target, load(r, a) * load(r, b))
        elif op == Op.DIVIDE:
            store(r, target, load(r, a) / load(r, b))
        elif op == Op.PUT:
            store(arguments, n, load(r, a))
        elif op == Op.GET:
            store(r, target, load(found, n))
        elif op == Op.WHERE:
            store(r, target, if_above(load(r, a), 0.0, load(r, b), load(r, code[at, 3])))
        elif op == Op.LESS:
            store(r, target, if_above(load(r, b), load(r, a), 1.0, 0.0))
        elif op == Op.LESS_EQUAL:
            store(r, target, if_at_least(load(r, b), load(r, a), 1.0, 0.0))
        elif op == Op.EQUAL:
            store(r, target, if_equal(load(r, a), load(r, b), 1.0, 0.0))
        elif op == Op.MAXIMUM:
            store(r, target, _pick(load(r, a), load(r, b), load(r, a), load(r, b)))
        elif op == Op.MINIMUM:
            store(r, target, _pick(load(r, a), load(r, b), load(r, b), load(r, a)))
        elif op == Op.ABS:
            store(r, target, absolute(load(r, a)))
        elif op == Op.FLOOR:
            store(r, target, floor(load(r, a)))
        elif op == Op.SQRT:
            store(r, target, sqrt(load(r, a)))
        elif op == Op.CONSTANT:
            store(r, target, filled(r, constants[n]))
        elif op == Op.INPUT:
            offset, stride = places[n, 0] + rows * places[n, 1], places[n, 2]
            for lane in range(lanes):  # spare lanes repeat the last row
                r[target, lane] = given[_U(offset + min(first + lane, rows - 1) * stride)]
        elif op == Op.OUTPUT:
            for lane in range(min(lanes, rows - first)):
                out[_U(n), _U(first + lane)] = r[_U(a), lane]
        elif op <= Op.NORMAL_CDF:
            _function(op, r, a, target)
        else:
            return int(np.intp(at))
    return stop


@inlined
def _pick(x: Any, y: Any, if_greater: Any, if_less: Any) -> Any:
    """A NaN in either gives NaN."""
    return if_at_least(x, y, if_greater, if_above(y, x, if_less, math.nan))


@borrowing
def _function(op: int, r: Any, source: Any, target: Any) -> None:
    if op == Op.NORMAL_CDF:
        for lane in range(r.shape[1]):
            r[target, lane] = 0.5 * math.erfc(-math.sqrt(0.5) * r[source, lane])
        return
    x = converted(load(r, source), _DOUBLE)
    if op == Op.EXP:
        x = elementary.exp(x)
    elif op == Op.EXPM1:
        x = elementary.expm1(x)
    elif op == Op.LOG:
        x = elementary.log(x)
    elif op == Op.LOG1P:
        x = elementary.log1p(x)
    elif op == Op.SINH:
        x = elementary.sinh(x)
    else:
        x = elementary.asinh(x)
    store(r, target, converted(x, r[0, 0]))


@borrowing
def _kernel(op: int, sizes: Any, given: Any, found: Any, spare: Any) -> None:
    length, count, results = sizes[0], sizes[3], sizes[4]
    if op >= Op.DIFFUSE:
        backward = op == Op.DIFFUSE_PULLBACK
        diffuse.march(given, length, sizes[1], sizes[2], sizes[5], backward, spare, found)
    elif op == Op.COUNT_BELOW:
        _count_below(given, length, count, found)
    elif op == Op.ARGSORT:
        _argsort(given, length, found)
    elif op == Op.GATHER:
        for i in range(count):
            for lane in range(given.shape[1]):
                found[i, lane] = given[_row(given[_U(length + i), lane], length), lane]
    else:
        for i in range(results):
            store(found, i, filled(found, 0.0))
        for i in range(count):
            for lane in range(given.shape[1]):
                found[_row(given[_U(length + i), lane], results), lane] += given[i, lane]


@inlined
def _row(index: float, length: int) -> Any:
    """Clamped, so that a NaN upstream cannot become a wild read."""
    return _U(np.intp(index) if 0 <= index < length else 0 if index < 0 else length - 1)


@borrowing
def _count_below(given: Any, length: int, count: int, found: Any) -> None:
    if length <= _SHORT_TABLE:
        for i in range(count):
            value, total = load(given, length + i), filled(found, 0.0)
            for j in range(length):
                total = total + if_above(value, load(given, j), 1.0, 0.0)
            store(found, i, total)
        return
    for lane in range(given.shape[1]):
        below = 0  # it walks on from the last answer, since callers' values mostly ascend
        for i in range(count):
            number = given[_U(length + i), lane]
            while below < length and given[_U(below), lane] < number:
                below += 1
            while below > 0 and given[_U(below - 1), lane] >= number:
                below -= 1
            found[i, lane] = below


@borrowing
def _argsort(given: Any, length: int, found: Any) -> None:
    """Shell's sort. Ties keep their order."""
    for lane in range(given.shape[1]):
        for i in range(length):
            found[i, lane] = i
        gap = length
        while gap > 1:
            gap = max(gap // 3, 1)
            for i in range(gap, length):
                item, j = (given[i, lane], found[i, lane]), i
                while j >= gap and (given[j - gap, lane], found[j - gap, lane]) > item:
                    given[j, lane], found[j, lane] = given[j - gap, lane], found[j - gap, lane]
                    j -= gap
                given[j, lane], found[j, lane] = item
