"""Excel workbooks."""

from __future__ import annotations

import contextlib
import datetime
import itertools
import math
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any, BinaryIO

from ..errors import InputError
from .headers import HEADER_WITHIN, Kind, no_header
from .tables import Table, as_values, by_columns, in_memory

MOST_ROWS = 1_048_575
_LONGEST_CELL = 32_767
_MOST_BYTES = 1 << 31
_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]")


def read(path: Path, kind: Kind, sheet: str | None, warn: Callable[[str], None]) -> Table:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            if sum(item.file_size for item in archive.infolist()) > _MOST_BYTES:
                raise InputError("the workbook unpacks to over 2 GB. Save it as CSV or Parquet.")
        with path.open("rb") as first, path.open("rb") as second, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions that it drops
            values = openpyxl.load_workbook(first, read_only=True, data_only=True)
            formulas = openpyxl.load_workbook(second, read_only=True)
            name, start = _find_sheet(values, kind, sheet, warn)
            formulas[name].reset_dimensions()
            pairs = zip(values[name].iter_rows(), formulas[name].values, strict=True)
            rows = {n: list(map(_value, *pair)) for n, pair in enumerate(pairs, 1) if n > start}
    except (InputError, OSError):
        raise
    except Exception as error:  # the reader has no one type for a damaged file
        raise InputError(
            f"this is not a readable xlsx workbook ({error}). Save it as CSV or xlsx."
        ) from error
    for row in rows.values():
        while row and (row[-1] is None or not str(row[-1]).strip()):
            row.pop()
    header = ["" if cell is None else str(cell) for cell in rows.pop(start + 1)]
    rows = {number: row for number, row in rows.items() if row}
    columns = by_columns(list(rows.values()), len(header), None) if rows else []
    return in_memory(header + [""] * (len(columns) - len(header)), columns, list(rows))


def _find_sheet(
    workbook: Any, kind: Kind, wanted: str | None, warn: Callable[[str], None]
) -> tuple[str, int]:
    """The sheet and row that look most like the header. One workbook may hold every table."""
    names = [sheet.title for sheet in workbook.worksheets]
    if wanted is not None and wanted not in names:
        raise InputError(f"there is no sheet {wanted!r}. The sheets are {', '.join(names)}.")
    found: dict[tuple[str, int], tuple[int, float, int]] = {}
    for name in names if wanted is None else [wanted]:
        workbook[name].reset_dimensions()  # some writers get them wrong
        for number, row in enumerate(itertools.islice(workbook[name].values, HEADER_WITHIN)):
            complete = kind._replace(columns={c: kind.columns[c] for c in kind.needed}).score(row)
            share = kind.score(row) / max(sum(cell is not None for cell in row), 1)
            fit = share if len(kind.needed) == 1 else 0
            found[name, number] = complete, fit, kind.score(row)
    best = max(found, key=found.__getitem__, default=None)
    if best is None or not found[best][2]:
        raise no_header(kind, not found)
    if len(kind.needed) > 1 and any(
        n != best[0] and s[0] == len(kind.needed) for (n, _), s in found.items()
    ):
        warn(f"only the sheet {best[0]!r} is read, but another also looks like a {kind.noun}.")
    return best


def _value(cell: Any, formula: Any) -> Any:
    if cell.value is None:
        # A formula that was never calculated must not pass for a blank.
        return None if cell.data_type == "str" else getattr(formula, "text", formula)
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))
    return cell.value


def write(stream: BinaryIO, header: Sequence[str], chunks: Iterable[Sequence[Any]]) -> None:
    import openpyxl
    from openpyxl.cell import WriteOnlyCell

    workbook = openpyxl.Workbook(write_only=True)
    sheet = workbook.create_sheet("prices")

    def cell(value: Any) -> Any:
        if value is None or value == "":
            return None
        if isinstance(value, float) and math.isfinite(value):
            # The library would round to 16 digits.
            made = WriteOnlyCell(sheet, repr(value))
            made.data_type = "n"
            return made
        if isinstance(value, datetime.date) and getattr(value, "tzinfo", None) is None:
            return value
        if isinstance(value, int | Decimal) and -(10**15) < value < 10**15:
            return value
        text = _CONTROLS.sub(lambda found: f"_x{ord(found[0]):04X}_", str(value))
        if len(text) > _LONGEST_CELL:
            raise InputError("a cell is over xlsx's 32,767 characters. Write CSV or Parquet.")
        made = WriteOnlyCell(sheet, text)
        made.data_type = "s"  # never a formula
        return made

    try:
        sheet.append([cell(heading) for heading in header])
        for columns in chunks:
            for row in zip(*map(as_values, columns), strict=True):
                sheet.append([cell(value) for value in row])
        workbook.save(stream)
    finally:
        with contextlib.suppress(Exception):  # closed already, unless writing failed
            sheet.close()
