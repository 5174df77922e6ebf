"""Read and write CSV as text. No cell is reinterpreted here, so each comes back as it was."""

from __future__ import annotations

import codecs
import csv
import io
import itertools
import os
import re
import shutil
import uuid
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple, TextIO

from ..errors import InputError
from .columns import KNOWN, REQUIRED, column_name

_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 20
_LONGEST_CELL = 1 << 22
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_ONLY_NUMBERS = re.compile(r"[-+\d\s.,%eE]*")


class Table(NamedTuple):
    header: list[str]
    rows: list[list[str]]
    """Each at least as long as the header."""
    lines: list[int]
    """Where in the file each row ends."""


def read_table(data: bytes, warn: Callable[[str], None]) -> Table:
    text = _decode(data, warn)
    csv.field_size_limit(_LONGEST_CELL)
    start, delimiter = _find_header(text)
    lines = io.StringIO(text, newline="")
    above = [line.strip() for line in itertools.islice(lines, start)]
    if title := " / ".join(line for line in above if line.strip(delimiter)):
        warn(f"the header is on line {start + 1}; the text above it is left out: {title!r}")
    reader = csv.reader(lines, delimiter=delimiter, strict=True)
    table = Table([], [], [])
    try:
        table.header.extend(next(reader))
        for row in reader:
            if "".join(row).strip():
                table.rows.append(row + [""] * (len(table.header) - len(row)))
                table.lines.append(start + reader.line_num)
    except csv.Error as error:
        after = table.lines[-1] if table.lines else start + 1
        raise InputError(
            f"the row after line {after} is not valid CSV ({error}). Look for a stray quote mark."
        ) from error
    return table


def _decode(data: bytes, warn: Callable[[str], None]) -> str:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1", b"\x1f\x8b")):
        raise InputError("this is a workbook or another binary file. Save it as CSV.")
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    if marked is None and b"\0" in data:
        raise InputError(
            "this is not text, or is UTF-16 with no byte-order mark. Save it as UTF-8."
        )
    try:
        return data.decode(marked or "utf-8-sig")
    except UnicodeDecodeError as error:
        if marked:
            raise InputError(f"this {marked} file is damaged ({error.reason}).") from error
    try:
        text = data.decode("cp1252")
    except UnicodeDecodeError as error:
        raise InputError("the text encoding is not known. Save the file as UTF-8.") from error
    warn("the file is not UTF-8, so it was read as Windows-1252. Check any accented text.")
    return text


def _find_header(text: str) -> tuple[int, str]:
    """The line and delimiter that show the most known columns."""
    best = (0, 0, ",")
    for number, line in enumerate(itertools.islice(io.StringIO(text, newline=""), _HEADER_WITHIN)):
        for delimiter in _DELIMITERS:
            names = {column_name(cell.strip().strip('"')) for cell in line.split(delimiter)}
            if (found := len(names.intersection(KNOWN))) > best[0]:
                best = (found, number, delimiter)
    if best[0] == 0:
        problem = "no header row was found" if text.strip() else "the file is empty"
        raise InputError(f"{problem}. A book needs the columns {', '.join(REQUIRED)}.")
    return best[1], best[2]


def write_csv(stream: TextIO, rows: Iterable[Sequence[str]]) -> None:
    writer = csv.writer(stream, lineterminator="\n")
    quoting = csv.writer(stream, lineterminator="\n", quoting=csv.QUOTE_ALL)
    for row in rows:
        cells = [_as_text(cell) if cell.startswith(_FORMULA_STARTS) else cell for cell in row]
        # The csv module leaves a lone carriage return bare, where it would end the row.
        (quoting if "\r" in "".join(cells) else writer).writerow(cells)


def _as_text(cell: str) -> str:
    """Stop a spreadsheet from running the cell as a formula."""
    return cell if _ONLY_NUMBERS.fullmatch(cell) else f"'{cell}"


def save_csv(path: Path, rows: Iterable[Sequence[str]]) -> None:
    """Replace `path` only once the whole file is written."""
    if path.exists() and not path.is_file():  # a device or a pipe, which must not be replaced
        with path.open("w", encoding="utf-8", newline="") as stream:
            write_csv(stream, rows)
        return
    path = path.resolve()
    draft = path.with_name(f".asian-xp-{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("x", encoding="utf-8", newline="") as stream:
            if path.exists():
                shutil.copymode(path, draft)
            write_csv(stream, rows)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
