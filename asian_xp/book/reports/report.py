"""What a command has to show, whichever form it then takes."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ..files.sources import Source
from ..files.tables import Column, OutputRows
from ..notation.cells import Flags, Floats

Columns: TypeAlias = Mapping[str, Column]
RunRecord: TypeAlias = Iterable[tuple[str, object]]
"""What was run: each setting's name and value."""


class Chart(NamedTuple):
    title: str
    x: str
    labels: Sequence[str] | Floats
    """In a workbook, text gives bars, and an array of numbers gives lines."""
    y: str
    """Like `x`, it is the name of a column, which titles its axis."""
    series: Mapping[str, Sequence[float] | Floats]
    """A value for each label, or NaN."""

    def values(self) -> Floats:
        """One series after another."""
        return np.concatenate([np.asarray(values, float) for values in self.series.values()])

    def is_blank(self) -> bool:
        return not (self.series and np.isfinite(self.values()).any())


class Report(NamedTuple):
    """CSV and Parquet hold only the header and the chunks. The rest is for people."""

    name: str
    """Of a workbook's first sheet."""
    header: Sequence[str]
    chunks: OutputRows
    """Results that are numbers come as arrays, and `rounding` knows them by their headings."""
    source: Source | None = None
    """The book whose own columns come first, if any do."""
    totals: Callable[[], Columns] | None = None
    """Called after the last chunk."""
    charts: Sequence[Chart] = ()
    notes: Sequence[str] = ()
    """Sentences. They are read last, so a list may grow until then."""

    @classmethod
    def of(
        cls, name: str, table: Columns, charts: Sequence[Chart] = (), notes: Sequence[str] = ()
    ) -> "Report":
        """For a table that is already whole."""
        return cls(name, list(table), [list(table.values())], charts=charts, notes=notes)

    @property
    def own_width(self) -> int:
        return self.source.width if self.source else 0

    def results(self, chunk: Sequence[Column]) -> Columns:
        return dict(zip(self.header[self.own_width :], chunk[self.own_width :], strict=True))


def numeric(results: Columns) -> dict[str, Floats]:
    arrays = {name: column for name, column in results.items() if isinstance(column, np.ndarray)}
    return {name: np.asarray(a, float) for name, a in arrays.items() if a.dtype.kind in "fiu"}


def faulty(results: Columns) -> Flags:
    """The rows that have a fault, or that sum trades of which some have no price."""
    if "status" in results:
        flags = [s != "ok" and not str(s).startswith("not a trade") for s in results["status"]]
        return np.array(flags, bool)
    return np.asarray(results.get("unpriced", np.zeros(len(next(iter(results.values())))))) > 0


def printable(cell: str) -> str:
    return cell if cell.isprintable() else "".join(c if c.isprintable() else " " for c in cell)
