"""Write a table: to a file that appears only once it is whole, to a pipe, or to a terminal."""

import contextlib
import io
import os
import shutil
import sys
import uuid
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

from ...errors import InputError
from ..files import csv_files, parquet, workbooks
from ..files.sources import is_path
from . import sheets
from .report import Report, RunRecord, printable

_WIDEST_CELL = 24


def check_target(path: Path, others: Sequence[tuple[str, object]]) -> None:
    """Refuse now, not after a long run. `others` are the files that it must not replace."""
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"cannot write {path}: it must be a file in a folder that exists.")
    if path.suffix.lower() in (".xls", ".xlsm", ".xlsb", ".ods", ".gz", ".zip"):
        raise InputError(f"cannot write {path}: name it .csv, .xlsx or .parquet.")
    if path.suffix.lower() in (".parquet", ".pq"):
        parquet.library()
    for noun, other in others:
        if not is_path(other):
            continue
        both = path.exists() and Path(other).exists()
        if path.samefile(other) if both else path.resolve() == Path(other).resolve():
            raise InputError(f"{path} is the {noun} itself. Choose another name for the output.")


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A stream that becomes `path` if the block ends well, and otherwise leaves nothing."""
    draft = path.resolve().with_name(f".asian-xp-{uuid.uuid4().hex}.tmp")
    try:
        if path.exists() and not path.is_file():  # a device or a pipe, which must not be replaced
            with path.open("wb") as stream:
                yield stream
            return
        with draft.open("xb") as stream:
            if path.exists():
                shutil.copymode(path, draft)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(path.resolve())
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def write(stream: BinaryIO, path: Path, report: Report, run: RunRecord) -> None:
    """In the format that the name asks for."""
    if is_workbook(path):
        if report.source and report.source.rows > workbooks.MOST_ROWS:
            raise InputError(f"xlsx holds {workbooks.MOST_ROWS:,} rows. Write CSV or Parquet.")
        sheets.write(stream, report, run)
    elif path.suffix.lower() in (".parquet", ".pq"):
        parquet.write(stream, report.header, report.chunks)
    else:
        text = io.TextIOWrapper(stream, "utf-8", newline="", write_through=True)
        try:
            csv_files.write(text, report.header, report.chunks)
        finally:
            with contextlib.suppress(OSError):
                text.detach()
    stream.flush()


def is_workbook(path: Path | None) -> bool:
    return path is not None and path.suffix.lower() == ".xlsx"


def show(report: Report) -> bool:
    """On standard output: tables for a terminal, and otherwise CSV. True if it lists faults."""
    if sys.stdout.isatty():
        from . import terminal  # Rich is slow to import

        return terminal.show(report)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", newline="")
    csv_files.write(sys.stdout, report.header, report.chunks)
    return False


def aligned(rows: Iterable[Sequence[str]]) -> Iterator[str]:
    """Lines of a table. Long cells are cut short, but for the last column."""
    cells = [[*map(_short, row[:-1]), printable(row[-1])] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        yield "  ".join([*map(str.rjust, row[:-1], widths), row[-1]])


def _short(cell: str) -> str:
    cell = printable(cell.strip())
    return cell if len(cell) <= _WIDEST_CELL else f"{cell[: _WIDEST_CELL - 3]}..."
