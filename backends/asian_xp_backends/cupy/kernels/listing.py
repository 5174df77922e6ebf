"""Arrays as expressions in C, and the statements that write them.

A statement is run once for each `i` below its size, and the team's threads share those out. In its
text, `@7[...]` is an element of buffer 7, whose home is settled later. Flags and indices are held
as floats, like everything else.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeAlias

import numpy as np

from ...array_types import Array, DType
from ...sampling import DrawLayout, Sampling
from .indices import index
from .recording import check_size

Shape: TypeAlias = tuple[int, ...]


class Value(NamedTuple):
    shape: Shape
    read: Callable[[np.ndarray], str]
    """The expression for the elements at these flat positions, which are by `i` and `j`."""
    place: str | None = None
    """If it is in memory in C order, a template for its element at any index."""
    depth: int = 0
    """Of the operations in the expression."""
    known: np.ndarray | None = None
    """Its elements, if it is a constant."""

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def positions(self) -> np.ndarray:
        return np.arange(self.size).reshape(self.shape)

    def view(self, positions: Array) -> Value:
        """The elements at these flat positions."""
        flat = np.ravel(positions)
        if flat.size == self.size and np.array_equal(flat, np.arange(flat.size)):
            return self._replace(shape=np.shape(positions))
        return Value(np.shape(positions), lambda at: self.read(flat[at]), None, self.depth)

    def broadcast(self, shape: Shape) -> Value:
        if self.size == math.prod(shape):
            return self._replace(shape=shape)
        check_size(math.prod(shape))
        if self.size == 1:
            return Value(shape, lambda at: self.read(0 * at), None, self.depth)
        return self.view(np.broadcast_to(self.positions(), shape))


class Statement(NamedTuple):
    size: int
    """Zero for a call that the whole team makes together."""
    text: str
    writes: tuple[str, ...] = ()
    """The places that it writes to."""


class Loop(NamedTuple):
    times: int
    flag: str | None
    """The loop goes on only while this is true."""
    body: Block


class PathLoop(NamedTuple):
    """A kernel in which many teams share each contract's rounds of paths."""

    body: Block
    sums: str
    size: int
    """The port that each team writes its sums to, and how many they are."""
    sampling: Sampling


class Walks(NamedTuple):
    """A launch of `simulate.cu`, from ports to ports."""

    given: tuple[tuple[str, Shape], ...]
    sums: tuple[str, ...]
    layout: DrawLayout
    sampling: Sampling


Block: TypeAlias = "list[Statement | Loop | PathLoop | Walks]"
ROUNDS = -1
"""The `times` of the loop over a team's own rounds of paths."""


class Listing:
    def __init__(self, dtype: DType) -> None:
        self.dtype = np.dtype(dtype)
        self.block: Block = []
        self.sizes: list[int] = []
        """Of the buffers."""
        self.tables: dict[bytes, int] = {}
        """The constants, with where each array of them starts."""
        self.ports: list[int] = []
        self.least_team = 1
        self.boards: list[int] = []
        """The buffers through which threads that share a system exchange numbers."""
        self.histories: list[int] = []
        """Those in which a pullback keeps its steps."""

    def in_memory(self, shape: Shape, place: str) -> Value:
        return Value(shape, lambda at: place.format(index(at, self.table)), place)

    def buffer(self, *shape: int) -> Value:
        check_size(math.prod(shape))
        self.sizes.append(math.prod(shape))
        return self.in_memory(shape, f"@{len(self.sizes) - 1}[{{}}]")

    def port(self, shape: Shape, row: str = "row") -> tuple[str, Value]:
        """An array that the host passes from one kernel to the next."""
        name = f"port{len(self.ports)}"
        self.ports.append(math.prod(shape))
        return name, self.in_memory(shape, f"{name}[{row} * {math.prod(shape)} + ({{}})]")

    def table(self, array: np.ndarray) -> str:
        start = sum(map(len, self.tables)) // self.dtype.itemsize
        start = self.tables.setdefault(array.astype(self.dtype).tobytes(), start)
        return f"constants[{start} + ({{}})]"

    def constant(self, value: Array) -> Value:
        with np.errstate(over="ignore"):
            flat = np.ravel(np.asarray(value, float).astype(self.dtype))

        def read(at: np.ndarray) -> str:
            wanted = flat[at] if flat.size > 1 else flat
            if np.all(wanted == wanted.flat[0]) or np.all(np.isnan(wanted)):
                return self.literal(float(wanted.flat[0]))
            return self.table(flat).format(index(at, self.table))

        return Value(np.shape(value), read, known=flat)

    def literal(self, number: float) -> str:
        if not math.isfinite(number):
            return "missing()" if math.isnan(number) else f"({'-' * (number < 0)}endless())"
        text = repr(number) + "f" * (self.dtype == np.float32)
        return f"({text})" if text.startswith("-") else text

    def assign(self, target: Value, value: Value, positions: Array = None) -> None:
        """Write `value` to a place in memory, or to these flat positions in it."""
        if value.size:
            assert target.place is not None
            own = np.arange(value.size)[:, None]
            to = target.read(own if positions is None else np.reshape(positions, (-1, 1)))
            self.block.append(Statement(value.size, f"{to} = {value.read(own)};", (target.place,)))

    def copy(self, value: Value) -> Value:
        self.assign(target := self.buffer(*value.shape), value)
        return target

    def stored(self, value: Value) -> Value:
        if value.known is not None:
            return self.in_memory(value.shape, self.table(value.known))
        return value if value.place else self.copy(value)

    def element(self, value: Value) -> str:
        """A template for the element at any index."""
        place = self.stored(value).place
        assert place is not None
        return place

    def call(self, name: str, writes: Iterable[Value], *arguments: Value | int | str) -> None:
        """Call a function of the `.cu` files with the whole team. What it writes comes first."""
        places = tuple(map(self.element, writes))
        given = (f"&{self.element(a).format(0)}" if isinstance(a, Value) else a for a in arguments)
        listed = ", ".join(map(str, (*(f"&{place.format(0)}" for place in places), *given)))
        self.block.append(Statement(0, f"{name}({listed});", places))
