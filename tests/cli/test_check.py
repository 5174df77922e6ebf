import re

from asian_xp.book.valuation import pipeline
from tests.support import desk


def test_check_shows_columns_trades_and_curves_and_prices_nothing(said, monkeypatch, tmp_path):
    monkeypatch.delattr(pipeline, "price_rows")
    words = [desk.FORMATS / "book.csv", *desk.options(), "--greeks", "-o", tmp_path / "out.csv"]
    status, lines, _ = said("check", *words)
    assert (status, list(tmp_path.iterdir())) == (0, [])
    assert {
        "Column 'quantity', such as '10000': quantity",
        "Column 'desk', such as 'Énergie': passes through",
        "10 0 2027-03-01 72.41 2027-03-12 71.9 WTI",
        "WTI future 2027-04-20 71.4",
        "(all) rate 2028-03-15 3.9%",
        "2 0001 WTI call 10000 71 2027-03-31 2027-03-01 2027-03-31 22 10 71.227 ok",
        "7 0006 GOLD call 40 2450 2027-06-30 2027-04-30 2027-06-30 3 0 ok",
    } <= set(lines)


def test_check_finds_the_faults_that_price_does(said, tmp_path):
    rows = ["call,2,2,0,0.5,1,4", "call,2,2,0,-0.5,1,", "cap,2,2,0,0.5,1,", "put,2,2,0,0.5,1,x"]
    (tmp_path / "in.csv").write_text("\n".join(["type,spot,strike,rate,vol,expiry,fixings", *rows]))
    checked, priced = (said(name, tmp_path / "in.csv") for name in ("check", "price"))
    assert checked[::2] == priced[::2]
    assert re.findall(r"line (\d)", checked[2]) == ["3", "4", "5"]
    assert "2 call 1 2 1 0.25 1 4 0 ok" in checked[1]
