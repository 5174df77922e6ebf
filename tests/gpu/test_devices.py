"""Which GPU does the work, and what happens when its memory is short."""

import contextlib
from functools import partial

import numpy as np
import pytest

import asian_xp as ax
from asian_xp._batches import as_batch
from asian_xp._dispatch import _check
from asian_xp.montecarlo.method import path_length
from tests.support import gpu

pytestmark = pytest.mark.cupy
QUARTERLY = ax.Discrete.evenly(4, 1.0)


def _assets(put):
    pairs = put([[1, 0.5, 0.2], [0.5, 1, 0.3], [0.2, 0.3, 1]])
    return ax.MultiBlackScholes(spot=put([100, 95, 105]), rate=0.05, vol=0.3, correlation=pairs)


def _seasoned(put):
    schedule = ax.Discrete(times=put([-0.2, -0.1, 0.5, 1.0]), past_fixings=put([98, 99]))
    return gpu.three(averaging=schedule)


def _smile(time, spot):
    return 0.3 * (spot / 100) ** -0.2


VERBS = {
    "price": lambda put: ax.price(gpu.three(strike=put([90, 100])), gpu.FLAT),
    "empty": lambda put: ax.price(gpu.three(strike=put([])), gpu.FLAT),
    "greeks": lambda put: ax.greeks(gpu.three(strike=put([90, 100])), gpu.FLAT),
    "basket": lambda put: ax.greeks(gpu.BASKET, _assets(put), gpu.FEW_PATHS),
    "implied_vol": lambda put: ax.implied_vol(gpu.three(), gpu.FLAT, put([14, 8, 4])),
    "reasons": lambda put: ax.implied_vol(gpu.three(), gpu.FLAT, put([1, 8, 400]), reasons=True),
    "simulate": lambda put: ax.simulate(_assets(put), [0.5, 1.0], paths=10),
    "position": lambda put: ax.optimal_position(
        ax.TradedAccount(expiry=1.0, account=put([-10, 10])), gpu.FLAT
    ),
    "boundary": lambda put: ax.exercise_boundary(
        gpu.three(averaging=QUARTERLY, exercise=ax.Bermudan(times=[0.5])), gpu.FLAT, time=put(0.5)
    ),
    "evenly": lambda put: ax.Discrete.evenly(12, end=put([1, 2]), start=put(-0.5)).times,
    "past_fixings": lambda put: ax.price(_seasoned(put), gpu.FLAT),
    "aged": lambda put: ax.price(
        ax.aged(_seasoned(put), time=put(0.6), past_average=put(101)), gpu.FLAT
    ),
    "vol function": lambda put: ax.price(
        gpu.three(averaging=QUARTERLY),
        ax.LocalVol(spot=put(100), rate=0.05, vol=_smile),
        ax.PDE2D(tolerance=1e-2),
    ),
}


@pytest.fixture
def elsewhere(cupy):
    """Puts an array on the second GPU, while the first stays current."""
    if cupy.cuda.runtime.getDeviceCount() < 2:
        pytest.skip("needs two GPUs")

    def put(values):
        with cupy.cuda.Device(1):
            return cupy.asarray(values, float)

    return put


@pytest.mark.parametrize("name", VERBS)
def test_a_verb_works_on_the_device_of_its_input(cupy, elsewhere, name):
    found = VERBS[name](elsewhere)
    assert {array.device.id for array in gpu.arrays_of(found)} == {1}
    assert cupy.cuda.runtime.getDevice() == 0
    gpu.assert_agree(found, VERBS[name](partial(np.asarray, dtype=float)))


def test_naming_the_back_end_does_not_move_the_work(elsewhere):
    found = ax.price(gpu.three(strike=elsewhere([90, 100])), gpu.FLAT, backend="cupy")
    assert found.value.device.id == 1


def test_warnings_and_errors_come_from_any_device(cupy, elsewhere):
    with pytest.warns(ax.ImpliedVolWarning, match=r"price\[0\] is below"):
        ax.implied_vol(gpu.three(), gpu.FLAT, elsewhere([1, 8, 4]))
    with pytest.raises(ax.InputError, match=r"expiry\[1\] is -1"):
        ax.price(ax.FixedStrikeAsian(strike=1.0, expiry=elsewhere([1, -1])), gpu.FLAT)
    with pytest.raises(ValueError, match="cupy on device 0 and cupy on device 1"):
        ax.price(gpu.three(strike=elsewhere(1), expiry=cupy.ones(2)), gpu.FLAT)


@contextlib.contextmanager
def card_of(cupy, size):
    """With this many bytes to spare."""
    pool = cupy.get_default_memory_pool()
    pool.free_all_blocks()
    pool.set_limit(pool.total_bytes() + size)
    try:
        yield
    finally:
        pool.set_limit(0)


def long_book(size):
    """Each contract has its own 64 fixings."""
    expiry = np.random.default_rng(0).uniform(0.5, 2, size)
    schedule = ax.Discrete.evenly(64, expiry)
    return ax.FixedStrikeAsian(strike=100.0, expiry=expiry, averaging=schedule), gpu.FLAT


@pytest.mark.parametrize("verb", [ax.price, ax.greeks])
def test_a_book_larger_than_the_card_is_sent_in_tiles(cupy, verb):
    trade = long_book(2500)
    with card_of(cupy, 1 << 20):
        assert trade[0].averaging.times.nbytes > 1 << 20
        found = verb(*trade, backend="cupy")
    assert isinstance(found.value, cupy.ndarray)
    gpu.assert_agree(found, verb(*trade))


NODES, GEOMETRIC = np.linspace(0.05, 2, 40), ax.Discrete(times=[0.5, 1.0], geometric=True)


@pytest.mark.parametrize("size", [1000, 2500, 5000])
def test_buckets_fit_at_every_size(cupy, size):
    rate, vol = ax.ZeroCurve(times=NODES, rates=NODES / 40), ax.VolCurve(times=NODES, vols=NODES)
    option = gpu.three(strike=np.linspace(80, 120, size), averaging=GEOMETRIC)
    call = partial(ax.greeks, option, ax.BlackScholes(spot=100.0, rate=rate, vol=vol))
    with card_of(cupy, 1 << 20):
        found = call(backend="cupy")
    gpu.assert_agree(found, call())


def test_so_do_a_ladder_of_schedules_and_cross_gammas(cupy):
    times = np.linspace(0.1, 1, 250) * np.linspace(0.5, 1, 20)[:, None]
    schedules = ax.Discrete(times=times, geometric=True)
    ladder = gpu.three(strike=np.linspace(80, 120, 40)[:, None], averaging=schedules)
    assets = ax.MultiBlackScholes(spot=[100.0] * 16, rate=0.05, vol=0.3, correlation=0.5)
    baskets = ax.Basket(weights=[1 / 16] * 16, strike=np.linspace(90, 110, 300), expiry=1.0)
    for call in (
        partial(ax.price, ladder, gpu.FLAT),
        partial(ax.greeks, baskets, assets, ax.MonteCarlo(paths=64)),
    ):
        with card_of(cupy, 1 << 19):
            found = call(backend="cupy")
        gpu.assert_agree(found, call())


def test_fragments_of_the_pool_do_not_count_as_room(cupy):
    option = gpu.three(strike=np.linspace(50, 150, 100_000), averaging=GEOMETRIC)
    with card_of(cupy, 1 << 26):
        cupy.empty(1 << 26, np.uint8)  # leaves the pool one block, which is then cut up
        pieces = [cupy.empty(1 << 9 if i % 2 else 1 << 19, np.uint8) for i in range(254)][1::2]
        found = ax.price(option, gpu.FLAT, backend="cupy")
    del pieces
    gpu.assert_agree(found, ax.price(option, gpu.FLAT))


def test_results_that_do_not_fit_stay_on_the_host(cupy):
    strikes = np.linspace(50, 150, 400_000)
    option = ax.FixedStrikeAsian(
        strike=strikes, expiry=1.0, averaging=ax.Continuous(geometric=True)
    )
    with card_of(cupy, 1 << 21):
        found = ax.price(option, gpu.FLAT, backend="cupy")
    assert isinstance(found.value, np.ndarray)
    gpu.assert_agree(found, ax.price(option, gpu.FLAT))


@pytest.mark.parametrize("name", ["greeks", "barriers", "basket", "basket's greeks"])
def test_scratch_shrinks_to_fit(cupy, name):
    with card_of(cupy, 1 << 20):
        found = gpu.CALLS[name](backend="cupy")
    gpu.assert_agree(found, gpu.CALLS[name]())


def test_padding_takes_no_basket_past_the_limit_on_a_path():
    assets, dates = 130, 3100
    basket = ax.Basket(
        weights=np.ones(assets), strike=1.0, expiry=1.0, averaging=ax.Discrete.evenly(dates, 1.0)
    )
    model = ax.MultiBlackScholes(
        spot=np.ones(assets), rate=0.0, vol=0.3, correlation=np.eye(assets)
    )
    batch = as_batch(basket, model, "cupy")
    with batch.backend.context():
        checked, _ = _check(batch, ax.MonteCarlo())
    assert path_length(checked.trade, 0) == (dates + 2) * assets
