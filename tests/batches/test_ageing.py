"""`aged`, against contracts built by hand."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st

import asian_xp as ax
from asian_xp._fields import leaves, rebuild

MODEL = ax.BlackScholes(spot=100.0, rate=0.05, vol=0.3)
QUARTERS = [0.25, 0.5, 0.75, 1.0]
PAST = -1e-9


def fixed(averaging, expiry=1.0, **terms):
    return ax.FixedStrikeAsian(strike=100.0, expiry=expiry, averaging=averaging, **terms)


def dated(times, expiry=1.0, **schedule):
    return fixed(ax.Discrete(times=times, **schedule), expiry)


def window(expiry=1.0, **terms):
    return fixed(ax.Continuous(**terms), expiry)


def basket(expiry, averaging=None):
    return ax.Basket(weights=[1, -1], strike=4.0, expiry=expiry, averaging=averaging)


def provided(shift, hit, **past):
    return ax.FloatingStrikeAsian(
        expiry=1 - shift,
        payment=1.25 - shift,
        averaging=ax.Discrete(times=np.array([-0.5, -0.25, 0.25, 1]) - shift, **past),
        barrier=ax.Barrier(level=[110, 130], up=True, hit=hit),
        exercise=ax.Bermudan(times=np.array([0.25, 0.5, 0.75]) - shift),
    )


OPTION = dated(QUARTERS)
PADDED = {"weights": [2, 0, 1, 0, 1]}
CASES = {
    "nothing fixed": (OPTION, {"time": 0.125}, dated([0.125, 0.375, 0.625, 0.875], 0.875)),
    "a fixing today": (OPTION, {"time": 0.25}, dated([0, 0.25, 0.5, 0.75], 0.75)),
    "a batch of times and counts": (
        OPTION,
        {"time": [0.5, 0.5, 1], "past_average": [98, 99, 97], "fixings_made": [1, 2, 4]},
        dated(
            [[-0.25, 0, 0.25, 0.5], [-0.25, PAST, 0.25, 0.5], [-0.75, -0.5, -0.25, PAST]],
            [0.5, 0.5, 0],
            past_average=[98, 99, 97],
        ),
    ),
    "padded and unsorted": (
        dated([1, 0.125, 0.5, 9, -0.5], past_average=90, **PADDED),
        {"time": 0.5, "past_average": 95, "fixings_made": 2},
        dated([0.5, -0.375, PAST, 8.5, -1], 0.5, past_average=95, **PADDED),
    ),
    "only padding has passed": (
        dated([1, 0.125, 0.5, 9, -0.5], past_fixings=[90], **PADDED),
        {"time": 0.25},
        dated([0.75, -0.125, 0.25, 8.75, -0.75], 0.75, past_average=90, **PADDED),
    ),
    "provisions": (
        provided(0, False, past_fixings=[120, 100]),
        {"time": 0.5, "past_average": 105},
        provided(0.5, [True, False], past_average=105),
    ),
    "a window that opens": (window(start=0.5), {"time": 0.5}, window(0.5)),
    "an open window": (
        window(start=-0.5, end=0.75, past_average=90),
        {"time": 0.5, "past_average": 95},
        window(0.5, start=-1, end=0.25, past_average=95),
    ),
    "a closed window": (
        window(start=-0.5, end=0, past_average=90),
        {"time": 0.5},
        window(0.5, start=-1, end=-0.5, past_average=90),
    ),
    "a basket": (basket(1), {"time": 0.75}, basket(0.25)),
    "an averaged basket": (
        basket(1, ax.Continuous()),
        {"time": 0.75, "past_average": -2},
        basket(0.25, ax.Continuous(start=-0.75, past_average=-2)),
    ),
    "an account": (
        ax.TradedAccount(expiry=1, account=3, payment=2),
        {"time": 0.75},
        ax.TradedAccount(expiry=0.25, account=3, payment=1.25),
    ),
}


def assert_same(found, expected, to_numpy=np.asarray):
    assert jax.tree.structure(found) == jax.tree.structure(expected)
    for (name, value, _), (_, wanted, _) in zip(leaves(found), leaves(expected), strict=True):
        np.testing.assert_allclose(to_numpy(value), wanted, rtol=1e-14, err_msg=name)


@pytest.mark.parametrize("case", CASES)
def test_it_matches_a_contract_built_by_hand(case):
    contract, arguments, expected = CASES[case]
    assert_same(ax.aged(contract, **arguments), expected)


@pytest.mark.parametrize("case", ["padded and unsorted", "provisions", "an open window"])
def test_every_back_end_agrees(engine, case):
    def place(value):
        return engine.backend.asarray(np.asarray(value, float))

    contract, arguments, expected = CASES[case]
    contract = rebuild(contract, (place(field.value) for field in leaves(contract)))
    age = jax.jit(ax.aged) if engine.traced else ax.aged
    found = age(contract, **{name: place(value) for name, value in arguments.items()})
    assert_same(found, expected, engine.backend.to_numpy)


def test_plain_numbers_keep_out_of_the_float_type():
    contract = dated([-0.5, *QUARTERS], past_fixings=[99], geometric=True)
    later = ax.aged(contract, time=0.125, fixings_made=np.array([1, 1]))
    assert ax.price(later, replace(MODEL, spot=np.float32(100))).value.dtype == np.float32


def test_the_discounted_price_is_a_martingale():
    first, spot = ax.simulate(MODEL, [0.25, 0.5], paths=20_000).T
    option = replace(dated(QUARTERS, weights=[3, 1, 1, 2], geometric=True), payment=1.5)
    both = (first**3 * spot) ** 0.25
    due, made = (
        ax.price(ax.aged(option, time=0.5, **past), replace(MODEL, spot=spot)).value
        for past in ({"past_average": first}, {"past_average": both, "fixings_made": 2})
    )
    assert made == pytest.approx(due, abs=1e-10)
    miss = np.exp(-0.025) * due.mean() - ax.price(option, MODEL).value
    assert abs(miss) < 3 * due.std() / np.sqrt(due.size)


def test_the_derivative_in_time_is_theta():
    discrete, continuous = dated(QUARTERS, geometric=True), window(geometric=True)
    then = np.array([0, 0.4, 0.5])

    def contracts(step):
        time = then + step
        # A continuous average takes in the spot as time passes.
        mean = 100 * 0.9 ** (then / (time + 1.0 * (then == 0)))
        pairs = (discrete, 90.0), (continuous, mean)
        return [ax.aged(option, time=time, past_average=past) for option, past in pairs]

    def values(step):
        return [ax.price(option, MODEL).value for option in contracts(step)]

    _, slopes = jax.jit(lambda: jax.jvp(values, (0.0,), (1.0,)))()
    for option, slope in zip(contracts(0.0), slopes, strict=True):
        assert np.asarray(slope) == pytest.approx(ax.greeks(option, MODEL).theta, rel=1e-6)


def assert_lands(later, steps, every):
    """`later` has a row for each step, and a fixing is due after `every` steps."""
    due = np.arange(every, steps + 1, every) - np.arange(1, steps + 1)[:, None]
    assert np.array_equal(np.sign(later.averaging.times), np.sign(due))
    assert np.array_equal(np.sign(later.expiry), np.sign(due[:, -1]))


@pytest.mark.parametrize("dates", [np.float32, np.float64])
@pytest.mark.parametrize(
    ("steps", "every", "life"),
    [(12, 1, 1), (250, 1, 1), (252, 21, 1), (2000, 100, 30), (1440, 60, 1 / 365)],
)
def test_a_float32_sum_of_steps_lands_on_each_date(steps, every, life, dates):
    times = np.cumsum(np.full(steps, life / steps, np.float32))
    option = dated((life * np.arange(every, steps + 1, every) / steps).astype(dates), life)
    assert (times[every - 1 :: every] != option.averaging.times).any()
    assert_lands(ax.aged(option, time=times, past_average=100.0), steps, every)


def test_a_float32_scan_lands_on_each_date():
    option = fixed(ax.Discrete.evenly(50, 1.0))

    def step(time, _):
        return time + 1 / 250, ax.aged(option, time=time + 1 / 250, past_average=100.0)

    with jax.enable_x64(False):
        assert_lands(jax.lax.scan(step, 0.0, length=250)[1], 250, 5)


def test_close_dates_stay_apart_in_float32():
    minute, hour = 1 / 525_600, 1 / 8760
    times = np.float32([0.5, 0.5 + minute, 1])
    later = ax.aged(dated(times), time=np.float32([*times[:2], 1 - hour]), past_average=100.0)
    assert np.sign(later.averaging.times).tolist() == [[0, 1, 1], [-1, 0, 1], [-1, -1, 1]]


def test_dates_that_float32_rounding_parts_stay_one():
    above, below = (np.nextafter(np.float32([0.9, 1]), np.float32(way)) for way in (2, 0))
    option = replace(dated(above), payment=below[1], exercise=ax.Bermudan(times=below))
    later = ax.aged(option, time=0.89)
    assert later.averaging.times[1] == later.payment == later.expiry
    assert np.array_equal(later.exercise.times, later.averaging.times)


@given(
    st.lists(st.tuples(st.integers(-5, 30), st.integers(0, 2)), max_size=6),
    st.integers(0, 15),
    st.integers(0, 15),
    st.booleans(),
)
def test_two_steps_are_one(fixings, first, second, made):
    days, weights = np.array([*fixings, (30, 1)]).T
    option = dated(days / 365, 30 / 365, weights=weights, past_average=90.0)
    day = first + second
    past = days <= day if made else days < day
    last = {"past_average": 95.0, "fixings_made": np.count_nonzero(weights[past])}
    halfway = ax.aged(option, time=first / 365, past_average=92.0)
    times = np.where(past, -1, (days - day) / 365)
    expected = ax.price(
        dated(times, (30 - day) / 365, weights=weights, past_average=95.0),
        MODEL,
        ax.MomentMatching(),
    )
    for later in (
        ax.aged(option, time=day / 365, **last),
        ax.aged(halfway, time=second / 365, **last),
    ):
        assert ax.price(later, MODEL, ax.MomentMatching()).value == pytest.approx(expected.value)


SEASONED = dated([-0.25, 0.25, 0.25, 1], past_average=90.0)
BAD = [
    (SEASONED, {"time": -0.1}, "time is -0.1, but must be from today to expiry"),
    (SEASONED, {"time": [1, 1.001], "past_average": 1}, r"time\[1\] is 1.001"),
    (SEASONED, {"time": np.nan}, "time is nan"),
    (SEASONED, {"time": None}, "time must be a real number"),
    (SEASONED, {"time": 0.3}, "past_average is missing, but more has fixed by time 0.3"),
    (SEASONED, {"time": 0.25, "fixings_made": 3}, "past_average is missing"),
    (SEASONED, {"time": 0.3, "fixings_made": 1}, "too low: .* is 3"),
    (SEASONED, {"time": 0.2, "fixings_made": 3}, "too high: .* is 1"),
    (SEASONED, {"time": 0.25, "fixings_made": 2}, "all or none"),
    (SEASONED, {"time": [0, 0], "past_average": [1, 2, 3]}, "do not broadcast"),
    (dated([-1, 0.5], past_fixings=[90]), {"time": 0.6}, "past_average is missing"),
    (window(start=-1, past_average=90), {"time": 0.01}, "past_average is missing"),
    (window(end=0, past_average=90), {"time": 0.01}, "past_average is missing"),
    (window(), {"time": 0, "fixings_made": 0}, "has no fixings"),
    (basket(1), {"time": 0, "past_average": 1}, "has no average"),
    (MODEL, {"time": 0}, "contract must be"),
]


@pytest.mark.parametrize(("contract", "arguments", "message"), BAD)
def test_bad_input(contract, arguments, message):
    with pytest.raises(ax.InputError, match=message):
        ax.aged(contract, **arguments)


def test_bad_traced_input_gives_a_nan_price():
    option = dated([-0.25, 0.25, 1], past_average=90.0, geometric=True)

    def value(time, made):
        return ax.price(ax.aged(option, time=time, fixings_made=made), MODEL).value

    times, counts = jnp.array([[0.25, -0.1, 1.1, 0.3, 0.25, 0.2], [1, 1, 3, 2, 2, 0]])
    found = jax.jit(jax.vmap(value))(times, counts)
    assert np.isnan(found).tolist() == [False, True, True, True, True, True]
