"""Run a table of instructions, with a row of the batch in each lane of a vector.

Nothing here depends on a shape, so one compiled kernel serves every program.
"""

import math
from typing import Any

import numpy as np

from ...recording import instructions
from ...recording.instructions import Op, Size
from . import diffuse, elementary, simd
from .arrays import borrowing, compiled_with, inlined
from .diffuse import block, filled, load
from .simd import (
    absolute,
    converted,
    floor,
    if_above,
    if_at_least,
    if_equal,
    is_uniform,
    sqrt,
    store,
)

_U = np.uintp
_FIRST, _THIRD, _FOURTH, _LAST, _RESULTS, _SUBSTEPS = map(int, Size)
_FEW = 40
"""Comparing whole vectors beats a search in each lane, with this few entries or values."""


@compiled_with(instructions, diffuse, elementary, simd)
def run(
    code: Any, constants: Any, sizes: Any, counts: Any, places: Any, given: Any, out: Any
) -> None:
    """Fill `out`, which is `(results, rows)`, from the tables that lie end to end in `given`.

    `code` has the columns of `registers.allocate` as its rows, and then the end of each run of one
    operation. `counts` are of shared instructions, registers, and rows of each of the kernels'
    three buffers. For each column of the input, `places` has its offset for a batch of no rows,
    what each row of the batch adds to that, and the distance from one row to the next.
    """
    registers, rows = block(out, counts[1]), out.shape[1]
    arguments, found, spare = block(out, counts[2]), block(out, counts[3]), block(out, counts[4])
    lanes = registers.shape[1]
    for first in range(-lanes, rows, lanes):
        at, stop = (0, counts[0]) if first < 0 else (counts[0], code.shape[1])
        while at < stop:
            at = _steps(
                code, at, stop, registers, arguments, found, constants, places, given, first, out
            )
            if at == stop:
                break
            op, own = code[0, at], sizes[code[4, at]]
            if op == Op.GATHER:
                _gather(registers, code[1, at - own[_FIRST] - own[_LAST] : at], own[_FIRST], found)
            else:
                _kernel(op, own, arguments, found, spare)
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
    ops, a, b, c, n, to, ends = code[0], code[1], code[2], code[3], code[4], code[5], code[6]
    rows, lanes, at = out.shape[1], r.shape[1], start
    while at < stop and ops[at] < Op.GATHER:
        # Choosing the operation takes longer than doing it, so choose once for a run of the same.
        op, same, at = ops[at], range(_U(at), _U(ends[at])), int(np.intp(ends[at]))
        if op == Op.MULTIPLY:
            for i in same:
                store(r, to[i], load(r, a[i]) * load(r, b[i]))
        elif op == Op.ADD:
            total, last = filled(r, 0.0), -1
            for i in same:  # a running sum need not wait for its own store
                total, last = load(r, a[i]) + (total if b[i] == last else load(r, b[i])), to[i]
                store(r, last, total)
        elif op == Op.SUBTRACT:
            for i in same:
                store(r, to[i], load(r, a[i]) - load(r, b[i]))
        elif op == Op.DIVIDE:
            for i in same:
                store(r, to[i], load(r, a[i]) / load(r, b[i]))
        elif op == Op.PUT:
            if ops[at] != Op.GATHER:  # which reads the registers themselves
                for i in same:
                    store(arguments, n[i], load(r, a[i]))
        elif op == Op.GET:
            for i in same:
                store(r, to[i], load(found, n[i]))
        elif op == Op.WHERE:
            for i in same:
                store(r, to[i], if_above(load(r, a[i]), 0.0, load(r, b[i]), load(r, c[i])))
        elif op == Op.CONSTANT:
            for i in same:
                store(r, to[i], filled(r, constants[n[i]]))
        elif op == Op.INPUT:
            for i in same:
                offset, stride = places[n[i], 0] + rows * places[n[i], 1], places[n[i], 2]
                for lane in range(lanes):  # spare lanes repeat the last row
                    r[to[i], lane] = given[_U(offset + min(first + lane, rows - 1) * stride)]
        elif op == Op.OUTPUT:
            for i in same:
                for lane in range(min(lanes, rows - first)):
                    out[n[i], _U(first + lane)] = r[a[i], lane]
        elif op <= Op.SQRT and op != Op.ATAN2:
            for i in same:
                store(r, to[i], _plain(op, load(r, a[i]), load(r, b[i])))
        else:
            for i in same:
                _function(op, r, a[i], b[i], to[i])
    return at


@inlined
def _plain(op: int, x: Any, y: Any) -> Any:
    """A NaN in either gives NaN as the maximum or the minimum."""
    if op == Op.MAXIMUM:
        return if_at_least(x, y, x, if_above(y, x, y, math.nan))
    if op == Op.LESS:
        return if_above(y, x, 1.0, 0.0)
    if op == Op.MINIMUM:
        return if_at_least(x, y, y, if_above(y, x, x, math.nan))
    if op == Op.SQRT:
        return sqrt(x)
    if op == Op.ABS:
        return absolute(x)
    if op == Op.EQUAL:
        return if_equal(x, y, 1.0, 0.0)
    return floor(x) if op == Op.FLOOR else if_at_least(y, x, 1.0, 0.0)


@borrowing
def _function(op: int, r: Any, source: Any, second: Any, target: Any) -> None:
    if op == Op.NORMAL_CDF:
        for lane in range(r.shape[1]):
            r[target, lane] = 0.5 * math.erfc(-math.sqrt(0.5) * r[source, lane])
        return
    x = converted(load(r, source), 0.0)  # in float64, whatever the registers hold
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
    elif op == Op.ASINH:
        x = elementary.asinh(x)
    elif op == Op.ATAN2:
        x = elementary.atan2(x, converted(load(r, second), 0.0))
    else:
        x = elementary.sine(x, 0.5 * (op == Op.COS))
    store(r, target, converted(x, r[0, 0]))


@borrowing
def _kernel(op: int, sizes: Any, given: Any, found: Any, spare: Any) -> None:
    length, count, results = sizes[_FIRST], sizes[_LAST], sizes[_RESULTS]
    if op >= Op.DIFFUSE:
        backward = op == Op.DIFFUSE_PULLBACK
        stages, centres, substeps = sizes[_THIRD], sizes[_FOURTH], sizes[_SUBSTEPS]
        diffuse.march(given, length, stages, centres, substeps, backward, spare, found)
    elif op == Op.COUNT_BELOW:
        _count_below(given, length, count, found)
    elif op == Op.ARGSORT:
        _argsort(given, length, found)
    else:
        for i in range(results):
            store(found, i, filled(found, 0.0))
        for i in range(count):
            store(given, length + i, _clamped(load(given, length + i), results))
            for lane in range(given.shape[1]):
                found[_U(np.intp(given[_U(length + i), lane])), lane] += given[i, lane]


@inlined
def _clamped(row: Any, length: int) -> Any:
    """So that a NaN upstream cannot become a wild read."""
    return if_above(row, length - 1.0, length - 1.0, if_above(row, 0.0, row, 0.0))


@borrowing
def _gather(r: Any, sources: Any, length: int, found: Any) -> None:
    for i in range(len(sources) - length):
        rows = _clamped(load(r, sources[_U(length + i)]), length)
        store(found, i, rows)
        if is_uniform(rows):
            store(found, i, load(r, sources[_U(np.intp(found[i, 0]))]))
            continue
        for lane in range(r.shape[1]):
            found[i, lane] = r[sources[_U(np.intp(found[i, lane]))], lane]


@borrowing
def _count_below(given: Any, length: int, count: int, found: Any) -> None:
    if min(length, count) <= _FEW:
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
    falls = filled(found, 0.0)
    for i in range(1, length):
        falls = if_above(load(given, i - 1), load(given, i), 1.0, falls)
        store(found, i, filled(found, i))
    store(found, 0, falls)
    for lane in range(given.shape[1]):
        gap, found[0, lane] = length if found[0, lane] else 1, 0
        while gap > 1:
            gap = max(gap // 3, 1)
            for i in range(gap, length):
                item, j = (given[i, lane], found[i, lane]), i
                while j >= gap and (given[j - gap, lane], found[j - gap, lane]) > item:
                    given[j, lane], found[j, lane] = given[j - gap, lane], found[j - gap, lane]
                    j -= gap
                given[j, lane], found[j, lane] = item
