"""Write xlsx a row at a time, so that memory does not grow with the book."""

import contextlib
import datetime
import functools
import itertools
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from typing import Any, BinaryIO, NamedTuple, TypeAlias

from ...errors import InputError
from ..notation.cells import Month, Percent

Workbook: TypeAlias = Any
Sheet: TypeAlias = Any
"""openpyxl publishes no types."""

TEXT, _GENERAL = "@", "General"
_LONGEST_CELL = 32_767
_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]")
_ROWS_MEASURED = 1000
_WIDEST_COLUMN = 60
_HEADER_FILL, _FAULT_FILL = "FFE7ECF2", "FFFFC7CE"


class Formatted(NamedTuple):
    value: object
    code: str
    """One of Excel's number formats."""


class Row(NamedTuple):
    cells: Sequence[object]
    """Plain values, or `Formatted` ones."""
    faulty: bool = False


@contextlib.contextmanager
def writing(stream: BinaryIO) -> Iterator[Workbook]:
    import openpyxl

    workbook = openpyxl.Workbook(write_only=True)
    try:
        yield workbook
        workbook.save(stream)
    finally:
        for sheet in workbook.worksheets:
            with contextlib.suppress(Exception):  # closed already, unless writing failed
                sheet.close()


def add_sheet(workbook: Workbook, name: str, header: Sequence[str], rows: Iterable[Row]) -> Sheet:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Alignment, Font, PatternFill
    from openpyxl.utils import get_column_letter

    sheet, rows = workbook.create_sheet(name), iter(rows)
    sheet.freeze_panes = "A2"
    # The file gives the widths before any row.
    first = list(itertools.islice(rows, _ROWS_MEASURED))
    columns = [[_stored(row.cells[i]) for row in first] for i in range(len(header))]
    for number, (heading, column) in enumerate(zip(header, columns, strict=True), 1):
        width = max([len(heading), *map(_width, column)]) + 3
        sheet.column_dimensions[get_column_letter(number)].width = min(width, _WIDEST_COLUMN)

    @functools.cache
    def styled(place: int, code: str, fill: str, left: bool) -> Any:
        """Styling costs more than writing does, so each column reuses its cells."""
        made = WriteOnlyCell(sheet)
        if code != _GENERAL:
            made.number_format = code
        if fill:
            made.fill = PatternFill("solid", fgColor=fill)
        if fill == _HEADER_FILL:
            made.font = Font(name="Calibri", size=11, bold=True)
            left = any(isinstance(cell.value, str | datetime.date) for cell in columns[place])
        # The indent keeps text apart from a number on its left.
        made.alignment = Alignment("left", indent=1) if left else Alignment("right")
        return made

    def cell(place: int, given: object, fill: str) -> Any:
        value, code = _stored(given)
        if value is None and not fill:
            return None
        made = styled(place, code, fill, isinstance(value, str | datetime.date))
        if isinstance(value, float):  # the library would round to 16 digits
            made.value, made.data_type = repr(value), "n"
        elif isinstance(value, str):  # never a formula
            made.value, made.data_type = value, "s"
        else:
            made.value = value
        return made

    sheet.append([cell(place, heading, _HEADER_FILL) for place, heading in enumerate(header)])
    for cells, faulty in itertools.chain(first, rows):
        sheet.append([cell(place, v, _FAULT_FILL * faulty) for place, v in enumerate(cells)])
    return sheet


def _stored(given: object) -> Formatted:
    """A value that a cell can hold, and its format."""
    value, code = given if isinstance(given, Formatted) else (given, "")
    if value is None or value == "":
        return Formatted(None, _GENERAL)
    if isinstance(value, float) and math.isfinite(value):
        return Formatted(value, code or ("0.00%" if isinstance(value, Percent) else _GENERAL))
    if isinstance(value, datetime.datetime):
        if value.tzinfo is None:
            timed = value.time() != datetime.time()
            return Formatted(value, "yyyy-mm-dd hh:mm:ss" if timed else "yyyy-mm-dd")
    elif isinstance(value, datetime.date):
        return Formatted(value, "mmm-yy" if isinstance(value, Month) else "yyyy-mm-dd")
    if isinstance(value, int | Decimal) and -(10**15) < value < 10**15:
        return Formatted(value, code or _GENERAL)
    text = _CONTROLS.sub(lambda found: f"_x{ord(found[0]):04X}_", str(value))
    if len(text) > _LONGEST_CELL:
        raise InputError("a cell is over xlsx's 32,767 characters. Write CSV or Parquet.")
    # In any other format, editing the cell would make a formula of it.
    return Formatted(text, TEXT if code == TEXT or text[0] in "=+-@" else _GENERAL)


def _width(cell: Formatted) -> int:
    """A number that does not fit shows as ####, so it gets room for larger ones further down."""
    value, code = cell
    if isinstance(value, datetime.date):
        return len(code)
    if isinstance(value, float | int | Decimal) and code != _GENERAL:
        return len(f"{value:,.0f}") + len(code.partition(".")[2].replace("_", "")) + 3
    return len(f"{value:.10g}" if isinstance(value, float) else str(value or ""))
