"""What a terminal shows."""

import argparse
import contextlib
import io
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings, strategies as st
from rich.cells import cell_len

from asian_xp import cli
from asian_xp.book.reports.report import Chart, Report
from asian_xp.cli import common, ladder

CRUDE = Path(__file__).parents[3] / "examples" / "crude"
FILES = f"--date 2027-03-15 --market '{CRUDE}/market.csv' --history '{CRUDE}/history.csv'"
HEADER, TERMS = "id,type,spot,strike,rate,vol,expiry\n", ",call,2,2,0.05,0.5,1\n"
STYLE = re.compile(r"\x1b\[[\d;]*m")


class Terminal(io.TextIOWrapper):
    def isatty(self):
        return True


@pytest.fixture
def seen(monkeypatch, tmp_path):
    """Runs a line or a function with both streams on one terminal, and gives what it shows."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TERM", "xterm")

    def seen(line, book="", width=80, encoding="utf-8"):
        Path("book.csv").write_text(book, "utf-8")
        monkeypatch.setenv("COLUMNS", str(width))
        screen = Terminal(io.BytesIO(), encoding, newline="\n", write_through=True)
        with contextlib.redirect_stdout(screen), contextlib.redirect_stderr(screen):
            status = line() if callable(line) else cli.main(shlex.split(line))
        return status, STYLE.sub("", screen.buffer.getvalue().decode(encoding))

    return seen


def numbers(text):
    return {word for word in text.split() if re.fullmatch(r"-?\d[\d,]*\.\d+(e-\d+)?", word)}


@pytest.mark.parametrize("width", [20, 60, 80, 100, 120])
def test_every_result_is_whole_at_any_width(seen, width):
    line = f"price '{CRUDE}/book.csv' {FILES} --greeks"
    (_, wide), (status, text) = seen(line, width=400), seen(line, width=width)
    assert (status, "Left out" in wide, "Left out" in text) == (0, False, True)
    assert numbers(text) == numbers(wide) > {"0.30416", "3,041.6", "68,849.7"}
    assert width < 60 or max(map(len, text.splitlines())) <= width
    assert width < 80 or re.search(r"0101 +WTI +call +72 .*2027-03-31 .*10000 +0.30416", text)


def test_faults_come_once_and_last(seen):
    book = HEADER + f"A{TERMS}\n" + f"B{TERMS}".replace("call", "cap") * 5 + "C,put,2,,0,0.5,1"
    status, text = seen("price book.csv", book, width=200)
    assert status == 1
    assert text.splitlines()[-3:] == [
        "6 of 7 rows have a fault:",
        "! line 4 (B), line 5 (B), line 6 (B) and 2 more: type is 'cap', but must be call or put.",
        "! line 9 (C): strike is blank, but a fixed strike needs one. Or set strike_type to "
        "floating.",
    ]
    assert (text.count("must be call"), "asian-xp:" in text) == (1, False)


def test_redirected_errors_still_get_the_faults(among, monkeypatch):
    book = HEADER + "B,cap,2,2,0,0.5,1"
    piped = among("price book.csv", book=book)[2]
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert among("price book.csv")[2] == piped != ""


def test_a_large_book_is_cut_short_but_summed_whole(seen):
    rows = "".join(f"1,T{i}{TERMS}" for i in range(2500))
    _, text = seen("price book.csv", f"quantity,{HEADER}{rows}1,last,cap,2,2,0,0.5,1")
    assert ("T499 " in text, "T500 " in text, "first 500 of 2,501 rows" in text) == (1, 0, 1)
    assert re.search(r"\(all\) +2,501 +1 +616\.0", text)
    assert "line 2502 (last)" in text


def test_a_book_with_no_rows(seen):
    status, text = seen("price book.csv", HEADER)
    assert (status, text.split()[:2]) == (0, ["price", "error"])


@pytest.mark.parametrize("name", ["[bold]x[/bold]", "[/]", ":smile:", "\\[x]"])
def test_text_is_never_markup(seen, name):
    _, text = seen("price book.csv", f"{name},{HEADER}{name},{name},cap,2,2,0,0.5,1")
    assert text.count(name) == 4


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.text(st.characters(codec="utf-8", exclude_characters='\0"'), max_size=60)
    | st.sampled_from(["\x1b]0;title\x07", "\x1b[2J", "\x9b2J", "\u6771\u4eac" * 20]),
    st.sampled_from(["utf-8", "ascii", "cp1252"]),
)
def test_any_text_is_safe_on_any_terminal(seen, name, encoding):
    book = HEADER + f'"{name}"{TERMS}"{name}",put,2,,0,1,1'
    status, text = seen("price book.csv", book, encoding=encoding)
    assert status == 1
    assert all(line.isprintable() and cell_len(line) <= 80 for line in text.split("\n"))


def test_a_message_holds_no_escape_sequence(seen):
    assert seen(lambda: common.warn("trade \x1b[2J"))[1] == "asian-xp: warning: trade  [2J\n"


def test_a_ladder_has_bars(seen):
    _, text = seen(f"ladder '{CRUDE}/book.csv' {FILES} --spot -10%,0,10%", encoding="ascii")
    bars = re.findall(r"(-?[\d,]+) +(#*)\|(#*)", text)
    values = np.array([float(value.replace(",", "")) for value, _, _ in bars])
    lengths = [len(above) - len(below) for _, below, above in bars]
    assert (len(bars), values[3], values[1]) == (9, 63_541, -16_609)
    assert lengths == pytest.approx(values * 40 / np.ptp(values), abs=0.5)


def test_any_table_may_have_a_chart_and_notes(seen):
    table = {"contract": ["=A1", "[/]"], "date": ["2027-04-20", ""], "lots": np.array([-3.0, 1])}
    chart = Chart("Lots", "contract", table["contract"], "lots", {"lots": table["lots"]})

    def emit(path):
        args = argparse.Namespace(output=path, date=None, run=ladder.run)
        with contextlib.ExitStack() as stack:
            common.emit(stack, args, Report.of("risk", table, [chart], ["A [b]note."]))

    text = seen(lambda: emit(None), encoding="ascii")[1]
    assert re.search(r"=A1 +-3\.0+ +#{30}\|\n\[/\] +1\.0+ +\|#{10}\n\nA \[b\]note\.\n$", text)
    emit(Path("out.xlsx"))
    workbook = openpyxl.load_workbook("out.xlsx")
    assert (workbook.sheetnames, workbook["risk"]["B2"].is_date) == (["risk", "chart", "run"], True)
    assert (workbook["chart"]["A2"].data_type, len(workbook["chart"]._charts)) == ("s", 1)
    assert list(workbook["run"].values)[-1] == ("note", "A [b]note.")


def test_a_pipe_does_not_import_rich(tmp_path):
    (tmp_path / "book.csv").write_text(f"{HEADER}A{TERMS}")
    code = "import sys, asian_xp.cli as c; c.main(sys.argv[1:]); print('rich' in sys.modules)"
    words = [sys.executable, "-c", code, "price", tmp_path / "book.csv"]
    assert subprocess.check_output(words, text=True).endswith(",ok\nFalse\n")
