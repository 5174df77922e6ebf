import math

import pytest

from tests.support.desk import column
from tests.support.wti import PRICE, Q3_CALL, market

HEADER = "underlying,type,strike,calendar,period,premium"
IMPLY = f"{PRICE} --implied-vol"


@pytest.mark.parametrize("kind", ["flat", "contract_vol", "delta", "none"])
def test_a_months_and_a_strips_premium_give_one_vol_whatever_the_markets(among, kind):
    text = f"""{HEADER}
        WTI,call,71,CME,Sep-27,5.7636805
        WTI,call,71,CME,Q3-27,{Q3_CALL}
        WTI,swap,71,CME,Q3-27,1"""
    status, rows, err = among(IMPLY, book=text, market=market(kind))
    assert (status, err) == (0, "")
    assert column(rows, "implied_vol") == pytest.approx(
        [0.43, 0.38, math.nan], abs=1e-5, nan_ok=True
    )
    if kind == "none":  # so each is priced at its own
        assert column(rows)[:2] == pytest.approx([5.7636805, Q3_CALL], abs=1e-6)


@pytest.mark.parametrize("period", ["Sep-27", "Q3-27"])
def test_a_premium_with_no_vol_keeps_its_price_and_says_why(among, period):
    text = "\n".join([HEADER, *(f"WTI,call,60,CME,{period},{x}" for x in (1, 4000, ""))])
    status, rows, _ = among(IMPLY, book=text, market=market())
    assert (status, [row["implied_vol"] for row in rows], len(set(column(rows)))) == (
        1,
        [""] * 3,
        1,
    )
    assert [row["status"][:16] for row in rows[::2]] == ["premium is below", "ok"]
    assert rows[1]["status"].startswith("premium is above the no-arbitrage range")


@pytest.mark.parametrize("backend", ["numpy", "jax"])
@pytest.mark.parametrize("kind", ["flat", "contract_vol"])
def test_a_strips_premium_has_a_ceiling(among, kind, backend):
    # With no interest, a put is worth less than its strike, and nears it only slowly.
    text = "\n".join([HEADER, *(f"WTI,put,60,CME,Aug27-Sep27,{x}" for x in (60.01, 59.99))])
    line = f"{IMPLY} --backend {backend} --tolerance 1e-3"
    _, (above, near), _ = among(line, book=text, market=market(kind, rate=0))
    assert above["status"].startswith("premium is above")
    assert near["status"].startswith("premium needs a total variance")


def test_a_strip_gives_back_a_very_high_vol(among):
    text = "underlying,type,strike,calendar,period,{}\nWTI,put,60,CME,Aug27-Sep27,{}"
    line = f"{PRICE} --tolerance 1e-3"
    (price,) = column(among(line, book=text.format("vol", 3.5), market=market("none"))[1])
    _, rows, _ = among(f"{line} --implied-vol", book=text.format("premium", price))
    assert (price > 30, column(rows, "implied_vol")) == (True, pytest.approx([3.5], abs=1e-3))


def test_a_normal_strip_and_a_second_window_give_back_their_vols(among):
    header = "underlying,type,strike,period,model,strike_start,strike_end"
    rows = ["WTI,put,69,Q3-27,normal,,", "WTI,call,1,Sep-27,,2027-07-01,2027-07-30"]
    given = zip(rows, (21, 0.3), strict=True)
    text = "\n".join([f"{header},vol", *(f"{row},{vol}" for row, vol in given)])
    prices = column(among(PRICE, book=text, market=market("none"))[1])
    given = zip(rows, prices, strict=True)
    _, rows, _ = among(
        IMPLY, book="\n".join([f"{header},premium", *(f"{a},{b}" for a, b in given)])
    )
    assert (column(rows, "implied_vol"), column(rows)) == (
        pytest.approx([21, 0.3]),
        pytest.approx(prices),
    )


def test_an_output_that_is_priced_again_says_that_it_has_its_own_vol(among):
    among(f"{IMPLY} -o out.csv", book=f"{HEADER}\nWTI,call,71,CME,Sep-27,6", market=market())
    assert "'implied_vol' is read as the vol" in among(PRICE.replace("book.csv", "out.csv"))[2]


def test_the_flag_needs_the_column_and_the_column_needs_the_flag(among):
    status, _, err = among(IMPLY, book="underlying,type,strike,period\n", market=market())
    assert (status, "no premium column" in err) == (2, True)
    status, (row,), err = among(PRICE, book=f"{HEADER}\nWTI,call,71,CME,Sep-27,tbc")
    assert (status, err, "implied_vol" in row) == (0, "", False)
