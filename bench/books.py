"""Whole books, from file to file: `python bench/books.py`. It needs 3 GB of temporary disk."""

from __future__ import annotations

import contextlib
import functools
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import python_calamine
from common import SPOT, book, seconds, take_turns, target, terms

import asian_xp as ax
from asian_xp.book.files import workbooks
from asian_xp.book.notation.schemas import BOOK

ROWS = 1_000_000
# A child's own peak, since `ru_maxrss` would start from this process's.
MEASURED = """
import sys; from asian_xp import cli
assert cli.main(sys.argv[1:]) == 0
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


def frame(size: int, fixings: object) -> pd.DataFrame:
    given = {"id": np.arange(size), "type": "call", "spot": SPOT, "fixings": fixings}
    return pd.DataFrame(given | terms(size))


def command(path: Path) -> float:
    """Megabytes at the peak."""
    words = [sys.executable, "-c", MEASURED, "price", path, "-o", path.with_name("out.csv")]
    return int(subprocess.check_output(words)) / 1024


def file_to_file(folder: Path) -> None:
    path, trade = folder / "book.csv", book(ROWS, 12)
    frame(ROWS, 12).to_csv(path, index=False)
    result = ax.price(*trade)

    def copy() -> None:
        found = pd.read_csv(path).assign(price=result.value, error=result.error, status="ok")
        found.to_csv(folder / "copy.csv", index=False)

    jobs = {"command": lambda: command(path), "price": lambda: ax.price(*trade), "pandas": copy}
    times = take_turns({name: functools.partial(seconds, job) for name, job in jobs.items()}, 3)
    print("A million rows:", ", ".join(f"{name} {time:.1f} s" for name, time in times.items()))
    plain = times["price"] + times["pandas"]
    target("command / (ax.price + pandas' read and write)", times["command"] / plain, 3)

    small = command(path)
    header, body = path.read_text().split("\n", 1)
    with path.open("w") as stream:
        stream.writelines([header, "\n", *[body] * 10])
    large = command(path)
    print(f"Peak memory: {small:.0f} MB for a million rows, {large:.0f} MB for ten million")
    target("ten million / one million", large / small, 1.1)


def workbook(folder: Path) -> None:
    path = folder / "book.xlsx"
    frame(50_000, 12).to_excel(path, index=False)

    def cells() -> None:
        opened = python_calamine.load_workbook(path)
        opened.get_sheet_by_index(0, load_merged_cells=True).to_python()

    def plain() -> None:
        with contextlib.closing(openpyxl.load_workbook(path, read_only=True)) as opened:
            list(opened.active.values)

    jobs = {
        "calamine": cells,
        "our reader": lambda: workbooks.read(path, "xlsx", BOOK, None, print),
        "openpyxl": plain,
    }
    times = take_turns({name: functools.partial(seconds, job) for name, job in jobs.items()}, 5)
    print("50,000 rows of xlsx:", ", ".join(f"{name} {time:.2f} s" for name, time in times.items()))
    target("our reader / openpyxl", times["our reader"] / times["openpyxl"], 0.5)


def mixed() -> None:
    whole = frame(150_000, np.tile([4, 21, 250], 50_000))
    books = {"mixed": whole} | {
        f"{count} fixings": part for count, part in whole.groupby("fixings")
    }
    jobs = {name: functools.partial(ax.price_book, rows) for name, rows in books.items()}
    times = take_turns({name: functools.partial(seconds, job) for name, job in jobs.items()}, 5)
    print("150,000 rows:", ", ".join(f"{name} {time:.2f} s" for name, time in times.items()))
    target("mixed / the sum of its parts", times.pop("mixed") / sum(times.values()), 1.2)


if __name__ == "__main__":
    mixed()
    with tempfile.TemporaryDirectory() as name:
        workbook(Path(name))
        file_to_file(Path(name))
