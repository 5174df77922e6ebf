"""Open a file or a frame, and look it over once: its columns, its size and its style."""

from __future__ import annotations

import contextlib
import dataclasses
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import InputError
from . import csv_files, parquet, workbooks
from .cells import Cell, Style
from .headers import Kind, locate
from .tables import MOST_ROWS, Chunk, Table, as_cells, in_memory


class Source(NamedTuple):
    table: Table
    places: dict[str, int]
    style: Style
    rows: int
    width: int

    def cells(self, chunk: Chunk) -> dict[str, Sequence[Cell]]:
        return {name: as_cells(self.table, chunk.columns[i]) for name, i in self.places.items()}

    def percentages(self) -> set[str]:
        """The columns whose headings say that they are in percent."""
        return {name for name, i in self.places.items() if "%" in self.table.header[i]}

    def overlong(self, chunk: Chunk) -> dict[int, str]:
        width = len(self.table.header)
        found: dict[int, str] = {}
        for count, column in enumerate(chunk.columns[width:], width + 1):
            text = (
                f"the row has {count} cells and the header {width}. "
                "Look for a comma inside a number or unquoted text."
            )
            found |= {row: text for row, cell in enumerate(column) if cell.strip()}
        return found

    def records(self, read: Callable[[dict[str, Cell]], None]) -> None:
        """Give `read` each row's known cells. A fault in any row is an error."""
        for chunk in self.table.chunks(MOST_ROWS):
            cells, overlong = self.cells(chunk), self.overlong(chunk)
            for row, line in enumerate(chunk.lines):
                with named(f"{self.table.unit} {line}"):
                    if row in overlong:
                        raise InputError(overlong[row])
                    read({name: column[row] for name, column in cells.items()})


@contextlib.contextmanager
def named(label: object) -> Iterator[None]:
    """Say where an error arose."""
    try:
        yield
    except (InputError, OSError) as error:
        raise InputError(f"{label}: {getattr(error, 'strerror', None) or error}") from error


def is_path(origin: Any) -> bool:
    return isinstance(origin, str | os.PathLike)


def open_source(
    origin: Any, kind: Kind, style: Style, warn: Callable[[str], None], sheet: str | None = None
) -> Source:
    table = _from_file(Path(origin), kind, sheet, warn) if is_path(origin) else _from_frame(origin)
    places = locate(table.header, kind, warn)
    style, rows, width = dataclasses.replace(style, marks=set(), orders=set()), 0, len(table.header)
    for chunk in table.chunks(MOST_ROWS // 16):
        rows, width = rows + len(chunk.lines), max(width, len(chunk.columns))
        for name, place in places.items():
            column = chunk.columns[place]
            dtype = str(getattr(column, "dtype", getattr(column, "type", ""))).lower()
            if name not in kind.texts and not dtype.startswith(("float", "double", "int", "date")):
                style.observe(as_cells(table, column), name in kind.times)
    return Source(table, places, style, rows, width)


def _from_file(path: Path, kind: Kind, sheet: str | None, warn: Callable[[str], None]) -> Table:
    with path.open("rb") as stream:
        magic = stream.read(4)
    if magic == b"PK\x03\x04":
        return workbooks.read(path, kind, sheet, warn)
    if magic == b"PAR1":
        return parquet.read(path)
    if magic.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError("this is an old workbook or a compressed file. Save it as CSV or xlsx.")
    return csv_files.read(path, kind, warn)


def _from_frame(frame: Any) -> Table:
    if hasattr(frame, "get_columns"):
        columns = frame.get_columns()
    elif hasattr(frame, "iloc") and hasattr(frame, "columns"):
        columns = [frame.iloc[:, i].reset_index(drop=True) for i in range(frame.shape[1])]
    else:
        raise InputError(
            f"expected a pandas or Polars DataFrame, or a path; got a {type(frame).__name__}."
        )
    return in_memory([str(name) for name in frame.columns], columns, range(len(frame)))
