"""Open a file or a frame, and look it over once: its columns, its size and its locale."""

import contextlib
import dataclasses
import itertools
import os
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO, NamedTuple, TypeAlias, TypeGuard, TypeVar

from ...errors import InputError
from ..notation.cells import Cell, Locale, Month, Warn, as_text, is_gap
from ..notation.headings import locate
from ..notation.layout import is_units_row
from ..notation.schemas import Schema
from ..notation.units import date_order_in, is_unit
from ..notation.unused_columns import unused_columns
from . import csv_files, data_frames, parquet, workbooks
from .tables import MOST_BYTES, Chunk, Column, Table, as_cells, as_values, may_hold_text
from .workbooks import MOST_ROWS

T = TypeVar("T")
FilePath: TypeAlias = str | os.PathLike[str]
TableInput: TypeAlias = "FilePath | data_frames.Frame"

_SAMPLE = 50
_ROWS_AT_ONCE = MOST_ROWS // 16
# A month in one of these means all of it, and not the first day, which a workbook stores.
_ENDS = ("expiry", "end", "strike_end", "period")


class Source(NamedTuple):
    table: Table
    headings: list[str]
    """The table's, each with its unit if the first row holds units."""
    samples: list[list[Cell]]
    """Each column's first cells that are not blank."""
    locale: Locale
    places: dict[str, int]
    rows: int = 0
    width: int = 0
    units_line: int | None = None

    def cells(self, chunk: Chunk) -> dict[str, Sequence[Cell]]:
        return {name: as_cells(self.table, chunk.columns[i]) for name, i in self.places.items()}

    def chunks(self, size: int) -> Iterator[Chunk]:
        """With each month that ends a trade as text, so that it is still a month in the output."""
        ends = self.table.months.intersection(self.places.get(name) for name in _ENDS)
        for columns, lines in self.table.chunks(size):
            shown = list(columns)
            for i in ends:
                shown[i] = [f"{v:%b-%y}" if isinstance(v, Month) else v for v in shown[i]]
            yield Chunk(shown, lines)

    def size(self) -> str:
        return f"{self.rows:,} {'row' if self.rows == 1 else 'rows'}"

    def heading(self, name: str) -> str:
        return self.headings[self.places[name]] if name in self.places else ""

    def overlong(self, chunk: Chunk) -> dict[int, str]:
        width = len(self.table.header)
        found: dict[int, str] = {}
        for count, column in enumerate(chunk.columns[width:], width + 1):
            text = (
                f"the row has {count} cells and the header {width}. "
                "Look for a comma inside a number or unquoted text."
            )
            found |= {row: text for row, cell in enumerate(column) if str(cell).strip()}
        return found

    def records(self) -> Iterator[tuple[str, Sequence[Cell], str]]:
        """Each row's place in words, its cells, and its fault if it has too many."""
        for chunk in self.table.chunks(MOST_ROWS):
            columns = [as_cells(self.table, column) for column in chunk.columns]
            overlong = self.overlong(chunk)
            for row, (line, *cells) in enumerate(zip(chunk.lines, *columns, strict=True)):
                if line != self.units_line:
                    yield f"{self.table.unit} {line}", cells, overlong.get(row, "")


def row_text(where: str, row: Sequence[Cell]) -> str:
    """One of `Source.records`, for a message."""
    return f"{where}: {', '.join(filter(None, map(as_text, row)))}"


@contextlib.contextmanager
def named(label: object) -> Iterator[None]:
    """Say where an error arose."""
    try:
        yield
    except (InputError, OSError) as error:
        reason = isinstance(error, OSError) and error.strerror
        raise InputError(f"{label}: {reason or error}") from error


def is_path(origin: object) -> TypeGuard[FilePath]:
    return isinstance(origin, str | os.PathLike)


def split_part(origin: T) -> tuple[T | str, str | None]:
    """`FILE#PART` names a sheet or a series, unless a file has that very name."""
    if is_path(origin) and not os.path.lexists(origin):
        text = os.fspath(origin)
        for cut, letter in enumerate(text):
            if letter == "#" and os.path.exists(text[:cut]):
                return text[:cut], text[cut + 1 :]
    return origin, None


def open_source(
    origin: TableInput, schema: Schema, locale: Locale, warn: Warn, sheet: str | None = None
) -> Source:
    """For a book or a market file, whose columns are found by their headings."""
    origin, part = split_part(origin)
    source = peek(origin, schema, locale, warn, sheet or part)
    if part is not None and source.table.sheet is None:
        raise InputError(f"this is not a workbook, so it has no sheet {part!r}.")
    if source.table.delimiter and (title := source.table.title()):
        line = len(source.table.above) + 1
        warn(f"the header is on line {line}; the text above it is left out: {title!r}")
    places = locate(source.headings, source.samples, schema, warn)
    times = [place for name, place in places.items() if name in schema.times]
    numbers = [place for name, place in places.items() if name not in schema.texts]
    source = survey(source._replace(places=places), schema, numbers, times, warn)
    for text in unused_columns(schema, source.headings, source.samples, places):
        warn(text)
    return source


def peek(
    origin: TableInput, schema: Schema, locale: Locale, warn: Warn, part: str | None
) -> Source:
    """A source as far as its first rows show it."""
    if is_path(origin):
        table = _from_file(Path(origin), schema, part, warn)
    else:
        table = data_frames.read(origin, schema)
    columns, lines = next(table.chunks(_ROWS_AT_ONCE), Chunk([()] * len(table.header), ()))
    cells = [as_cells(table, column) for column in columns[: len(table.header)]]
    headings, units = list(table.header), bool(lines) and is_units_row([c[0] for c in cells])
    for place, column in enumerate(cells if units else ()):
        if not is_gap(column[0]) and is_unit(unit := as_text(column[0])):
            headings[place] += f" ({unit})"
    samples = [_sample(column[units:]) for column in cells]
    locale = dataclasses.replace(locale, marks=set(), orders=set())
    return Source(table, headings, samples, locale, {}, units_line=lines[0] if units else None)


def _sample(cells: Iterable[Cell]) -> list[Cell]:
    filled = (cell for cell in cells if cell != "" and not is_gap(cell))
    return list(itertools.islice(filled, _SAMPLE))


def survey(
    source: Source, schema: Schema, numbers: Sequence[int], times: Sequence[int], warn: Warn
) -> Source:
    """Count the rows, and learn from these columns how numbers and dates are written."""
    table, locale, samples = source.table, source.locale, source.samples
    rows, width = 0, len(table.header)
    for chunk in table.chunks(_ROWS_AT_ONCE):
        for place, sample in enumerate(samples):
            if rows and not sample and not _is_empty(table, chunk.columns[place]):
                sample += _sample(as_cells(table, chunk.columns[place]))
        rows, width = rows + len(chunk.lines), max(width, len(chunk.columns))
        for place in {*numbers, *times}:
            if may_hold_text(column := chunk.columns[place]):
                locale.observe(as_cells(table, column), place in times)
    locale.orders |= {order for place in times if (order := date_order_in(source.headings[place]))}
    if "eia.gov" in table.title():
        locale.orders.add("mdy")
    if not schema.is_book:  # the options suit the user's book, and not every publisher
        locale.date_order = None if len(locale.orders) == 1 else locale.date_order
        locale.decimal = None if len(locale.marks) == 1 else locale.decimal
    if not locale.marks and table.delimiter == ",":
        locale.marks.add(".")
    elif not (locale.marks or locale.decimal) and locale.doubtful and table.delimiter:
        advice = "If its point marks thousands, give --decimal ,"
        warn(f"{locale.doubtful} is read as a decimal. {advice}")
    for place in table.months.intersection(times):
        if place not in (source.places.get(name) for name in ("start", "strike_start", *_ENDS)):
            warn(f"column {table.header[place]!r} shows months. Each is read as its first day.")
    return source._replace(rows=rows, width=width)


def _is_empty(table: Table, column: Column) -> bool:
    return not any(column) if table.delimiter else all(v is None for v in as_values(column))


def _from_file(path: Path, schema: Schema, part: str | None, warn: Warn) -> Table:
    with path.open("rb") as stream:
        magic = stream.read(4)
    if magic == b"PK\x03\x04":
        return _from_zip(path, schema, part, warn)
    if magic == b"\xd0\xcf\x11\xe0":
        return workbooks.read(path, "xls", schema, part, warn)
    if magic == b"PAR1":
        return parquet.read(path)
    if magic.startswith(b"\x1f\x8b"):
        raise InputError("this is a compressed file. Unpack it first.")
    return csv_files.read(lambda: path.open("rb"), schema, warn)


def _from_zip(path: Path, schema: Schema, part: str | None, warn: Warn) -> Table:
    """A workbook, or one CSV file, which is how the ECB publishes its history."""

    def opened() -> IO[bytes]:
        with zipfile.ZipFile(path) as archive:
            return archive.open(tables[0])

    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.namelist()
            if sum(item.file_size for item in archive.infolist()) > MOST_BYTES:
                raise InputError("the file unpacks to over 2 GB. Save it as CSV or Parquet.")
        names = [name.lower().replace("\\", "/") for name in members]
        tables = [name for name in members if name.lower().endswith(".csv") and "/._" not in name]
        if (is_xlsx := "xl/workbook.xml" in names) or "content.xml" in names:
            return workbooks.read(path, "xlsx" if is_xlsx else "ods", schema, part, warn)
        if len(tables) == 1:
            return csv_files.read(opened, schema, warn)
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError) as error:
        raise InputError(f"this file cannot be unpacked ({error}). Save it as CSV.") from error
    raise InputError("this is not xlsx, xls, ods or a zip of one CSV file. Save it as CSV or xlsx.")
