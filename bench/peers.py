"""QuantLib's engines, set up so that only `NPV()` is timed."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import QuantLib as ql

TODAY = ql.Date(1, 1, 2030)
ENGINES: dict[str, Callable[[Any], Any]] = {
    "Turnbull-Wakeman": ql.TurnbullWakemanAsianEngine,
    "Choi, lambda 10": lambda process: ql.ChoiAsianEngine(process, 10.0),
    "finite differences": lambda process: ql.FdBlackScholesAsianEngine(process, 100, 100, 50),
}


def asian_simulation(paths: int, control: bool) -> Callable[[Any], Any]:
    return lambda process: ql.MCDiscreteArithmeticAPEngine(
        process, "pseudorandom", controlVariate=control, requiredSamples=paths, seed=1
    )


def process(spot: float, rate: float, vol: float) -> Any:
    ql.Settings.instance().evaluationDate = TODAY
    clock = ql.Actual365Fixed()
    return ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, 0.0, clock)),
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, clock)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), vol, clock)),
    )


def basket_call(
    engine: str,
    vols: Any,
    correlation: Any,
    rate: float,
    paths: int,
    weights: Any = None,
    strike: float = 100.0,
    fineness: float = 10.0,
) -> Any:
    """A one-year call on assets that all stand at 100, by default on their mean."""
    processes = [process(100.0, rate, vol) for vol in vols]
    matrix = ql.Matrix(correlation.tolist())
    payoff = ql.PlainVanillaPayoff(ql.Option.Call, strike)
    weights = ql.Array([1 / len(vols)] * len(vols) if weights is None else weights.tolist())
    option = ql.BasketOption(
        ql.AverageBasketPayoff(payoff, weights), ql.EuropeanExercise(TODAY + 365)
    )
    if engine == "Choi":
        option.setPricingEngine(ql.ChoiBasketEngine(processes, matrix, fineness, paths))
    else:
        joint = ql.StochasticProcessArray(processes, matrix)
        settings = {"timeSteps": 1, "requiredSamples": paths, "seed": 1}
        option.setPricingEngine(ql.MCEuropeanBasketEngine(joint, engine, **settings))
    return option


def asian_call(
    engine: Any, fixings: int, spot: float, strike: float, expiry: float, rate: float, vol: float
) -> Any:
    """A call on evenly spaced fixings. `engine` is a name in `ENGINES`, or makes one; or it is
    "Levy", for a continuous average.

    QuantLib's fixings fall on whole days, so these are a day apart, and rate and variance are
    rescaled to that clock. The price is the same.
    """
    payoff = ql.PlainVanillaPayoff(ql.Option.Call, strike)
    if engine == "Levy":
        exercise = ql.EuropeanExercise(TODAY + 365)
        option = ql.ContinuousAveragingAsianOption(ql.Average.Arithmetic, TODAY, payoff, exercise)
        market = process(spot, rate * expiry, vol * expiry**0.5)
        average = ql.QuoteHandle(ql.SimpleQuote(0.0))
        option.setPricingEngine(ql.ContinuousArithmeticAsianLevyEngine(market, average))
        return option
    speed = expiry / (fixings / 365)
    dates = [TODAY + day for day in range(1, fixings + 1)]
    option = ql.DiscreteAveragingAsianOption(
        ql.Average.Arithmetic, 0.0, 0, dates, payoff, ql.EuropeanExercise(dates[-1])
    )
    option.setPricingEngine(
        ENGINES.get(engine, engine)(process(spot, rate * speed, vol * speed**0.5))
    )
    return option


def timed(options: list[Any]) -> tuple[list[float], float]:
    """Prices of freshly built options, and the time per `NPV()`."""
    start = time.perf_counter()
    prices = [option.NPV() for option in options]
    return prices, (time.perf_counter() - start) / len(options)
