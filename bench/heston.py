"""Heston and Levy prices beside Black-Scholes prices and QuantLib, and a calibration beside its."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
import QuantLib as ql
from common import SPOT, back_ends, book, on_device, seconds, take_turns, target, wait

import asian_xp as ax

SIZE, PEER_SIZE, PEER_PATHS = 2000, 4, 100_000
MOST = {"Heston": 200, "mild Heston": 200, "Merton": 30}
FIELDS = ["variance", "reversion", "long_variance", "vol_of_vol", "correlation"]
TODAY, DAYS = ql.Date(4, 1, 2027), ql.Actual360()


def models(size: int) -> dict[str, Any]:
    """Each contract has its own, with about the book's vol: from 5% to 80%."""
    flat, rng = book(size, 12)[1], np.random.default_rng(1)
    market, vol = {"spot": SPOT, "rate": flat.rate}, flat.vol

    def own(low: float, high: float) -> Any:
        return rng.uniform(low, high, size)

    jumps = ax.MertonJumps(
        intensity=own(0.1, 1), mean=vol * own(-0.6, 0), deviation=vol * own(0.2, 0.6)
    )
    heston = ax.Heston(
        **market,
        variance=vol**2,
        reversion=own(1, 4),
        long_variance=vol**2 * own(0.7, 1.3),
        vol_of_vol=vol * own(1, 3),
        correlation=own(-0.9, -0.3),
    )
    gamma = ax.VarianceGamma(sigma=vol, nu=own(0.1, 0.3), theta=vol * own(-1, 0))
    return {
        "Heston": heston,
        # Feller's condition holds here. It fails for two in five of the others.
        "mild Heston": dataclasses.replace(heston, vol_of_vol=vol),
        "Bates": dataclasses.replace(heston, jumps=jumps),
        "Merton": ax.Levy(**market, jumps=jumps, vol=0.8 * vol),
        "variance gamma": ax.Levy(**market, jumps=gamma),
    }


def timer(backend: str, contract: Any, model: Any, verb: Any = ax.price) -> Any:
    """Seconds per contract, once compiled."""
    moved = on_device(backend, contract, model)

    def job() -> None:
        wait(verb(*moved).value)

    job()
    return lambda: seconds(job) / contract.strike.size


def batches(backends: list[str]) -> None:
    for fixings in 12, 52:
        timers = {"Black-Scholes": timer("numpy", *book(50 * SIZE, fixings))}
        for name in models(1):
            size = SIZE // (20 if name == "Bates" else 1) // (4 if fixings > 12 else 1)
            case = book(size, fixings)[0], models(size)[name]
            for backend in (
                backends if fixings == 12 and name in ("Heston", "Merton") else ["numpy"]
            ):
                timers[name if backend == "numpy" else f"{name} on {backend}"] = timer(
                    backend, *case
                )
        if fixings == 12:
            for name, model in models(200).items():
                timers[f"{name}, Greeks"] = timer("numpy", book(200, 12)[0], model, ax.greeks)
            ladder = dataclasses.replace(book(1, 12)[0], strike=np.linspace(70, 130, SIZE))
            for name, model in models(1).items():
                timers[f"{name}, ladder"] = timer("numpy", ladder, model)
        times = take_turns(timers, 3)
        print(f"\n{fixings} fixings{'us':>25}{'Black-Scholes prices':>23}")
        for name, time in times.items():
            print(f"  {name:24}{1e6 * time:10.1f}{time / times['Black-Scholes']:23.0f}")
        for name, most in MOST.items() if fixings == 12 else ():
            target(f"{name} over Black-Scholes", times[name] / times["Black-Scholes"], most)


def process(model: Any, row: Any = ()) -> Any:
    rate, *parameters = (float(np.asarray(getattr(model, name))[row]) for name in ("rate", *FIELDS))
    curves = [ql.YieldTermStructureHandle(ql.FlatForward(TODAY, r, DAYS)) for r in (rate, 0.0)]
    return ql.HestonProcess(*curves, ql.QuoteHandle(ql.SimpleQuote(SPOT)), *parameters)


def against_simulation() -> None:
    """QuantLib counts whole days, so the book's lives are rounded to multiples of 12 of them."""
    contract, model = book(SIZE, 12)[0], models(SIZE)["Heston"]
    gaps = np.round(contract.expiry * 30).astype(int)
    contract = dataclasses.replace(
        contract, expiry=gaps / 30, averaging=ax.Discrete.evenly(12, gaps / 30)
    )
    found: list[tuple[float, float]] = []

    def peer() -> None:
        found.clear()
        for row in range(PEER_SIZE):
            dates = [TODAY + int(gaps[row]) * k for k in range(1, 13)]
            payoff = ql.PlainVanillaPayoff(ql.Option.Call, contract.strike[row])
            exercise = ql.EuropeanExercise(dates[-1])
            option = ql.DiscreteAveragingAsianOption(
                ql.Average.Arithmetic, 0.0, 0, dates, payoff, exercise
            )
            settings = {
                "requiredSamples": PEER_PATHS,
                "seed": 1,
                "timeSteps": 48,
                "controlVariate": True,
            }
            option.setPricingEngine(
                ql.MCDiscreteArithmeticAPHestonEngine(
                    process(model, row), "pseudorandom", **settings
                )
            )
            found.append((option.NPV(), option.errorEstimate()))

    timers = {"ours": timer("numpy", contract, model), "peer": lambda: seconds(peer) / PEER_SIZE}
    times, ours, (values, errors) = (
        take_turns(timers, 1),
        ax.price(contract, model),
        np.transpose(found),
    )
    print(f"\nQuantLib's simulation of {PEER_PATHS:,} paths: {times['peer']:.2f} s")
    print(f"  standard errors {errors / SPOT}, misses {(values - ours.value[:PEER_SIZE]) / SPOT}")
    target("Its time over ours", times["peer"] / times["ours"], 500, False)
    target(
        "Its mean standard error over our mean error bar",
        errors.mean() / ours.error[:PEER_SIZE].mean(),
        10,
        False,
    )


def calibration() -> None:
    days = np.repeat([90, 180, 360, 720, 1080], 10)
    expiry = days / 360
    strike = SPOT * np.exp(np.tile(np.linspace(-1.5, 1.2, 10), 5) * 0.22 * np.sqrt(expiry))
    dates = ax.Discrete(times=expiry[:, None])
    quoted = ax.FixedStrikeAsian(strike=strike, expiry=expiry, call=strike >= SPOT, averaging=dates)
    true, start = (
        ax.Heston(spot=SPOT, rate=0.04, **dict(zip(FIELDS, values, strict=True)))
        for values in ([0.07, 2.2, 0.045, 0.8, -0.85], [0.04, 1.0, 0.04, 0.4, -0.5])
    )
    quotes = ax.price(quoted, true).value
    vols, fits = ax.implied_vol(quoted, true, quotes), {}

    def ours() -> None:
        model = ax.calibrate(quoted, start, quotes, fields=FIELDS).model
        fits["asian_xp"] = [getattr(model, name) for name in FIELDS]

    def peer() -> float:
        market = process(start)
        model, helpers = ql.HestonModel(market), []
        engine, curves = (
            ql.AnalyticHestonEngine(model),
            (market.riskFreeRate(), market.dividendYield()),
        )
        for life, level, vol in zip(days.tolist(), strike, vols, strict=True):
            terms = (
                ql.Period(life, ql.Days),
                ql.NullCalendar(),
                SPOT,
                level,
                ql.QuoteHandle(ql.SimpleQuote(vol)),
            )
            helpers.append(
                ql.HestonModelHelper(*terms, *curves, ql.BlackCalibrationHelper.PriceError)
            )
            helpers[-1].setPricingEngine(engine)
        search = ql.LevenbergMarquardt(), ql.EndCriteria(400, 40, 1e-8, 1e-8, 1e-8)
        time = seconds(lambda: model.calibrate(helpers, *search))
        fits["QuantLib"] = [model.v0(), model.kappa(), model.theta(), model.sigma(), model.rho()]
        return time

    ours()
    times = take_turns({"asian_xp": lambda: seconds(ours), "QuantLib": peer}, 7)
    print(f"\nFive parameters from 50 quotes{'ms':>6}{'worst miss':>14}")
    for name, time in times.items():
        miss = np.abs(np.subtract(fits[name], [getattr(true, field) for field in FIELDS])).max()
        print(f"  {name:24}{1e3 * time:10.1f}{miss:14.0e}")
    target("Our time over QuantLib's", times["asian_xp"] / times["QuantLib"], 1)


if __name__ == "__main__":
    ql.Settings.instance().evaluationDate = TODAY
    batches(back_ends())
    against_simulation()
    calibration()
