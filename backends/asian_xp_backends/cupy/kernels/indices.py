"""Say in C which element a thread reads.

NumPy applies each slice, reshape or broadcast to an array of positions, so none of them costs the
kernel a copy. What is left is to find the strides in the result.
"""

from collections.abc import Callable

import numpy as np


def index(positions: np.ndarray, table: Callable[[np.ndarray], str]) -> str:
    """`positions[i, j]` in terms of `i` and `j`. Without strides it comes from a `table`, which
    gives a template for reading the array that it is handed."""
    first = int(positions[0, 0])
    outer, inner = positions[:, 0] - first, positions[0, :] - first
    if len(inner) > 1 and not np.array_equal(positions, first + outer[:, None] + inner):
        return f"int({table(positions).format(f'i * {len(inner)} + j')})"
    terms = [str(first)] if first else []
    for offsets, name in (outer, "i"), (inner, "j"):
        found = _strides(offsets, name)
        terms += [f"int({table(offsets).format(name)})"] if found is None else found
    return " + ".join(terms).replace("+ -", "- ") or "0"


def _strides(offsets: np.ndarray, name: str) -> list[str] | None:
    """Read `name` as a number of mixed radix, in which each digit has a stride."""
    terms, unit = [], 1
    while len(offsets) > 1:
        stride = int(offsets[1])
        line = stride * np.arange(len(offsets))
        run = int(np.argmax(offsets != line)) or len(offsets)
        starts = offsets[::run]
        if len(offsets) % run or np.any(offsets.reshape(-1, run) != starts[:, None] + line[:run]):
            return None
        digit = name + f" / {unit}" * (unit > 1) + f" % {run}" * (run < len(offsets))
        if stride:
            terms.append("-" * (stride < 0) + digit + f" * {abs(stride)}" * (abs(stride) > 1))
        offsets, unit = starts, unit * run
    return terms
