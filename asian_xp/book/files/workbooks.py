"""Read workbooks: xlsx, xls and ods. `xlsx_writer` writes the first of these."""

from __future__ import annotations

import contextlib
import datetime
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, cast

from ...errors import InputError
from ..notation.cells import Month, Percent, Warn, name_key
from ..notation.headings import named_in
from ..notation.layout import TOP_ROWS, Header, find_header, no_header
from ..notation.schemas import HISTORY, Schema
from ..notation.units import in_percent, tokens
from .cell_formats import READERS, SheetExtras, Shown, Span, WorkbookFormat
from .tables import Table, by_columns, in_memory

if TYPE_CHECKING:
    from python_calamine import CalamineSheet, CalamineWorkbook

MOST_ROWS = 1_048_575
_Rows: TypeAlias = list[list[object]]


def read(path: Path, form: WorkbookFormat, schema: Schema, part: str | None, warn: Warn) -> Table:
    """`part` names a sheet, or in a history one of its series."""
    import python_calamine

    merges = form != "ods"  # calamine refuses to look for them there, so `READERS` does
    with _refusing_damage(form), path.open("rb") as stream:
        workbook = python_calamine.CalamineWorkbook.from_filelike(stream)
        sheet, start = _find_sheet(workbook, merges, schema, part, warn)
        name, rows = sheet.name, cast(_Rows, sheet.to_python(skip_empty_area=False))
        merged = sheet.merged_cell_ranges if merges else []
        del workbook, sheet  # they hold a second copy of every cell
        percents = any(in_percent(str(cell)) for row in rows[: start + 2] for cell in row)
        found = READERS[form](path, name, percents)
    top = [list(row) for row in rows[:TOP_ROWS]]
    if found.merged and (whole := find_header(_unmerged(top, found.merged), schema)):
        start = whole.row
    months = _apply_extras(rows, found)
    _fill_merged(rows, [*merged, *found.merged], start, schema, warn)
    for row in rows:
        while row and (row[-1] == "" or (isinstance(row[-1], str) and row[-1].isspace())):
            row.pop()
    above = [[str(_plain(cell)) if cell != "" else "" for cell in row] for row in rows[: start + 1]]
    header = above.pop() if above else []
    lines = [number for number, row in enumerate(rows, 1) if row and number > start + 1]
    columns = by_columns([rows[line - 1] for line in lines], len(header), "") if lines else []
    header += [""] * (len(columns) - len(header))
    table = in_memory(header, [list(map(_plain, column)) for column in columns], lines)
    return table._replace(description=f"the sheet {name!r}", sheet=name, above=above, months=months)


@contextlib.contextmanager
def _refusing_damage(form: str) -> Iterator[None]:
    try:
        yield
    except (InputError, OSError, Warning, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # the readers have no one type for it, and Rust's may panic
        raise InputError(
            f"this is not a readable {form} workbook ({error}). Save it as CSV or xlsx."
        ) from error


def _find_sheet(
    workbook: CalamineWorkbook, merges: bool, schema: Schema, part: str | None, warn: Warn
) -> tuple[CalamineSheet, int]:
    """The sheet and row that look most like the header. One workbook may hold every table."""
    listed = [sheet for sheet in workbook.sheets_metadata if str(sheet.typ).endswith("WorkSheet")]
    visible = {sheet.name: str(sheet.visible).endswith(".Visible") for sheet in listed}
    if part is not None and part not in visible and schema is not HISTORY:
        raise InputError(f"there is no sheet {part!r}. The sheets are {', '.join(visible)}.")
    found: dict[str, tuple[tuple[int, tuple[float, ...], bool], Header, CalamineSheet]] = {}
    empty = True
    for name in [part] if part is not None and part in visible else visible:
        sheet = workbook.get_sheet_by_name(name, load_merged_cells=merges)
        top = cast(_Rows, sheet.to_python(skip_empty_area=False, nrows=TOP_ROWS))
        empty &= not top
        merged = sheet.merged_cell_ranges if merges else []
        if header := find_header(_unmerged(top, merged), schema):
            labels = [name, *(str(cell) for row in top[: header.row + 1] for cell in row)]
            wanted = header.whole and _likeness(part, labels)
            found[name] = (wanted, header.fit, visible[name]), header, sheet
    if not found:
        raise no_header(schema, empty)
    chosen = max(found, key=lambda name: found[name][0])
    (wanted, *_), header, sheet = found.pop(chosen)
    others = [name for name, (fit, other, _) in found.items() if other.whole and fit[0] == wanted]
    if others:
        warn(
            f"only the sheet {chosen!r} is read, but {' and '.join(map(repr, others))} could also "
            f"be a {schema.noun}. Choose one by writing its name after the file's: FILE#SHEET."
        )
    return sheet, header.row


def _likeness(series: str | None, labels: Sequence[str]) -> int:
    """2 if a label is the name of the series, and 1 if it has that name among its words."""
    if series is None:
        return 0
    near = any(set(tokens(series)) <= set(tokens(label)) for label in labels)
    return near + (name_key(series) in map(name_key, labels))


def _unmerged(rows: _Rows, merged: Iterable[Span]) -> _Rows:
    """A heading may be merged with the cell above it, where its neighbours have a group's name."""
    for (top, left), (bottom, _) in merged:
        for row in rows[top + 1 : bottom + 1]:
            if left < len(row) and any(cell != "" for cell in row):
                row[left] = rows[top][left]
    return rows


def _plain(cell: object) -> object:
    if type(cell) is float:  # so that the id 17 does not come back as 17.0
        return int(cell) if cell.is_integer() and abs(cell) < 1e15 else cell
    return None if cell == "" else cell


def _apply_extras(rows: _Rows, found: SheetExtras) -> frozenset[int]:
    """Returns the columns that have months."""
    for (row, column), text in found.texts.items():
        rows.extend([] for _ in range(len(rows), row + 1))
        rows[row].extend([""] * (column + 1 - len(rows[row])))
        rows[row][column] = text
    months = set()
    for (row, column), shown in found.formats.items():
        cell = rows[row][column] if row < len(rows) and column < len(rows[row]) else ""
        # A month that is typed is stored as its first day. Any other day was typed in full.
        if isinstance(cell, datetime.date) and shown is Shown.MONTH and cell.day == 1:
            rows[row][column] = Month(cell.year, cell.month, 1)
            months.add(column)
        elif (type(cell) is int or type(cell) is float) and shown is Shown.PERCENT:
            rows[row][column] = Percent(cell)
        elif type(cell) in (int, float) and shown is Shown.SIGN:
            rows[row][column] = f"{_plain(cell)}%"
        elif type(_plain(cell)) is int and isinstance(shown, int):
            rows[row][column] = str(_plain(cell)).zfill(shown)
    return frozenset(months)


def _fill_merged(
    rows: _Rows, merged: Sequence[Span], start: int, schema: Schema, warn: Warn
) -> None:
    """Give a merged cell's value to each row that it covers, as a reader's eye does."""
    rows[: start + 1] = _unmerged(rows[: start + 1], merged)
    header = rows[start] if start >= 0 else []
    read = [i for i, cell in enumerate(header) if schema is HISTORY or named_in(schema, [cell])]
    fills = []
    for (top, left), (bottom, right) in merged:
        if not start < top < len(rows) or left >= len(rows[top]) or rows[top][left] == "":
            continue
        value = rows[top][left]
        # Text across columns is a label, and a row with nothing of its own only makes room.
        columns = range(left, left + 1 if isinstance(value, str) else right + 1)
        for row in rows[top : bottom + 1]:
            if any(row[i] != "" for i in read if i < len(row)):
                fills += [(row, i, value) for i in columns if i < len(row) and row[i] == ""]
    for row, column, value in fills:
        row[column] = value
    if names := [repr(header[i]) for i in sorted({column for _, column, _ in fills} & {*read})]:
        warn(f"merged cells in {' and '.join(names)} count for every row that they cover.")
