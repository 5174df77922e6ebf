"""QuantLib's Asian engines, set up so that only `NPV()` is timed."""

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


def asian_call(
    engine: str, fixings: int, spot: float, strike: float, expiry: float, rate: float, vol: float
) -> Any:
    """A call on evenly spaced fixings.

    QuantLib's fixings fall on whole days, so these are a day apart, and rate and variance are
    rescaled to that clock. The price is the same.
    """
    ql.Settings.instance().evaluationDate = TODAY
    clock = ql.Actual365Fixed()
    speed = expiry / (fixings / 365)
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate * speed, clock)),
        ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(TODAY, ql.NullCalendar(), vol * speed**0.5, clock)
        ),
    )
    dates = [TODAY + day for day in range(1, fixings + 1)]
    payoff = ql.PlainVanillaPayoff(ql.Option.Call, strike)
    option = ql.DiscreteAveragingAsianOption(
        ql.Average.Arithmetic, 0.0, 0, dates, payoff, ql.EuropeanExercise(dates[-1])
    )
    option.setPricingEngine(ENGINES[engine](process))
    return option


def timed(options: list[Any]) -> tuple[list[float], float]:
    """Prices of freshly built options, and the time per `NPV()`."""
    start = time.perf_counter()
    prices = [option.NPV() for option in options]
    return prices, (time.perf_counter() - start) / len(options)
