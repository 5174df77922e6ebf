import csv
import io
import os
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings, strategies as st

from asian_xp import cli
from tests.support import books

HEADER = "id,type,spot,strike,rate,vol,expiry,fixings,start,past_average\n"
GOOD = "007,call,2,2,0.05,0.5,1,,,\n"
LINETSKY = pytest.approx(0.2464156905, abs=2e-6)
GREEKS = ["delta", "gamma", "vega", "rho", "theta", "dividend_rho", "strike_delta"]
EXAMPLE = Path(__file__).parents[2] / "examples" / "book.csv"


@pytest.fixture
def run(tmp_path, command):
    def run(book, *options):
        path = tmp_path / "book.csv"
        path.write_bytes(book.encode() if isinstance(book, str) else book)
        return command("price", path, *options)

    return run


def check_reference(run, book, *options):
    status, rows, err = run(book, *options)
    assert (status, err) == (0, "")
    given = list(csv.DictReader(io.StringIO(book)))
    assert [list(row.items())[:-3] for row in rows] == [list(row.items()) for row in given]
    for row in rows:
        allowed = max(1e-6 * float(row["spot"]), float(row.get("good_to") or 0))
        assert float(row["price"]) == pytest.approx(float(row["expected"]), abs=allowed)


@pytest.mark.parametrize("name", books.REFERENCES)
def test_reference_books(run, name):
    check_reference(run, (books.DATA / f"asian_{name}.csv").read_text())


def test_a_reference_book_on_jax(run):
    check_reference(
        run, (books.DATA / "asian_papers_converged.csv").read_text(), "--backend", "jax"
    )


def test_greeks(run):
    status, rows, _ = run((books.DATA / "asian_greeks.csv").read_text(), "--greeks")
    assert status == 0
    assert list(rows[0])[-10:] == ["price", "error", *GREEKS, "status"]
    for row in rows:
        for name in ("delta", "gamma", "vega", "rho"):
            expected = float(row[f"expected_{name}"])
            assert float(row[name]) == pytest.approx(expected, rel=1e-3, abs=2e-5)


def test_monte_carlo(run):
    def priced(*options):
        status, (row,), _ = run(HEADER + GOOD, "--method", "MC", *options)
        assert status == 0
        assert abs(float(row["price"]) - 0.2464156905) < 4 * float(row["error"])
        return float(row["price"]), float(row["error"])

    assert priced("--seed", 1) == priced("--seed", 1) != priced("--seed", 2)
    assert priced("--paths", "1e3")[1] > 1e-6 > priced("--paths", "1e3", "--tolerance", 5e-7)[1]
    assert run(HEADER + GOOD, "--paths", 0)[0] == 2


def test_tolerance(run):
    _, (row,), _ = run(HEADER + GOOD, "--tolerance", 1e-9)
    assert float(row["price"]) == pytest.approx(0.2464156905, abs=1e-10)
    status, (row,), _ = run(HEADER + GOOD, "--tolerance", 1e-15)
    assert (status, float(row["price"])) == (1, LINETSKY)
    assert "error is above 1e-15" in row["status"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("x,straddle,2,2,0.05,0.5,1,,,", "type is 'straddle'"),
        ("x,call,,2,0.05,0.5,1,,,", "spot is blank"),
        ("x,call,2,,0.05,0.5,1,,,", "strike is blank"),
        ("x,call,2,2,nan,0.5,1,,,", "rate is 'nan'"),
        ("x,call,2,2,0.05,-0.5,1,,,", "vol is -0.5"),
        ("x,call,2,2,0.05,25,1,,,", "Write 25% or 0.25"),
        ("x,call,2,2,0.05,0.5,2027-06-30,,,", "Give today's date with --date"),
        ("x,call,2,2,0.05,0.5,46000,,,", "looks like a date"),
        ("x,call,2,2,0.05,0.5,1,0.5,,", "fixings is '0.5'"),
        ("x,call,2,2,0.05,0.5,1,0.5 2,,", "fixings has a fixing at 2, after expiry"),
        ("x,call,2,2,0.05,0.5,1,1e12,,", "the limit is 100,000"),
        ("x,call,2,2,0.05,0.5,1,,-1,", "past_average is missing"),
        ("x,call,2,2,0.05,0.5,1,4,-1,", "past_average is missing"),
        ("x,call,2,2,0.05,0.5,1,1,2,", "start is after"),
        ("x,call,2,2,0.99,0.5,900,,,", "overflows"),
        ("x,call,1,200,2,0.05,0.5,1,,,9", "the row has 11 cells"),
    ],
)
def test_a_bad_row_stops_no_other(run, line, message):
    status, rows, err = run(f"{HEADER}{GOOD}{line}\n{GOOD}")
    assert status == 1
    assert [float(rows[i]["price"]) for i in (0, 2)] == [LINETSKY] * 2
    assert rows[1]["price"] == ""
    assert message in rows[1]["status"]
    assert "line 3" in err


@pytest.mark.parametrize(
    ("good", "bad", "message"),
    [
        (0, 1, "1 of 1 row has a fault; see its status."),
        (2, 1, "1 of 3 rows has a fault; see its status."),
        (1, 2, "2 of 3 rows have a fault; see their status."),
    ],
)
def test_the_count_of_faults(run, good, bad, message):
    _, _, err = run(HEADER + GOOD * good + GOOD.replace("call", "cap") * bad)
    assert err.splitlines()[-1] == f"asian-xp: {message}"


@pytest.mark.parametrize(
    "book",
    [
        (HEADER + GOOD).encode("utf-8-sig"),
        (HEADER + GOOD).replace(",", "\t").encode("utf-16"),
        (HEADER + GOOD).replace(",", ";").replace("\n", "\r\n"),
        (HEADER + GOOD).replace("\n", "\r"),
        f"Café desk\n\n{HEADER}\n,,,\n{GOOD}".encode("cp1252"),
        "id, Type ,SPOT,Strike,Rate,Vol,Expiry\n007, C , 2,2,5%,50 %,1",
    ],
)
def test_files_as_people_save_them(run, book):
    status, (row,), _ = run(book)
    assert (status, row["id"], float(row["price"])) == (0, "007", LINETSKY)


@pytest.mark.parametrize(
    ("book", "message"),
    [
        ("", "the file is empty"),
        ("a,b\n1,2\n", "no header row"),
        ("type,spot,rate,expiry\n", "no vol column"),
        ("type,spot,rate,vol,expiry,Vol\n", "vol twice"),
        (f'{HEADER}{GOOD}"open,call\n', "after line 2"),
        (b"PK\x03\x04", "Save it as CSV"),
    ],
)
def test_unusable_files(run, book, message):
    status, rows, err = run(book)
    assert (status, rows) == (2, [])
    assert message in err


def test_a_book_with_no_rows(run):
    assert run(HEADER) == (0, [], "")


def test_warnings(run):
    book = (
        "type,spot,strike,rate,vol,expiry,dividends,past_average,price\ncall,2,2,.05,.5,1,.1,3,9\n"
    )
    status, (row,), err = run(book)
    assert (status, row["input_price"], float(row["price"])) == (0, "9", LINETSKY)
    assert "If it means 'dividend'" in err
    assert "line 2: past_average is not used" in err


def test_a_method_that_does_not_apply_says_which_does(run):
    _, rows, _ = run(EXAMPLE.read_text(), "--method", "pde")
    assert [row["status"] for row in rows[:-1]] == ["ok"] * 6
    assert "use ClosedForm()" in rows[-1]["status"]


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.text(st.characters(codec="utf-8", exclude_characters="\0")) | st.just("=1+1"))
def test_text_comes_back_and_is_never_a_formula(run, text):
    quoted = text.replace('"', '""')
    _, (row,), _ = run(f'{HEADER}"{quoted}"{GOOD[3:]}')
    assert row["id"] in (text, f"'{text}")
    assert row["id"] == text or text[0] in "=+-@\t\r"
    assert not row["id"].startswith(("=", "@"))


def test_output_is_whole_or_absent_and_never_the_input(run, tmp_path, monkeypatch):
    out = tmp_path / "out.csv"
    assert run(HEADER + GOOD, "-o", out) == (0, [], "")
    written = out.read_text()
    assert written.endswith(",ok\n")

    status, _, err = run(HEADER + GOOD, "-o", tmp_path / "book.csv")
    assert status == 2
    assert "is the book itself" in err

    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    status, _, err = run(HEADER + GOOD * 2, "-o", out)
    assert (status, out.read_text()) == (2, written)
    assert "No space left" in err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["book.csv", "out.csv"]


def test_a_terminal_gets_a_table(capsys, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "dumb")
    monkeypatch.setenv("COLUMNS", "200")
    assert cli.main(["price", str(EXAMPLE)]) == 0
    header, _, *rows = capsys.readouterr().out.splitlines()
    assert (header.split()[-2:], len(rows)) == (["price", "error"], 7)
    assert len({row.rindex(".", 0, header.rindex("price") + 5) for row in rows}) == 1


def test_a_scheme_refuses_only_the_rows_off_its_grid(run):
    status, rows, _ = run(f"{HEADER}{GOOD}x,call,2,9,0.05,0.5,1,,,", "--method", "vecer")
    assert (status, rows[0]["status"], rows[1]["price"]) == (1, "ok", "")
    assert "off Vecer's grid" in rows[1]["status"]
