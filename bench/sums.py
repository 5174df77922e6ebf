"""`Quadrature` against QuantLib's Choi engine, and against the PDE on a month of futures.

    python bench/sums.py

Both libraries use one core here. Errors are over the size of the holdings.
"""

import dataclasses
import time
import tracemalloc
import warnings

import numpy as np
import peers
from common import back_ends, on_device, seconds, take_turns, target, wait

import asian_xp as ax
import asian_xp_backends

RATE = 0.04
ONE_CORE = dataclasses.replace(asian_xp_backends.load("numpy"), threads=1)


def baskets(assets, size, rows=slice(None)):
    """One-year calls, each with its own vols and correlations. That of two assets is a spread."""
    rng = np.random.default_rng(assets)
    vols, loads = rng.uniform(0.15, 0.45, (size, assets)), rng.uniform(0.55, 0.95, (size, assets))
    matrices = np.where(np.eye(assets, dtype=bool), 1.0, loads[:, :, None] * loads[:, None, :])
    weights = np.array([0.5, -0.5]) if assets == 2 else np.full(assets, 1 / assets)
    deviations = 100 * np.einsum("bi,bij,bj->b", weights * vols, matrices, weights * vols) ** 0.5
    strikes = 100 * weights.sum() + deviations * rng.uniform(0 if assets == 2 else -1.5, 1.5, size)
    option = ax.Basket(weights=weights, strike=strikes[rows], expiry=1.0)
    fields = {"vol": vols[rows], "correlation": matrices[rows]}
    return option, ax.MultiBlackScholes(spot=np.full(assets, 100.0), rate=RATE, **fields)


def choi(option, model, fineness):
    """Its prices, and the seconds that each took, not counting its set-up."""
    trades = zip(option.strike, model.vol, model.correlation, strict=True)
    options = [
        peers.basket_call("Choi", vols, matrix, RATE, 2**30, option.weights, strike, fineness)
        for strike, vols, matrix in trades
    ]
    began = time.perf_counter()
    values = [own.NPV() for own in options]
    return np.array(values), (time.perf_counter() - began) / len(options)


def against_choi(assets, size, goal):
    """The engine's `lambda` is the highest, up to its default, at which we are as accurate."""
    book, sample = baskets(assets, size), baskets(assets, size, slice(40 if assets < 10 else 10))
    with warnings.catch_warnings(action="ignore"):
        truth = ax.price(*sample, ax.Quadrature(tolerance=1e-9)).value
    ours = abs(ax.price(*sample).value - truth).max() / 100
    for fineness in range(10, 0, -1):
        if (theirs := abs(choi(*sample, fineness)[0] - truth).max() / 100) >= ours:
            break
    timers = {
        "ours": lambda: seconds(lambda: ax.price(*book, backend=ONE_CORE)) / size,
        "Choi": lambda: choi(*sample, fineness)[1],
    }
    ax.price(*book)
    times = take_turns(timers, 5 if assets < 10 else 3)
    print(
        f"{assets} assets: {1e6 * times['ours']:,.1f} us with a worst error of {ours:.0e}; Choi at "
        f"lambda {fineness:g}, {1e6 * times['Choi']:,.0f} us and {theirs:.0e}"
    )
    target(f"Choi / Quadrature, {assets} assets", times["Choi"] / times["ours"], goal, False)


def months(size, futures=2):
    """21 daily fixings that start within a year, on a strip that rolls among them. Also the same
    options under one factor."""
    rng = np.random.default_rng(0)
    start, vol = rng.uniform(0, 1, size), rng.uniform(0.2, 0.6, size)
    fixings = ax.Discrete.evenly(21, start + 1 / 12, start)
    strike = 80 * np.exp(rng.uniform(-1.5, 1.5, size) * vol * np.sqrt(start + 1 / 36))
    option = ax.FixedStrikeAsian(strike=strike, expiry=start + 1 / 12, averaging=fixings)
    rolls = (start + rng.uniform(0.01, 0.075, size))[:, None] + np.arange(futures) / 12
    curve = {"times": rolls, "prices": 80 - 0.6 * np.arange(futures)}
    vols = vol[:, None] * 0.95 ** np.arange(futures)
    strip = ax.Futures(vols=vols, rate=RATE, decay=0.3, **curve)
    return option, strip, ax.Black(forward=ax.ForwardCurve(**curve), rate=RATE, vol=vol)


def against_one_factor(size=20_000):
    option, strip, black = months(size)
    jobs = {
        "Futures": lambda: ax.price(option, strip, backend=ONE_CORE),
        "Black": lambda: ax.price(option, black, backend=ONE_CORE),
        "Greeks": lambda: ax.greeks(option, strip, backend=ONE_CORE),
    }
    for job in jobs.values():
        job()
    times = take_turns({name: lambda job=job: seconds(job) / size for name, job in jobs.items()}, 5)
    print("A month:", ", ".join(f"{name} {1e6 * value:.1f} us" for name, value in times.items()))
    target("two futures / one factor", times["Futures"] / times["Black"], 3)


def memory():
    extra = []
    for size in (50_000, 500_000):
        book = baskets(4, size)
        tracemalloc.start()
        ax.price(*book)
        extra.append(tracemalloc.get_traced_memory()[1] / 2**20)
        tracemalloc.stop()
        print(f"{size:,} baskets of 4 assets: a peak of {extra[-1]:.0f} MB beyond the inputs")


def on_each_back_end(names, size=20_000):
    for name in names:
        book = on_device(name, *baskets(4, size))
        price = ax.price
        if name == "jax":
            import jax

            price = jax.jit(price)
        wait(price(*book).value)
        taken = min(seconds(lambda f=price, b=book: wait(f(*b).value)) for _ in range(3))
        print(f"4 assets on {name}, with every core: {1e6 * taken / size:.1f} us")


if __name__ == "__main__":
    present = back_ends()
    for given in (2, 20_000, 10), (4, 20_000, 10), (10, 2_000, 100):
        against_choi(*given)
    against_one_factor()
    memory()
    on_each_back_end(present)
