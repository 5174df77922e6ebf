"""Each error about a strip, a leg or a correlation names its cause."""

import dataclasses
import re

import numpy as np
import pytest

import asian_xp as ax
from tests.quadrature.trades import PRICES, TIMES, strip, two_strips

replace = dataclasses.replace
OPTION, STRIP = strip()
SPREAD, PAIR = two_strips()
BLACK = ax.Black(forward=80.0, rate=0.04, vol=0.3)


def refused(cause):
    return pytest.raises(ax.InputError, match=re.escape(cause))


@pytest.mark.parametrize(
    ("assets", "correlation", "cause"),
    [
        (2, [[1, 0.5], [0.4, 1]], "correlation[0, 1] differs from its mirror image"),
        (2, [[2, 0.5], [0.5, 1]], "correlation[0, 0] is 2"),
        (2, 95, "One number for 2 assets must be from -1 to 1"),
        (2, np.eye(3), "correlation has shape (3, 3), but models has 2"),
        (3, [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]], "its smallest eigenvalue is -0.8"),
        (3, -0.6, "One number for 3 assets must be from -0.5 to 1"),
    ],
)
def test_a_matrix_that_is_not_a_correlation(assets, correlation, cause):
    with refused(cause):
        ax.price(SPREAD, ax.Correlated(models=[BLACK] * assets, correlation=correlation))


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({"asset": 2}, "legs[0].asset is 2, but the model has 2 assets"),
        ({"asset": -1}, "asset must be one whole number from 0"),
        ({"fx": 2}, "legs[0].fx is 2, but the model has 2 assets"),
        ({"fx": 0}, "fx and asset are both 0"),
        ({"fx": 1}, "legs[0].fx is 1, which is a Futures"),
        ({"fx_averaging": OPTION.averaging}, "fx_averaging is given without fx"),
    ],
)
def test_a_leg_with_no_such_asset_or_exchange_rate(terms, cause):
    with refused(cause):
        ax.price(replace(SPREAD, legs=[ax.Leg(averaging=OPTION.averaging, **terms)]), PAIR)


def test_a_model_with_the_wrong_number_of_assets():
    with refused("legs[1].asset is 1, but the model has only asset 0"):
        ax.price(SPREAD, STRIP)
    with refused("a FixedStrikeAsian cannot be priced under a Correlated"):
        ax.price(OPTION, PAIR)


def test_a_fixing_after_the_last_future():
    short = replace(STRIP, times=TIMES / 2)
    with refused("times end at 0.41, before the last price that the contract needs"):
        ax.price(OPTION, short)
    with refused("models[1].times end at 0.41, before the last price that legs[1] needs"):
        ax.price(SPREAD, replace(PAIR, models=[STRIP, short]))


def test_a_fixing_after_expiry():
    with refused("legs[0].averaging.times[5] has a fixing at 0.6, after expiry"):
        ax.price(replace(SPREAD, expiry=0.55), PAIR)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"times": TIMES[::-1]}, "times[1] is 0.57, but curve times must increase"),
        ({"decay": -1}, "decay is -1, but cannot be negative"),
        ({"prices": -PRICES}, "prices[0] is -80, but a lognormal price must be above zero"),
        ({"vols": [0.3, 0.2]}, "vols has 2 entries along its last axis, but times has 4"),
    ],
)
def test_an_impossible_strip(fields, cause):
    with refused(cause):
        ax.price(OPTION, replace(STRIP, **fields))


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({"averaging": replace(OPTION.averaging, geometric=True)}, "a geometric average"),
        ({"exercise": ax.American()}, "early exercise"),
        ({"barrier": ax.Barrier(level=120.0, up=True)}, "barrier"),
    ],
)
def test_a_contract_that_a_strip_does_not_support(terms, cause):
    with refused(f"{cause} cannot be priced under Futures"):
        ax.price(replace(OPTION, **terms), STRIP)


def test_normal_prices_cannot_be_correlated():
    normal = ax.Bachelier(forward=1.0, rate=0.04, vol=3.0)
    with refused("models[1] must be a BlackScholes or Black or Futures; got a Bachelier"):
        ax.price(SPREAD, replace(PAIR, models=[BLACK, normal]))


@pytest.mark.parametrize("method", [ax.PDE, ax.Ju])
def test_a_method_for_one_factor_points_to_quadrature(method):
    cause = rf"{method.__name__} does not price futures strips.* use Quadrature\(\)"
    with pytest.raises(ax.InputError, match=cause):
        ax.price(OPTION, STRIP, method())


def test_one_price_cannot_imply_two_vols():
    with refused("the model has a vol for each asset"):
        ax.implied_vol(SPREAD, PAIR, 3.0)


def test_ageing_needs_the_past_of_each_leg():
    with refused("past_average must be a list with an entry, or None, for each of legs[0]"):
        ax.aged(SPREAD, time=0.35, past_average=81.0)
    with refused("for legs[1].averaging, past_average is missing"):
        ax.aged(SPREAD, time=0.35, past_average=[81.0, None])
