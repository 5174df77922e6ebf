"""Models with stochastic vol and jumps, and seeded random contracts under each family of them."""

from dataclasses import replace
from pathlib import Path

import numpy as np

import asian_xp as ax

MARKET = {"spot": 100.0, "rate": 0.04, "dividend": 0.01}
CRASHES = ax.MertonJumps(intensity=0.8, mean=-0.1, deviation=0.12)
HESTON = ax.Heston(
    **MARKET, variance=0.05, reversion=1.5, long_variance=0.04, vol_of_vol=0.7, correlation=-0.8
)
KOU = ax.KouJumps(intensity=2.0, up_chance=0.3, up_rate=15.0, down_rate=7.0)
MODELS = {
    "heston": HESTON,
    "bates": replace(HESTON, jumps=CRASHES),
    "merton": ax.Levy(**MARKET, jumps=CRASHES, vol=0.15),
    "kou": ax.Levy(**MARKET, jumps=KOU, vol=0.12),
    "vg": ax.Levy(**MARKET, jumps=ax.VarianceGamma(sigma=0.2, nu=0.25, theta=-0.15)),
    "nig": ax.Levy(**MARKET, jumps=ax.NormalInverseGaussian(alpha=8.0, beta=-4.0, delta=0.25)),
    "cgmy": ax.Levy(**MARKET, jumps=ax.CGMY(c=0.65, g=5.85, m=18.27, y=0.8)),
}
SIMULATED = [name for name in MODELS if name != "cgmy"]
MONTHLY = ax.FixedStrikeAsian(strike=101.0, expiry=1.0, averaging=ax.Discrete.evenly(12, 1.0))
_SEASONED = ax.Discrete(times=[-0.2, 0.0, 0.2, 0.4, 0.7], past_average=104.0)
CONTRACTS = {
    "monthly": MONTHLY,
    "seasoned window": ax.FixedStrikeAsian(
        strike=99.0, expiry=1.0, call=False, averaging=ax.Continuous(start=-0.3, past_average=97.0)
    ),
    "seasoned floating": ax.FloatingStrikeAsian(expiry=0.8, averaging=_SEASONED),
    "floating window": ax.FloatingStrikeAsian(
        expiry=1.0, call=False, multiplier=0.98, averaging=ax.Continuous(start=0.25), payment=1.1
    ),
    "weights of both signs": replace(
        MONTHLY, averaging=ax.Discrete(times=[0.25, 0.5, 0.75, 1.0], weights=[3, -2, 1, -1])
    ),
    "geometric window": replace(MONTHLY, averaging=ax.Continuous(geometric=True)),
    "geometric floating": ax.FloatingStrikeAsian(
        expiry=0.8, averaging=replace(_SEASONED, geometric=True)
    ),
    "one fixing": replace(MONTHLY, averaging=ax.Discrete(times=[1.0])),
}

TRUTHS = Path(__file__).parents[1] / "data" / "affine.csv"
"""A column for each family, which bench/heston_error_bars.py works out."""
SIZE = 50
# The number of fixings (0 for a window), where they start as a share of the life, and the sort.
_SCHEDULES = (
    (1, 0.0, "fixed"),
    (2, 0.99, "one date"),
    (4, 0.0, "fixed"),
    (12, -0.45, "fixed"),
    (12, 0.0, "floating"),
    (52, 0.0, "fixed"),
    (6, 0.5, "weighted"),
    (6, -0.3, "floating"),
    (0, 0.0, "fixed"),
    (12, 0.0, "geometric"),
)


def random_model(family, rng, size=SIZE):
    def flat(low, high):
        return rng.uniform(low, high, size)

    def log(low, high):
        return np.exp(flat(np.log(low), np.log(high)))

    market = {"spot": 100.0, "rate": flat(-0.01, 0.08), "dividend": flat(0, 0.04)}
    merton = ax.MertonJumps(
        intensity=log(0.1, 2), mean=flat(-0.25, 0.1), deviation=flat(0.03, 0.25)
    )
    if family in ("heston", "bates"):
        return ax.Heston(
            **market,
            variance=log(0.01, 0.25),
            reversion=log(0.4, 6),
            long_variance=log(0.015, 0.16),
            vol_of_vol=flat(0, 1.1),
            correlation=flat(-0.92, 0.3),
            jumps=merton if family == "bates" else None,
        )
    alpha = log(5, 30)
    jumps = {
        "merton": merton,
        "kou": ax.KouJumps(
            intensity=log(0.2, 5),
            up_chance=flat(0.1, 0.6),
            up_rate=log(8, 40),
            down_rate=log(3, 25),
        ),
        "vg": ax.VarianceGamma(sigma=flat(0.1, 0.4), nu=log(0.05, 0.6), theta=flat(-0.3, 0.05)),
        "nig": ax.NormalInverseGaussian(
            alpha=alpha, beta=alpha * flat(-0.65, 0.2), delta=alpha * log(0.015, 0.1)
        ),
        "cgmy": ax.CGMY(c=log(0.1, 0.8), g=log(4, 12), m=log(8, 25), y=flat(0.2, 1.3)),
    }[family]
    return ax.Levy(**market, jumps=jumps, vol=flat(0.08, 0.35) * (family in ("merton", "kou")))


def random_batches(family):
    """500 contracts, as ten batches: the sort of each, its contracts and their models."""
    rng = np.random.default_rng(list(MODELS).index(family))
    for count, start, sort in _SCHEDULES:
        expiry, call = np.exp(rng.uniform(np.log(0.08), np.log(4), SIZE)), rng.random(SIZE) < 0.5
        level, past = np.exp(rng.uniform(-0.3, 0.3, (2, SIZE)) * np.sqrt(expiry))
        shares = start + (1 - start) * np.arange(1, count + 1) / max(count, 1)
        averaging = ax.Continuous()
        if count:
            averaging = ax.Discrete(
                times=expiry[:, None] * (np.ones(2) if sort == "one date" else shares),
                weights=rng.uniform(0.2, 2, (SIZE, count)) if sort == "weighted" else None,
                past_average=100 * np.sqrt(past),
                geometric=sort == "geometric",
            )
        terms = {"expiry": expiry, "call": call, "averaging": averaging}
        if sort == "floating":
            contract = ax.FloatingStrikeAsian(**terms, multiplier=np.sqrt(level))
        else:
            contract = ax.FixedStrikeAsian(**terms, strike=100 * level)
        yield sort, contract, random_model(family, rng)


def default_prices(family):
    """Their values and their error bars."""
    results = [ax.price(contract, model) for _, contract, model in random_batches(family)]
    return np.concatenate([[result.value, result.error] for result in results], axis=1)
