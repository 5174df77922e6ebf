"""Random options on sums of lognormals, and their terms fixing by fixing, worked out without the
library's lowering. bench/error_bars.py prices those terms for tests/data/sums.csv."""

import dataclasses
from typing import NamedTuple

import numpy as np

import asian_xp as ax

COUNT = 2000


def weekdays(first, last, skip=()):
    """Times of the weekdays from day `first` to day `last`. Today is day 0, a Monday."""
    return np.array([d for d in range(first, last + 1) if d % 7 < 5 and d not in skip]) / 365


class Terms(NamedTuple):
    """A call pays `(amounts @ M + constant)^+`."""

    amounts: np.ndarray
    covariance: np.ndarray
    constant: float
    discount: float
    scale: float


def _accrued(level, times, power=1):
    if not hasattr(level, "times"):
        return level**power * times
    nodes, values = (
        np.asarray(level.times),
        np.asarray(getattr(level, "rates", None) if power == 1 else level.vols) ** power,
    )
    return np.interp(times, np.r_[0, nodes, 1e3], np.r_[0, nodes * values, 1e3 * values[-1]])


def _rate(model):
    return model.rate if model.rate is not None else model.models[0].rate


def _models(model):
    if isinstance(model, ax.MultiBlackScholes):
        fields = np.broadcast_arrays(model.spot, model.vol, model.dividend)
        return [
            ax.BlackScholes(spot=s, vol=v, dividend=q, rate=model.rate)
            for s, v, q in zip(*fields, strict=True)
        ]
    return list(getattr(model, "models", [model]))


def _forward(model, times, expiry):
    """The random part's mean, and the rest."""
    strip = model if isinstance(model, ax.Futures) else getattr(model, "forward", None)
    if hasattr(strip, "prices"):
        return np.asarray(strip.prices)[np.searchsorted(strip.times, times - 1e-12)], 0 * times
    if strip is not None:
        return strip + 0 * times, 0 * times

    def growth(t):
        return np.exp(_accrued(model.rate, t) - _accrued(model.dividend, t))

    cash = model.cash_dividends
    due = (
        [
            (t, d / growth(t))
            for t, d in zip(cash.times, cash.amounts, strict=True)
            if 0 < t <= expiry
        ]
        if cash
        else []
    )
    ahead = sum((value * (t > times) for t, value in due), 0 * times)
    return (model.spot - sum(value for _, value in due)) * growth(times), ahead * growth(times)


def _fixings(averaging, expiry, points):
    """Times, weights and the past. A continuous average takes the midpoints of equal steps."""
    if isinstance(averaging, ax.Discrete):
        times = np.asarray(averaging.times)
        weights = (
            np.ones(times.size) if averaging.weights is None else np.asarray(averaging.weights)
        )
        weights, live = weights / weights.sum(), times >= 0
        return times[live], weights[live], weights[~live].sum() * (averaging.past_average or 0)
    start, end = averaging.start, averaging.end or expiry
    first = max(start, 0)
    share = (end - first) / (end - start)
    times = first + (end - first) * (np.arange(points) + 0.5) / points
    return times, np.full(points, share / points), (1 - share) * (averaging.past_average or 0)


def _covariance(models, correlation, first, second):
    """Of two logs, each `(asset, time, the time whose future it is)`."""
    (k, s, own), (m, t, other) = first, second
    if k is None or m is None:
        return 0.0
    curves = [models[i].vol for i in (k, m) if hasattr(getattr(models[i], "vol", 0), "times")]
    edges = np.unique(
        np.clip(np.concatenate([[0, s, t], *(c.times for c in curves)]), 0, min(s, t))
    )
    if edges.size == 1:
        return 0.0
    parts, strips = 1.0, []
    for i, time in (k, own), (m, other):
        if isinstance(model := models[i], ax.Futures):
            future = np.searchsorted(model.times, time - 1e-12)
            parts = parts * model.vols[future] * np.sqrt(np.diff(edges))
            strips.append((model.times[future], model.decay))
        else:
            parts = parts * np.sqrt(np.diff(_accrued(model.vol, edges, 2)))
            strips.append((0.0, 0.0))
    (early, a), (late, b) = sorted(strips)
    front = np.exp(-(a + b) * early)
    shared = front + (2 * np.sqrt(a * b) / (a + b) if a + b else 0) * (1 - front)
    return parts.sum() * correlation[k, m] * shared * np.exp(-b * (late - early))


def terms_of(contract, model, points=16):
    """For one contract of plain numbers, with a put's signs in the amounts."""
    models, expiry, constant = _models(model), contract.expiry, -getattr(contract, "strike", 0.0)
    given = getattr(model, "correlation", 1.0)
    correlation = np.where(np.eye(len(models), dtype=bool), 1.0, given)
    averaging = contract.averaging or ax.Discrete(times=[expiry])
    if isinstance(contract, ax.Basket):
        legs = [
            ax.Leg(averaging=averaging, weight=w, asset=k) for k, w in enumerate(contract.weights)
        ]
        constant += _fixings(averaging, expiry, points)[2]
    elif isinstance(contract, ax.FloatingStrikeAsian):
        final = ax.Leg(averaging=ax.Discrete(times=[expiry]), weight=contract.multiplier)
        legs = [ax.Leg(averaging=averaging, weight=-1), final]
    else:
        legs = getattr(contract, "legs", None) or [ax.Leg(averaging=averaging)]

    def side(averaging, asset):
        times, weights, past = _fixings(averaging, expiry, points)
        random, known = _forward(models[asset], times, expiry)
        found = [(amount, (asset, t, t)) for amount, t in zip(weights * random, times, strict=True)]
        return [
            *found,
            (past * (not isinstance(contract, ax.Basket)) + weights @ known, (None, 0, 0)),
        ]

    def covariance(first, second):
        return _covariance(models, correlation, first, second)

    terms, scale, today = [], 0.0, np.zeros(1)
    for leg in legs:
        spots = (
            sum(_forward(models[k], today, expiry))[0] for k in (leg.asset, leg.fx) if k is not None
        )
        scale += abs(leg.weight * np.prod(list(spots)))
        for amount, log in side(leg.averaging, leg.asset):
            if leg.fx_averaging is not None:
                rates = side(leg.fx_averaging, leg.fx)
            elif leg.fx is None or log[0] is None:
                rates = [(1.0, (None, 0, 0))]
            else:
                rates = [
                    (_forward(models[leg.fx], np.array(log[1]), expiry)[0], (leg.fx, *log[1:]))
                ]
            for rate, other in rates:
                drift = covariance(log, other) - covariance(log, (leg.fx, *log[1:]))
                terms.append((leg.weight * amount * rate * np.exp(drift), log, other))
    constant += sum(amount for amount, log, other in terms if log[0] is None and other[0] is None)
    terms = [term for term in terms if term[0] and (term[1][0], term[2][0]) != (None, None)]
    logs = list(dict.fromkeys(log for _, *pair in terms for log in pair))
    matrix = np.zeros((len(logs), len(logs)))
    for i, j in zip(*np.triu_indices(len(logs)), strict=True):
        matrix[i, j] = matrix[j, i] = covariance(logs[i], logs[j])
    picks = np.array([[pair.count(log) for log in logs] for _, *pair in terms])
    if not isinstance(contract, ax.Basket | ax.MultiLegAsian):
        scale /= sum(abs(leg.weight) for leg in legs)
    sign, payment = 2 * contract.call - 1, contract.payment or expiry
    amounts = sign * np.array([term[0] for term in terms])
    return Terms(
        amounts,
        picks @ matrix @ picks.T,
        sign * constant,
        np.exp(-_accrued(_rate(model), payment)),
        scale,
    )


def _correlation(rng, assets):
    if rng.random() < 0.35:
        common = 1 - 10 ** rng.uniform(-3, -0.7)
        return np.where(np.eye(assets, dtype=bool), 1.0, common)
    loads = rng.normal(size=(assets, 3)) * [1, 0.6, 0.3] + [rng.uniform(0, 2), 0, 0]
    matrix = loads @ loads.T + np.diag(rng.uniform(0.05, 1.5, assets))
    return matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))


def _vols(rng, count):
    return rng.uniform(0.12, 0.6) * np.exp(rng.normal(size=count) * rng.choice([0.05, 0.25]))


def _weights(rng, count):
    return rng.uniform(0.3, 1.5, count) * np.where(rng.random(count) < rng.choice([0, 0.45]), -1, 1)


def _several(rng, assets):
    fields = {"spot": rng.uniform(50, 150, assets), "dividend": rng.uniform(0, 0.05, assets)}
    return ax.MultiBlackScholes(
        rate=0.04, vol=_vols(rng, assets), correlation=_correlation(rng, assets), **fields
    )


def _strip(rng, start, days, decay=None):
    count = days // 30 + 2
    times = (max(start, 0) + rng.integers(0, 30) + 30 * np.arange(count)) / 365
    prices = 80 * np.exp(np.cumsum(rng.normal(size=count) * 0.03))
    decay = rng.choice([0, rng.uniform(0, 2)]) if decay is None else decay
    return ax.Futures(times=times, prices=prices, vols=_vols(rng, count), rate=0.04, decay=decay)


def _days(rng, start, days, step=1, past=80.0):
    times = weekdays(start, start + days, rng.integers(start, start + days, 1))[::-step][::-1]
    weights = rng.uniform(0.2, 2, times.size) if rng.random() < 0.15 else None
    return ax.Discrete(times=times, weights=weights, past_average=past if times[0] < 0 else None)


def _start(rng):
    return int(rng.choice([rng.integers(-15, 10), rng.integers(10, 500)], p=[0.3, 0.7]))


def _stock(rng, expiry):
    vol, rate = _vols(rng, 1)[0], ax.ZeroCurve(times=[0.4, 2.0], rates=rng.uniform(0, 0.08, 2))
    if rng.random() < 0.5:
        vol = ax.VolCurve(
            times=expiry * np.array([0.4, 1.0]), vols=vol * np.array([rng.uniform(0.6, 1.4), 1])
        )
    cash = ax.CashDividends(times=expiry * rng.uniform(0, 1.2, 3), amounts=rng.uniform(0, 3, 3))
    return ax.BlackScholes(
        spot=rng.uniform(60, 120),
        rate=rate,
        vol=vol,
        cash_dividends=cash if rng.random() < 0.4 else None,
    )


def _spread(rng, expiry):
    weights = [1, -rng.uniform(0.5, 1.5)]
    return ax.Basket(weights=weights, strike=0, expiry=expiry), _several(rng, 2)


def _basket(rng, expiry, least=3, most=5):
    assets = rng.integers(least, most + 1)
    return ax.Basket(weights=_weights(rng, assets), strike=0, expiry=expiry), _several(rng, assets)


def _wide_basket(rng, expiry):
    return _basket(rng, expiry, 6, 30)


def _averaged_basket(rng, expiry):
    assets = rng.integers(2, 5)
    fixings = ax.Discrete.evenly(rng.choice([4, 12]), expiry, start=expiry * rng.choice([0, 0.5]))
    model = ax.Correlated(
        models=[_stock(rng, expiry) for _ in range(assets)], correlation=_correlation(rng, assets)
    )
    return ax.Basket(
        weights=_weights(rng, assets), strike=0, expiry=expiry, averaging=fixings
    ), model


def _continuous(rng, expiry):
    window = ax.Continuous(start=expiry * rng.choice([0, 0.5]))
    return ax.Basket(weights=_weights(rng, 2), strike=0, expiry=expiry, averaging=window), _several(
        rng, 2
    )


def _futures(rng, _):
    start, (days, step) = _start(rng), [(30, 1), (30, 1), (91, 1), (364, 5)][rng.integers(4)]
    fixings, model = _days(rng, start, days, step), _strip(rng, start, days)
    if rng.random() < 0.2:
        return ax.FloatingStrikeAsian(
            expiry=(start + days) / 365, averaging=fixings, multiplier=rng.uniform(0.95, 1.05)
        ), model
    return ax.FixedStrikeAsian(strike=0, expiry=(start + days) / 365, averaging=fixings), model


def _two_strips(rng, _):
    start, decay = _start(rng), rng.choice([0.0, 0.4, None])
    model = ax.Correlated(
        models=[_strip(rng, start, 30, decay) for _ in "ab"], correlation=_correlation(rng, 2)
    )
    legs = [
        ax.Leg(averaging=_days(rng, start, 30), weight=w, asset=k) for k, w in enumerate([1, -1])
    ]
    return ax.MultiLegAsian(legs=legs, strike=0, expiry=(start + 30) / 365), model


def _two_windows(rng, _):
    start, gap = _start(rng), int(rng.choice([10, 31, 90, 300]))
    expiry = (start + gap + 30) / 365
    legs = [
        ax.Leg(averaging=_days(rng, start + gap, 30)),
        ax.Leg(averaging=_days(rng, start, 30), weight=-1),
    ]
    model = _strip(rng, start, gap + 30) if rng.random() < 0.5 else _stock(rng, expiry)
    return ax.MultiLegAsian(legs=legs, strike=0, expiry=expiry), model


def _converted(rng, _):
    start, (days, step) = _start(rng), [(30, 2), (180, 12)][rng.integers(2)]
    fx = ax.BlackScholes(spot=0.9, rate=0.02, vol=rng.uniform(0.05, 0.2), dividend=0.04)
    models = [_strip(rng, start, days), fx, ax.Black(forward=70, rate=0.02, vol=_vols(rng, 1)[0])]
    rates = _days(rng, start, days, 3 * step // 2, 0.92) if rng.random() < 0.5 else None
    fixings = _days(rng, start, days, step if rates is None else 3 * step // 2)
    legs = [ax.Leg(averaging=fixings, fx=1, fx_averaging=rates)]
    legs += [ax.Leg(averaging=fixings, weight=-1, asset=2)] * (rng.random() < 0.4)
    model = ax.Correlated(models=models, correlation=_correlation(rng, 3), rate=0.02)
    return ax.MultiLegAsian(legs=legs, strike=0, expiry=(start + days) / 365), model


KINDS = (
    _spread,
    _basket,
    _wide_basket,
    _averaged_basket,
    _continuous,
    _futures,
    _futures,
    _two_strips,
    _two_windows,
    _converted,
)


def kind(number):
    return KINDS[number % len(KINDS)].__name__.strip("_")


def random_trade(number):
    """A call or a put, with a strike that is normal about the forward, by 1.2 deviations."""
    rng = np.random.default_rng([15, number])
    contract, model = KINDS[number % len(KINDS)](
        rng, float(np.exp(rng.uniform(np.log(0.1), np.log(4))))
    )
    changes = {"call": bool(rng.random() < 0.5)}
    if hasattr(contract, "strike"):
        amounts, covariance, constant, *_ = terms_of(contract, model, 2)
        deviation = np.sqrt(amounts @ np.expm1(covariance) @ amounts)
        changes["strike"] = round(
            float(amounts.sum() + constant + 1.2 * rng.normal() * deviation), 3
        )
    return dataclasses.replace(contract, **changes), model
