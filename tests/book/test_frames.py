import dataclasses

import numpy as np
import pandas as pd
import polars as pl
import pytest

import asian_xp as ax
from tests.support import desk

pytestmark = pytest.mark.filterwarnings("ignore:.*a vol beside each future")
QUANTITIES = np.array([10000, -250, 100, 1, 5000, 40])


def frames(library):
    names = ("book", "history", "market")
    book, history, market = (library.read_parquet(desk.FORMATS / f"{n}.parquet") for n in names)
    return book, {"date": desk.TODAY, "history": history, "market": market}


@pytest.mark.parametrize("library", [pd, pl])
def test_a_frame_comes_back_with_its_results(library):
    book, options = frames(library)
    priced = ax.price_book(book, greeks=True, **options)
    assert type(priced) is type(book)
    assert priced[list(book.columns)].equals(book)
    assert list(priced["price"]) == pytest.approx(desk.prices(), rel=1e-10)
    assert list(priced["position_value"]) == pytest.approx(QUANTITIES * desk.prices())
    assert priced["position_vega"][1] == pytest.approx(-250 * ax.greeks(*desk.trades()[1]).vega)
    assert list(ax.price_book(book[:0], **options).columns)[-1] == "status"
    assert ax.book_totals(book[:0], **options)["value"][0] == 0


def test_pandas_keeps_its_index_and_marks_bad_rows():
    book = pd.DataFrame(
        {"type": "C", "spot": 2, "strike": [2, 2], "rate": 0.05, "vol": [0.5, None], "expiry": 1},
        index=["x", "x"],
    )
    with pytest.warns(ax.BookWarning, match="row 1: vol is blank"):
        priced = ax.price_book(book, ax.PDE(tolerance=1e-9))
    assert priced.index.tolist() == ["x", "x"]
    assert priced.price.tolist() == pytest.approx([0.2464156905, np.nan], abs=1e-9, nan_ok=True)
    assert book.shape == (2, 6)


def test_totals_by_underlying(command, tmp_path):
    out = tmp_path / "totals.csv"
    command("price", desk.FORMATS / "book.csv", *desk.options(), "--greeks", "--totals", out)
    totals = pd.read_csv(out, index_col=0)
    values, risks = QUANTITIES * desk.prices(), [ax.greeks(*trade) for trade in desk.trades()]
    assert totals.value["(all)"] == pytest.approx(values.sum())
    assert totals.value["GOLD"] == pytest.approx(values[[1, 2, 5]].sum())
    assert totals.vega["GOLD"] == pytest.approx(
        sum(QUANTITIES[i] * risks[i].vega for i in (1, 2, 5))
    )
    assert totals.delta["WTI"] == pytest.approx(10000 * risks[0].delta + 5000 * risks[4].delta[1])
    assert np.isnan(totals.delta["(all)"])


def test_a_ladder_is_the_book_priced_again(command):
    words = ["--spot", "-10%,0", "--vol", "0,5%"]
    status, rows, _ = command("ladder", desk.FORMATS / "book.csv", *desk.options(), *words)
    gold = [row for row in rows if row["underlying"] == "GOLD"]
    assert (status, len(gold)) == (0, 4)
    for row in gold:
        expected = 0.0
        for i in (1, 2, 5):
            option, model = desk.trades()[i]
            spot, vol = 2415.5 * (1 + float(row["spot_shock"])), model.vol + float(row["vol_shock"])
            moved = dataclasses.replace(model, spot=spot, vol=vol)
            expected += QUANTITIES[i] * ax.price(option, moved).value
        assert float(row["value"]) == pytest.approx(expected)
        assert float(row["change"]) == pytest.approx(expected - float(gold[2]["value"]), abs=1e-6)
    book, options = frames(pd)
    ladder = ax.book_totals(book, spot_shocks=[-0.1, 0], vol_shocks=[0, 0.05], **options)
    assert ladder.value.tolist() == pytest.approx(desk.column(rows, "value"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"book": "book.csv"}, "pandas or Polars"),
        ({"date": None}, "needs today's date"),
        ({"day_count": "act/364"}, "must be one of act/365f"),
        ({"calendar": "Mars"}, "is not known"),
        ({"spot_shocks": [-10]}, "For 10%, pass 0.1"),
    ],
)
def test_bad_arguments(change, message):
    book, options = frames(pd)
    with pytest.raises(ax.InputError, match=message):
        ax.book_totals(**{"book": book} | options | change)


def test_a_misspelt_option_is_refused():
    book, options = frames(pd)
    with pytest.raises(TypeError, match="unexpected keyword argument 'daycount'"):
        ax.price_book(book, daycount="act/360", **options)


def test_a_frame_that_only_imitates_pandas_is_priced():
    class Imitation:
        """As Modin's frame is: no subclass of pandas', but with its attributes."""

        def __init__(self, frame):
            self.frame, self.iloc, self.columns = frame, frame.iloc, frame.columns
            self.reset_index = frame.reset_index

        def __getattr__(self, name):
            return getattr(self.frame, name)

        def __len__(self):
            return len(self.frame)

    book, options = frames(pd)
    priced = ax.price_book(Imitation(book), **options)
    assert list(priced["price"]) == pytest.approx(desk.prices(), rel=1e-10)
