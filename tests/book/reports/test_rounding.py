import math

import numpy as np
import pytest
from hypothesis import given, strategies as st

from asian_xp.book.reports.rounding import rounding


def shown(name, **columns):
    results = {key: np.array(values, float, ndmin=1) for key, values in columns.items()}
    return rounding(name, results).texts(results[name])


@pytest.mark.parametrize(
    ("name", "columns", "texts"),
    [
        ("price", {"price": 8.4742893, "error": 1.1e-5}, ["8.47429"]),
        ("price", {"price": 8.4742893, "error": 0.03}, ["8.47"]),
        ("price", {"price": 8.474289312, "error": 0}, ["8.4742893"]),
        ("price", {"price": 8.474289312, "error": math.nan}, ["8.47429"]),
        ("price", {"price": [-1e-9, math.nan], "error": [1e-4, math.nan]}, ["0.0000", ""]),
        ("smile_price", {"smile_price": 8.4742893, "error": 0.03}, ["8.47"]),
        ("position_value", {"price": 2, "error": 1e-4, "position_value": -4000.26}, ["-4,000.3"]),
        ("value", {"value": 68849.7, "error": 230}, ["68,800"]),
        ("value", {"value": [68849.712, 5.126], "error": [2, 0]}, ["68,850   ", "5.13"]),
        ("value", {"value": 0.0199578, "error": 0}, ["0.019958"]),
        ("unexplained", {"value": 1e4, "unexplained": -1e-12}, ["0.00"]),
        ("gamma", {"gamma": [5.73312, 0.0021, 3e-7]}, ["5.733 ", "0.0021", "3.0e-07"]),
        ("vega", {"vega": 172806.4}, ["172,806"]),
        ("lots", {"lots": [-7.528, 3]}, ["-7.53", "3.00"]),
        ("hedge_lots", {"hedge_lots": [8, -1200]}, ["8", "-1,200"]),
        ("future", {"future": [71.85, 71.4]}, ["71.85", "71.40"]),
        ("implied_vol", {"implied_vol": 0.312345}, ["0.3123"]),
        ("spot_shock", {"spot_shock": [-0.025, 0, 0.1]}, ["-2.5%", "0.0%", "+10.0%"]),
    ],
)
def test_digits(name, columns, texts):
    assert shown(name, **columns) == texts


@given(st.floats(1e-3, 1e5), st.floats(1e-7, 0.3))
def test_a_price_ends_where_its_error_starts(price, share):
    error = price * share
    (text,) = shown("price", price=price, error=error)
    assert abs(float(text.replace(",", "")) - price) <= error / 2 * (1 + 1e-9)
    if decimals := len(text.partition(".")[2]):
        assert 10.0**-decimals > error / 10 * (1 - 1e-9)
