"""An underlying that is an exchange rate, whose forwards need two interest rates."""

import math

import pytest

from tests.support.desk import column

PRICE = "price book.csv --market market.csv"
SWAP = "underlying,type,strike,expiry,fixings,dividend,weights\nEURUSD,swap,1,1,1"
HEADER = "underlying,currency,spot,rate,dividend\n"
USD, EUR, JPY = ",USD,,4%\n", ",EUR,,2%\n", ",JPY,,1%\n"


def forward(euro_rate):
    return pytest.approx([1.1 * math.exp(-euro_rate) - math.exp(-0.04)])


@pytest.mark.parametrize("rates", [USD, USD + JPY, ",,,4%\n"])
def test_a_missing_foreign_rate_gets_a_warning(among, rates):
    status, rows, err = among(PRICE, book=SWAP, market=f"{HEADER}{rates}EURUSD,,1.1")
    assert (status, column(rows), "rate of EUR is taken as 0" in err) == (0, forward(0), True)


def test_so_does_that_of_a_baskets_leg(among):
    text = SWAP.replace("EURUSD,swap,1,1,1", "GOLD EURUSD,swap,1,1,1,,1 1")
    _, _, err = among(PRICE, book=text, market=f"{HEADER}{USD}EURUSD,,1.1\nGOLD,,90")
    assert "rate of EUR is taken as 0" in err


@pytest.mark.parametrize(
    ("cell", "rows"),
    [
        (",2%", "EURUSD,,1.1"),
        ("", "EURUSD,,1.1,,2%"),
        ("", f"{EUR}EURUSD,,1.1"),
        ("", f"{EUR}{JPY}EURUSD,USD,1.1"),
    ],
)
def test_the_ways_to_give_it(among, cell, rows):
    status, found, err = among(PRICE, book=SWAP + cell, market=HEADER + USD + rows)
    assert (status, column(found), err) == (0, forward(0.02), "")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (f"{USD}{EUR}EURUSD,EUR,1.1", "currency is EUR, but by its name it is a price in USD"),
        (f"{USD}{JPY}EURUSD,JPY,1.1", "currency is JPY, but by its name it is a price in USD"),
        (f"{JPY}EURUSD,,1.1", "EURUSD is in USD, which has no rate"),
        (f"{USD}{EUR}EUR/USD,,1.1", "none for 'EURUSD', but has 'EUR/USD'"),
    ],
)
def test_it_takes_no_other_currencys_rate(among, rows, message):
    status, (row,), _ = among(PRICE, book=SWAP, market=HEADER + rows)
    assert (status, row["price"], message in row["status"]) == (1, "", True)


@pytest.mark.parametrize(("heading", "warns"), [("forward", True), ("future", False)])
def test_forwards_are_not_quietly_read_as_futures(among, heading, warns):
    text = f"underlying,date,{heading},rate\n,,,0\nEURUSD,0.5,1.11\nEURUSD,2,1.14"
    _, rows, err = among(PRICE, book=SWAP, market=text)
    assert (column(rows), "no interpolation" in err) == (pytest.approx([0.14]), warns)
