"""Order a table of instructions for the interpreter, and give each result a register."""

from typing import Any

import numpy as np

from ...recording import instructions
from ...recording.instructions import Op
from .arrays import compiled_with


@compiled_with(instructions)
def allocate(table: Any, varies: Any, columns: Any, code: Any) -> tuple[int, int, int]:
    """Write rows of `(op, a, b, c, n, target)` to `code`, in which `a`, `b`, `c` and `target` are
    registers. What is not needed is left out, and what all rows of the batch share comes first.

    `columns` says which columns of the input differ from row to row, and `varies` is scratch.
    Returns the numbers of shared instructions, of all of them, and of registers.
    """
    count = len(table)
    needed = np.zeros(count, np.bool_)
    for i in range(count):
        op, a, b, c = table[i, 0], table[i, 1], table[i, 2], table[i, 3]
        varies[i] = op == Op.OUTPUT or varies[a] or varies[b] or varies[c]
        if op == Op.INPUT:
            varies[i] = columns[table[i, 4]]
    last_read = np.full(count, -1, np.int32)
    for i in range(count - 1, -1, -1):
        needed[i] |= table[i, 0] == Op.OUTPUT
        for k in range(1, 4 if needed[i] else 1):
            source = table[i, k]
            if table[source, 0] == Op.PUT:  # a kernel's arguments go with it
                varies[source] = varies[i]
            if varies[source] != varies[i]:  # it must outlast every vector of rows
                last_read[source] = count
            needed[source], last_read[source] = True, max(last_read[source], i)

    home, free = np.zeros(count, np.int32), np.empty(count, np.int32)
    shared = written = registers = spare = 0
    for varying in range(2):
        shared = written
        for i in range(count):
            if not needed[i] or varies[i] != varying:
                continue
            for k in range(1, 4):
                source = table[i, k]
                code[written, k] = home[source]
                if last_read[source] == i:
                    last_read[source], free[spare] = count, home[source]
                    spare += 1
            if spare:
                spare -= 1
                home[i] = free[spare]
            else:
                home[i], registers = registers, registers + 1
            code[written, 0], code[written, 4] = table[i, 0], table[i, 4]
            code[written, 5] = home[i]
            written += 1
    return shared, written, registers
