"""A partition of a book as arrays, with the faults and warnings of its rows."""

import contextlib
import copy
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from ...contracts import MultiLegAsian
from ...curves import Curve
from ...errors import InputError
from ...models import Model
from ..files.sources import Source
from ..files.tables import Chunk, as_cells
from ..market.contracts import Contracts
from ..market.models import StatedModel
from ..market.values import MarketValue
from ..notation.cells import Cell, Flags, Floats, Ints, as_text
from ..notation.layout import not_a_trade
from ..notation.vocabulary import fits

T = TypeVar("T")
_S = TypeVar("_S", bound=np.generic)
UNITS = "a row of units"
Rows: TypeAlias = Ints | Flags | Sequence[int]
"""Rows' numbers, or a flag for each row."""


class Categorical(NamedTuple, Generic[T]):
    """A column as its distinct values, and which of them each row has."""

    values: list[T]
    codes: Ints

    def at(self, row: int) -> T:
        return self.values[int(self.codes[row])]

    def spread(self, function: Callable[[T], object], dtype: type[_S]) -> NDArray[_S]:
        return np.array([function(value) for value in self.values], dtype)[self.codes]


class Exercise(IntEnum):
    EUROPEAN = 0
    AMERICAN = 1
    AT_FIXINGS = 2
    AT_LISTED_TIMES = 3


@dataclass
class BasketLegs:
    names: list[str]
    weights: Floats
    averaged: bool
    fields: dict[str, Floats] = field(default_factory=dict)
    """Those of a `MultiBlackScholes`, but for the rate. A row that has legs needs none."""
    rate: float | Curve = math.nan
    futures: Flags = field(init=False)
    """Which legs are futures, whose dividend is the rate."""
    nodes: dict[int, int] = field(default_factory=dict)
    """For each leg whose price is one future of a strip, its place in the strip."""


class Partition:
    """Some rows of a book. The steps of `parse_partition` set these columns from its cells.

    Here each month of a strip is a row of its own, and `owners` leads back to the book's rows.
    """

    call: Flags
    linear: Flags
    """Swaps and futures."""
    future: Flags
    floating: Flags
    geometric: Flags
    underlying: Categorical[str]
    calendar: Categorical[str]
    fixings: Categorical[int | str | Floats]
    """A count, with 0 for a continuous average; a frequency; or times as they were written."""
    even_count: Ints
    """The fixings where they are a count, and otherwise 0."""
    times: Categorical[Floats | None]
    """The fixings in years, where they are not a count."""
    dates: Categorical[Floats | None]
    """The same as they were written, which may be dates."""
    exercise: Categorical[Exercise | Floats]
    provisions: Ints
    """0 for no barrier or early exercise, and the same for rows that can share a batch."""
    on_future: Flags
    curves: Categorical[dict[str, MarketValue]]
    """What the market file gives that is not one number, and its `decay`, by column."""
    models: Categorical[StatedModel | None]
    """Of stochastic vol or jumps. The code 0 is for the rows that follow none."""
    contracts: Contracts | None
    """The market file's, so that a fault can name a roll by its date."""
    normal: Flags
    fixing_weights: Categorical[Floats | None]
    pairs: Categorical[list[tuple[str, str]]]
    """The currencies of each exchange rate in `fx`."""
    currency: list[str]
    """Of each row's payoff, or nothing if no file says."""
    has_legs: Flags
    """The rows whose averages need schedules, pasts or models of their own."""

    def __init__(self, source: Source, chunk: Chunk) -> None:
        self.size, self.lines, self.cells = len(chunk.lines), chunk.lines, source.cells(chunk)
        self.locale, self.headings = source.locale, {n: source.heading(n) for n in source.places}
        self.others = _other_rows(source, chunk, self.cells["type"])
        """The rows that are not trades, and what each is."""
        self.problems = source.overlong(chunk) | self.others
        self.owners = np.arange(self.size)
        """Each row's place among `lines`."""
        self.months: Sequence[str] = ()
        """The name of each row's month if it is from a period. Empty if the book has none."""
        self.lengths: Ints | int = 1
        """The months in each row's period, with those that have been paid."""
        self._clear()

    def _clear(self) -> None:
        self.notes: list[tuple[Ints, str]] = []
        """Rows, and a warning that holds for them."""
        self.misses: dict[int, str] = {}
        """Faults that leave a row its price."""
        self.numbers: dict[str, Floats] = {}
        """Times are in years, and a blank is NaN."""
        self.written: dict[str, Floats] = {}
        """Times as they were written, which may be dates."""
        self.plain: set[str] = set()
        """The columns in which every cell is a bare number."""
        self.baskets: dict[int, BasketLegs] = {}
        self.legs: dict[int, tuple[MultiLegAsian, Model]] = {}
        """For each good row that `has_legs`. Its exchange rates follow its own assets."""
        self.conversions: dict[int, list[tuple[str, float]]] = {}
        """The market's name for each of those, with -1 if it has the inverse and otherwise 1."""
        self.from_history: set[int] = set()
        """The rows whose own `past_average` the history gives too."""
        self.paid: set[int] = set()
        """Those that were paid after the clock's `since`."""
        self.no_vol: set[int] = set()
        """Those that have a premium in place of a vol."""

    def unparsed(self) -> "Partition":
        """A copy of a partition that has not been parsed, to parse on its own."""
        other = copy.copy(self)
        other.cells, other.problems = dict(self.cells), dict(self.problems)
        other._clear()
        return other

    def repeat(self, counts: Ints) -> None:
        """Make so many rows of each, before any is parsed."""
        self.owners = np.repeat(self.owners, counts)
        self.size, owners = self.owners.size, self.owners.tolist()
        self.cells = {n: np.array(c, object)[self.owners].tolist() for n, c in self.cells.items()}
        self.others, self.problems = (
            {row: old[owner] for row, owner in enumerate(owners) if owner in old} if old else {}
            for old in (self.others, self.problems)
        )

    def total(self, values: Floats | Flags) -> Floats:
        """Over the months of each of the book's rows."""
        return np.bincount(self.owners, values, len(self.lines)).astype(float)

    def mean(self, values: Floats | Flags) -> Floats:
        return self.total(values) / np.bincount(self.owners)

    def whole(self, flags: Flags) -> Flags:
        """The rows of the trades in which every month is flagged."""
        return np.equal(self.total(~flags), 0)[self.owners]

    def firsts(self) -> Flags:
        """One row of each trade."""
        return np.diff(self.owners, prepend=-1) > 0

    def fault(self, rows: Rows, text: object) -> None:
        """Record a fault, for rows that have none yet."""
        for row in _numbered(rows).tolist():
            self.problems.setdefault(row, str(text))

    @contextlib.contextmanager
    def blaming(self, rows: Rows) -> Iterator[None]:
        """An `InputError` ends the block, and becomes the fault of these rows."""
        try:
            yield
        except InputError as error:
            self.fault(rows, error)

    def note(self, rows: Rows, text: str) -> None:
        if (numbered := _numbered(rows)).size:
            self.notes.append((numbered, text))

    def good(self) -> Flags:
        return ~self.flags(self.problems)

    def flags(self, rows: Iterable[int]) -> Flags:
        flags = np.zeros(self.size, bool)
        flags[list(rows)] = True
        return flags

    def cell(self, name: str, row: int) -> Cell:
        return self.cells[name][row] if name in self.cells else ""

    def text(self, name: str, row: int) -> str:
        return as_text(self.cell(name, row))

    def code(self, name: str, convert: Callable[[Cell], T], failed: T) -> Categorical[T]:
        """Convert each distinct cell once."""
        cells = self.cells.get(name, ("",))
        numbers = {cell: number for number, cell in enumerate(dict.fromkeys(cells))}
        codes = np.fromiter(map(numbers.__getitem__, cells), int, len(cells))
        codes, values, faults = np.broadcast_to(codes, self.size), [], {}
        for cell, number in numbers.items():
            try:
                values.append(convert(cell))
            except InputError as error:
                values.append(failed)
                faults[number] = str(error)
        for row in np.flatnonzero(np.isin(codes, list(faults))).tolist() if faults else ():
            self.fault([row], faults[codes[row]])
        return Categorical(values, codes)

    def floats(self, name: str, convert: Callable[[Cell], float], failed: float = np.nan) -> Floats:
        return self.code(name, convert, failed).spread(lambda value: value, np.float64)


def _other_rows(source: Source, chunk: Chunk, types: Sequence[Cell]) -> dict[int, str]:
    """Totals, notes and the like. Only a row with no type can be one."""
    if not (odd := {cell for cell in set(types) if not fits("type", cell)}):
        return {}
    columns, found = [as_cells(source.table, column) for column in chunk.columns], {}
    for row in (row for row, cell in enumerate(types) if cell in odd):
        if chunk.lines[row] == source.units_line:
            found[row] = UNITS
        elif what := not_a_trade([c[row] for c in columns], source.table.header, source.places):
            found[row] = what
    return found


def _numbered(rows: Rows) -> Ints:
    return np.flatnonzero(rows) if (array := np.asarray(rows)).dtype == bool else array
