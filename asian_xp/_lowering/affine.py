"""What methods read of a `Heston` or a `Levy`: its forwards, and the transform of its martingale.

The price is its forward times a martingale `M`, as in `one_factor.py`. So the same lowering
serves, once the model is replaced by a `carrier`.
"""

import math
from typing import TypeVar

from asian_xp_backends import Array, Arrays, Backend, Namespace

from .._batches import AssetModel, Trade
from .._fields import Complex, Record, leaves, rebuild, root
from ..models import Affine, BlackScholes, Heston, Jumps
from .one_factor import mean_decay

R = TypeVar("R", bound=Record)
_POWERS = tuple(0.05 * 1.6**k for k in range(30))
_FARTHEST = 20.0
LADDER = ("spot", "strike", "call", "averaging.past_average")
"""These leave the amounts alone, so contracts that differ only in them can share a solve."""


def carrier(xp: Namespace, trade: Trade) -> Trade:
    """The trade with the same forwards and a vol of 1, so that every variance is a time."""
    model = trade.affine
    market = {"spot": model.spot, "rate": model.rate, "dividend": model.dividend}
    clock = xp.ones_like(model.spot[:1])
    return trade._replace(model=BlackScholes._trusted(**market, vol=clock, cash_dividends=None))


def forward_model(xp: Namespace, trade: Trade) -> AssetModel:
    """One from which to read the trade's spot, forwards and rates, whatever its own model is."""
    return (carrier(xp, trade) if isinstance(trade.model, Affine) else trade).asset_model


def held(backend: Backend, record: R) -> R:
    """A model or a law with no derivative. `Backend.constant` reaches only into tuples."""
    return rebuild(record, (backend.constant(leaf.value) for leaf in leaves(record)))


def jump_growth(xp: Namespace, jumps: Jumps, like: Array) -> Array:
    """The rate at which jumps alone would raise the mean price. The drift takes it off."""
    return jumps._cumulant(xp, Complex(xp.ones_like(like), xp.zeros_like(like))).re


def cumulant(xp: Namespace, model: Affine, u: Complex) -> Complex:
    """`log E[M^u]` over a year, of all but the stochastic vol."""
    half = 0 * model.spot[:1] if isinstance(model, Heston) else 0.5 * model.vol * model.vol
    if model.jumps is None:
        return u * half
    drift = half + jump_growth(xp, model.jumps, model.spot[:1])
    return u * (u * half - drift) + model.jumps._cumulant(xp, u)


def ripples(xp: Namespace, model: Affine, u: Complex) -> Arrays | None:
    """The size of the part of `cumulant` that turns with the frequency, and how far it is now
    below that. Where it comes round again, a transform that had died away revives."""
    if model.jumps is None or (part := model.jumps._ripple(xp, u)) is None:
        return None
    size = root(xp, part.norm())
    return size, size - part.re


def mean_variance(xp: Namespace, model: Heston, time: Array) -> Array:
    """The expected variance, averaged from today to `time`."""
    gap = model.variance - model.long_variance
    return model.long_variance + gap * mean_decay(xp, model.reversion * time)


def variance_rate(xp: Namespace, model: Affine, time: Array) -> Array:
    """About the variance of `log M` in a year: that of the lognormal with the same mean root."""
    half = Complex(xp.full_like(time, 0.5), xp.zeros_like(time))
    rate = -8 * cumulant(xp, model, half).re
    return rate + mean_variance(xp, model, time) if isinstance(model, Heston) else rate


def riccati(
    xp: Namespace, model: Heston, u: Complex, source: Complex, later: Complex | None, time: Array
) -> tuple[Complex, Complex]:
    """Step `B' = source - (reversion - correlation vol_of_vol u) B + vol_of_vol^2 B^2 / 2` on
    from `later`, or from zero. Give `B`, and its integral times `reversion * long_variance`.

    With `source = u (u - 1) / 2`, `log E[M^u]` is `variance` times the first, plus the second.
    This form keeps to the principal branch of the log, and does not divide by the vol of vol.
    """
    least = 1e-8 if time.dtype == xp.float64 else 1e-4
    reversion = xp.where(xp.abs(model.reversion) < least, model.reversion + least, model.reversion)
    square = model.vol_of_vol * model.vol_of_vol
    pull = u * -(model.correlation * model.vol_of_vol) + reversion
    rate = (pull * pull - source * (2 * square)).sqrt(xp)
    span, middle = (rate * -time).expm1_ratio(xp) * time, (pull + rate) * 0.5
    level = source / middle.where(xp, middle.norm() > least**4, 1.0)
    if later is None:
        bend, end, gap = span * (middle - rate), span * source, -level
    else:
        bend = span * (middle - rate - later * (0.5 * square))
        end, gap = later + span * (source - later * middle), later - level
    total = level * time + gap * span * bend.log1p_ratio(xp)
    return end / (bend + 1.0), total * (reversion * model.long_variance)


def tails(
    backend: Backend, model: Affine, time: Array, value: float, inverse: bool = False
) -> Arrays:
    """How far below and above zero the log of a strike must be, for an option on `M` that is out
    of the money to be worth less than `value`. These are Chernoff's bounds, and take no derivative.
    With `inverse`, they are for `1 / M` with the asset as the numeraire.
    """
    xp = backend.xp
    model, time = held(backend, model), backend.constant(time)
    low, high = model.jumps._strip(xp) if model.jumps else (-math.inf, math.inf)
    ladder = backend.table(tuple, time.dtype, _POWERS)[:, None] + 0 * time
    found = []
    for side, room in zip((-1, 1), (high - 1, -low) if inverse else (-low, high - 1), strict=True):
        excess = xp.where(ladder > 0.93 * room, 0.93 * room + 0 * ladder, ladder)
        power = excess + 1 if (side > 0) != inverse else -excess
        u = Complex(power, xp.zeros_like(power))
        moment = cumulant(xp, model, u).re * time
        if isinstance(model, Heston):
            slope, gain = riccati(xp, model, u, u * (u - 1.0) * 0.5, None, time)
            moment = moment + slope.re * model.variance + gain.re
            moment = xp.where(_explodes(xp, model, power, time), math.inf, moment)
        size = xp.log(xp.maximum(value * (1 + excess), 1e-30))
        reach = (moment - xp.minimum(size, -6.0)) / (excess + (1 - side) / 2)
        found.append(xp.min(xp.where(reach < _FARTHEST, reach, _FARTHEST), axis=0))
    return tuple(found)


def _explodes(xp: Namespace, model: Heston, power: Array, time: Array) -> Array:
    """Whether this moment of `M` is infinite by then (Andersen and Piterbarg, 2007)."""
    pull = model.reversion - model.correlation * model.vol_of_vol * power
    square = pull * pull - model.vol_of_vol * model.vol_of_vol * power * (power - 1)
    rate = xp.sqrt(xp.abs(square))
    span = time * mean_decay(xp, rate * time)
    return xp.where(square < 0, rate * time >= 2 * xp.atan2(rate, -pull), (rate - pull) * span >= 2)
