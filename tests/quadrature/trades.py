"""A strip, two strips and a converted average. Each argument shifts one input."""

import numpy as np

import asian_xp as ax

TIMES = np.array([0.12, 0.33, 0.57, 0.82])
PRICES = np.array([80.0, 78.0, 75.0, 77.0])
VOLS = np.array([0.5, 0.4, 0.45, 0.3])
DAYS = np.linspace(0.1, 0.8, 8)


def futures(price=0.0, vol=0.0, decay=0.0, rate=0.0, time=0.0):
    return ax.Futures(
        times=TIMES - time,
        prices=PRICES + price,
        vols=VOLS + vol,
        rate=0.04 + rate,
        decay=0.5 + decay,
    )


def strip(strike=0.0, time=0.0, **market):
    averaging = ax.Discrete(times=DAYS - time)
    option = ax.FixedStrikeAsian(strike=78.0 + strike, expiry=0.8 - time, averaging=averaging)
    return option, futures(time=time, **market)


def two_strips(strike=0.0, time=0.0, rate=0.0, correlation=0.0, other=0.0, **market):
    second = ax.Futures(
        times=np.array([0.45, 0.85]) - time,
        prices=np.array([74.0, 73.0]) + other,
        vols=[0.35, 0.3],
        rate=0.04 + rate,
        decay=0.5,
    )
    legs = [
        ax.Leg(averaging=ax.Discrete(times=DAYS - time)),
        ax.Leg(averaging=ax.Discrete(times=DAYS[2::2] - time), weight=-1.0, asset=1),
    ]
    models = [futures(time=time, rate=rate, **market), second]
    return (
        ax.MultiLegAsian(legs=legs, strike=3.0 + strike, expiry=0.8 - time),
        ax.Correlated(models=models, correlation=0.7 + correlation),
    )


def converted(strike=0.0, time=0.0, rate=0.0, correlation=0.0, other=0.0, fx_vol=0.0, **market):
    fx = ax.BlackScholes(spot=0.9 + other, rate=0.02 + rate, vol=0.15 + fx_vol, dividend=0.04)
    leg = ax.Leg(
        averaging=ax.Discrete(times=DAYS - time),
        fx=1,
        fx_averaging=ax.Discrete(times=DAYS[1::3] - time),
    )
    models = [futures(time=time, rate=rate, **market), fx]
    return (
        ax.MultiLegAsian(legs=[leg], strike=70.0 + strike, expiry=0.8 - time),
        ax.Correlated(models=models, correlation=-0.4 + correlation, rate=0.02 + rate),
    )


TRADES = [strip, two_strips, converted]
