"""The workbook that comes back."""

import csv
import datetime
import io
import zipfile

import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings, strategies as st

import asian_xp as ax
from tests.support.crude import MARKET, PRICE, book
from tests.support.desk import column

TERMS = {"type": "call", "spot": "100", "strike": "100", "rate": "0", "vol": "0.3", "expiry": "1"}
PLAIN = "price book.csv --date 2027-01-04"
EUROS = "underlying,future,vol,rate,currency\n,,,4%,\nWTI,71.40,36%,,USD\nBRENT,75.30,33%,,EUR"


def trades(*rows, delimiter=","):
    """A plain call for each row, with these cells changed or added."""
    terms = {k: v for k, v in TERMS.items() if not any(h.startswith(f"{k} ") for h in rows[0])}
    text = io.StringIO()
    writer = csv.DictWriter(text, terms | rows[0], delimiter=delimiter, lineterminator="\n")
    writer.writeheader()
    writer.writerows(terms | row for row in rows)
    return text.getvalue()


def cells(name="prices"):
    header, *rows = openpyxl.load_workbook("out.xlsx")[name].rows
    return [dict(zip((cell.value for cell in header), row, strict=True)) for row in rows]


def check_priced_again(among, text, options=""):
    status, rows, _ = among(f"{PLAIN} {options}", book=text)
    assert among(f"{PLAIN} {options} -o out.xlsx")[0] == status
    again, found, err = among(PLAIN.replace("book.csv", "out.xlsx") + f" {options}")
    assert (again, "only the sheet" in err) == (status, False)
    for name in {"price", "position_value"} & rows[0].keys():
        assert [row[name] for row in found] == [row[name] for row in rows]
    return rows


@pytest.mark.parametrize(
    ("heading", "typed", "value", "code"),
    [
        ("id", "007", "007", "@"),
        ("id", "17", "17", "@"),
        ("strike", "99.50", 99.5, "#,##0.00"),
        ("strike", "$99.50", "$99.50", "General"),
        ("quantity", "(10,000)", -10000, "#,##0"),
        ("quantity", "10,000 bbl", "10000 bbl", "General"),
        ("vol", "32.5%", 0.325, "0.0%"),
        ("vol", "600%", "600%", "General"),
        ("vol %", "30", 30, "#,##0"),
        ("vol %", "30%", 0.3, "0%"),
        ("rate %", "0.5", "0.5", "General"),
        ("expiry", "30 Jun 2027", datetime.datetime(2027, 6, 30), "yyyy-mm-dd"),
        ("expiry", "2027-06-30 14:30", "2027-06-30 14:30", "General"),
        ("expiry", "03/04/2027", "03/04/2027", "General"),
        ("start", "Apr-27", "Apr-27", "General"),
        ("fixings", "12", 12, "General"),
        ("fixings", "0.5 1", "0.5 1", "General"),
        ("strike", "ATM", "ATM", "General"),
        ("mine", "2027", 2027, "0"),
        ("mine", "-1.50", -1.5, "0.00"),
        ("mine", "2027-02-01", datetime.datetime(2027, 2, 1), "yyyy-mm-dd"),
        ("mine", "2027-02-30", "2027-02-30", "General"),
        ("mine", "1/2/2027", "1/2/2027", "General"),
        ("mine", "0123", "0123", "General"),
        ("mine", "1e5", "1e5", "General"),
        ("mine", "4111111111111111", "4111111111111111", "General"),
        ("mine", "=1+1", "=1+1", "@"),
        ("Client ID", "42", "42", "@"),
    ],
)
def test_a_cell_is_typed_only_if_nothing_is_lost(among, heading, typed, value, code):
    check_priced_again(among, trades({heading: typed}))
    cell = cells()[0][heading]
    assert (cell.value, cell.number_format) == (value, code)
    assert cell.data_type != "f"


def test_a_column_of_codes_stays_text_throughout(among):
    among(f"{PLAIN} -o out.xlsx", book=trades({"mine": "4567"}, {"mine": "0123"}))
    assert [row["mine"].value for row in cells()] == ["4567", "0123"]


def test_text_keeps_its_meaning_when_the_cells_that_explained_it_are_numbers(among):
    row = {"vol": "0,3", "quantity": "10.000 bbl", "strike": "100,125 EUR", "expiry": "30/06/2027"}
    text = trades(row | {"fixings": "05/04/2027 06/05/2027"}, delimiter=";")
    (priced,) = check_priced_again(among, text)
    assert float(priced["position_value"]) == 10_000 * float(priced["price"])
    assert cells()[0]["fixings"].value == "2027-04-05 2027-05-06"


def test_a_percentage_that_is_a_fault_stays_one(among):
    (row,) = check_priced_again(among, trades({"model": "normal", "vol": "30%"}))
    assert "vol is a percentage" in row["status"]


SPELLINGS = st.fixed_dictionaries(
    {
        "spot": st.sampled_from(["100", "1,234", "1.234", "1.234,5", "1,234.5", "99,5", "$1,234"]),
        "strike": st.sampled_from(["100", "1.234 EUR", "1,234", "99.5", "1 234", "1e2", ""]),
        "rate %": st.sampled_from(["0", "0.5", "4", "4,125", "4.125%", "1", "-0,5%", "101"]),
        "vol": st.sampled_from(["0.3", "30%", "30", "1.125", "0,3", "12,5 %"]),
        "expiry": st.sampled_from(["1", "1.125", "07/08/2027", "13/08/2027", "08/13/27", "46600"]),
        "fixings": st.sampled_from(["", "4", "4.0", "03/04/2027 04/05/2027", "0.125 0.25"]),
        "quantity": st.sampled_from(["5", "(5)", "5-", "1,000 bbl", "1.000 bbl", "2,000", "n/a"]),
    }
)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(SPELLINGS, min_size=1, max_size=3),
    st.sampled_from(",;"),
    st.sampled_from(["", "--decimal ,", "--decimal . --date-order mdy"]),
)
def test_any_spelling_gives_the_same_prices_again(among, rows, delimiter, options):
    check_priced_again(among, trades(*rows, delimiter=delimiter), options)


def test_results_keep_every_digit_and_faults_are_marked(among):
    text = book("quantity", "1000", "-500").replace("put", "cap")
    _, rows, err = among(f"{PRICE} --greeks", book=text, market=MARKET)
    assert among(f"{PRICE} --greeks -o out.xlsx") == (1, [], err)
    good, bad = cells()
    assert list(good) == list(rows[0])
    for name in ("price", "error", "delta", "position_value"):
        assert good[name].value == column(rows, name)[0]
    assert good["error"].number_format == "0.0E+00"
    assert {cell.fill.fill_type for cell in good.values()} == {None}
    assert {cell.fill.fill_type for cell in bad.values()} == {"solid"}

    workbook = openpyxl.load_workbook("out.xlsx")
    sheet = workbook["prices"]
    assert workbook.sheetnames == ["prices", "totals", "run"]
    assert (sheet.freeze_panes, sheet["A1"].font.bold) == ("A2", True)
    assert sheet.column_dimensions["E"].width > len("2027-04-01")
    assert cells("totals")[-1]["value"].value == good["position_value"].value


def test_the_run_is_recorded(among):
    among(f"{PRICE} --tolerance 1e-5 -o out.xlsx", book=book(), market=MARKET)
    run = {row["setting"].value: row["value"].value for row in cells("run")}
    assert (run["version"], run["command"]) == (ax.__version__, "asian-xp price")
    assert run["valuation date"] == datetime.datetime(2027, 3, 15)
    assert datetime.datetime.fromisoformat(run["run at"]).tzinfo
    given = [run[name] for name in ("book", "market", "tolerance", "greeks", "day-count")]
    assert given == ["book.csv", "market.csv", "1e-05", "no", "act/365f"]


def test_a_sheet_of_totals_adds_no_warning(among):
    text = book("quantity", "1", "2").replace("A2,WTI", "A2,BRENT")
    assert among(f"{PRICE} -o out.xlsx", book=text, market=EUROS) == (0, [], "")
    assert "mixes currencies" in cells("run")[-1]["value"].value
    assert among(f"{PRICE} -o out.xlsx --totals totals.csv")[2].count("mixes currencies") == 1


@pytest.mark.parametrize(
    ("market", "charts"),
    [(MARKET, {"chart": "(all)"}), (EUROS, {"chart": "(all EUR)", "chart 2": "(all USD)"})],
)
def test_a_ladder_has_a_chart_for_each_currency(among, market, charts):
    line = PRICE.replace("price", "ladder") + " --spot 10%,-10% --vol 0,5%"
    _, rows, _ = among(line, book=book().replace("A2,WTI", "A2,BRENT"), market=market)
    among(f"{line} -o out.xlsx")
    assert openpyxl.load_workbook("out.xlsx").sheetnames == ["prices", *charts, "run"]
    for number, (sheet, whole) in enumerate(charts.items(), 1):
        up, up_vol, down, down_vol = column([r for r in rows if r["underlying"] == whole], "change")
        drawn = [[cell.value for cell in row.values()] for row in cells(sheet)]
        assert drawn == [[-0.1, down, down_vol], [0.1, up, up_vol]]
        with zipfile.ZipFile("out.xlsx") as archive:
            xml = archive.read(f"xl/charts/chart{number}.xml").decode()
        assert (xml.count("<ser>"), f"'{sheet}'!$C$2:$C$3" in xml) == (2, True)
