"""Laws of jumps in the log price. docs/architecture.md says how to add one."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import ClassVar

from asian_xp_backends import Array, Namespace

from .._fields import ABOVE_ZERO, ANY, NOT_NEGATIVE, Complex, Numbers, Range, Record, record

_FAR = 1e12
_NO_FORWARD = "Otherwise the rises are so large that the price has no finite forward."


class Jumps(Record, ABC):
    """A Levy process `X`. Its drift does not matter, since a model sets that by the forward."""

    _ranges: ClassVar[dict[str, Range]]
    """Of each field."""
    _joint_rule: ClassVar[tuple[str, str] | None] = None
    """To check that the strip holds 0 and 1: a field to blame if not, and the message's rule."""

    @abstractmethod
    def _cumulant(self, xp: Namespace, u: Complex) -> Complex:
        """`log E[exp(u X)]` over a year, where the real part of `u` is in the strip."""

    def _strip(self, xp: Namespace) -> tuple[Array | float, Array | float]:
        """The real `u` between which the cumulant is finite."""
        return -math.inf, math.inf

    def _ripple(self, xp: Namespace, u: Complex) -> Complex | None:
        """If jumps cluster around one size, the term of the cumulant that then oscillates."""
        return None


@record
class MertonJumps(Jumps):
    """Jumps that come at random, and are normal in the log price (Merton, 1976).

    Parameters
    ----------
    intensity : array_like
        The mean number of jumps in a year.
    mean, deviation : array_like
        The mean and the standard deviation of a jump in the log price.

    Examples
    --------
    >>> crashes = ax.MertonJumps(intensity=0.175, mean=-0.39, deviation=0.34)
    >>> model = ax.Levy(spot=100.0, rate=0.0367, jumps=crashes, vol=0.126)
    >>> option = ax.FixedStrikeAsian(strike=100.0, expiry=1.0, averaging=ax.Discrete.evenly(12, 1))
    >>> print(ax.price(option, model).value.round(3))
    5.425
    """

    intensity: Numbers
    mean: Numbers
    deviation: Numbers

    _ranges: ClassVar = {"intensity": NOT_NEGATIVE, "mean": ANY, "deviation": NOT_NEGATIVE}

    def _cumulant(self, xp: Namespace, u: Complex) -> Complex:
        return self._ripple(xp, u) - self.intensity

    def _ripple(self, xp: Namespace, u: Complex) -> Complex:
        exponent = u * (u * (0.5 * self.deviation * self.deviation) + self.mean)
        return exponent.exp(xp) * self.intensity


@record
class KouJumps(Jumps):
    """Jumps that come at random, and are exponential in the log price (Kou, 2002).

    Parameters
    ----------
    intensity : array_like
        The mean number of jumps in a year.
    up_chance : array_like
        The chance that a jump is a rise.
    up_rate, down_rate : array_like
        A rise in the log price has the mean `1 / up_rate`, and a fall `1 / down_rate`. `up_rate`
        must be above 1.

    Examples
    --------
    >>> jumps = ax.KouJumps(intensity=3.0, up_chance=0.3, up_rate=20.0, down_rate=12.0)
    >>> model = ax.Levy(spot=100.0, rate=0.05, jumps=jumps, vol=0.16)
    >>> option = ax.FixedStrikeAsian(strike=108.0, expiry=0.08, averaging=ax.Discrete(times=[0.08]))
    >>> print(ax.price(option, model).value.round(4))
    0.2861
    """

    intensity: Numbers
    up_chance: Numbers
    up_rate: Numbers
    down_rate: Numbers

    _ranges: ClassVar = {
        "intensity": NOT_NEGATIVE,
        "up_chance": Range(0, 1),
        "up_rate": Range(1, closed=False, hint=_NO_FORWARD),
        "down_rate": ABOVE_ZERO,
    }

    def _cumulant(self, xp: Namespace, u: Complex) -> Complex:
        rises, falls = u / (u - self.up_rate), u / (u + self.down_rate)
        return (rises * self.up_chance + falls * (1 - self.up_chance)) * -self.intensity

    def _strip(self, xp: Namespace) -> tuple[Array, Array]:
        return -self.down_rate, self.up_rate


@record
class VarianceGamma(Jumps):
    """A Brownian motion on a gamma clock (Madan, Carr and Chang, 1998).

    Parameters
    ----------
    sigma, theta : array_like
        The vol and the drift of the Brownian motion. A negative `theta` makes falls larger.
    nu : array_like
        The variance of the clock in a year, in which its mean is 1. `nu * (theta + sigma**2 / 2)`
        must be below 1.

    Examples
    --------
    >>> jumps = ax.VarianceGamma(sigma=0.12, nu=0.17, theta=-0.14)
    >>> option = ax.FixedStrikeAsian(strike=100.0, expiry=1.0, averaging=ax.Discrete.evenly(52, 1))
    >>> print(ax.price(option, ax.Levy(spot=100.0, rate=0.05, jumps=jumps)).value.round(3))
    4.363
    """

    sigma: Numbers
    nu: Numbers
    theta: Numbers

    _ranges: ClassVar = {"sigma": NOT_NEGATIVE, "nu": ABOVE_ZERO, "theta": ANY}
    _joint_rule = "nu", "nu * (theta + sigma^2 / 2) must be below 1"

    def _cumulant(self, xp: Namespace, u: Complex) -> Complex:
        brownian = u * (u * (0.5 * self.sigma * self.sigma) + self.theta)
        return brownian * (brownian * -self.nu).log1p_ratio(xp)

    def _strip(self, xp: Namespace) -> tuple[Array, Array]:
        lean = self.theta * self.nu
        reach = xp.sqrt(lean * lean + 2 * self.sigma * self.sigma * xp.abs(self.nu))
        return -2 / (reach - lean + 1 / _FAR), 2 / (reach + lean + 1 / _FAR)


@record
class NormalInverseGaussian(Jumps):
    """A Brownian motion on an inverse Gaussian clock (Barndorff-Nielsen, 1997).

    Parameters
    ----------
    alpha : array_like
        How fast the tails fall. It must be above both `-beta` and `beta + 1`.
    beta : array_like
        The skew. A negative one makes falls larger.
    delta : array_like
        The scale over a year. Over a time `t` it is `delta * t`.

    Examples
    --------
    >>> jumps = ax.NormalInverseGaussian(alpha=6.2, beta=-3.9, delta=0.16)
    >>> option = ax.FixedStrikeAsian(strike=100.0, expiry=1.0, averaging=ax.Discrete.evenly(52, 1))
    >>> print(ax.price(option, ax.Levy(spot=100.0, rate=0.0367, jumps=jumps)).value.round(3))
    5.167
    """

    alpha: Numbers
    beta: Numbers
    delta: Numbers

    _ranges: ClassVar = {"alpha": ABOVE_ZERO, "beta": ANY, "delta": NOT_NEGATIVE}
    _joint_rule = "alpha", "it must be above both -beta and beta + 1"

    def _cumulant(self, xp: Namespace, u: Complex) -> Complex:
        square, change = self.alpha * self.alpha - self.beta * self.beta, u * (u + 2 * self.beta)
        # The difference of two roots, without cancellation.
        roots = (-change + square).sqrt(xp) + xp.sqrt(xp.abs(square))
        return change / roots * self.delta

    def _strip(self, xp: Namespace) -> tuple[Array, Array]:
        return -self.alpha - self.beta, self.alpha - self.beta


@record
class CGMY(Jumps):
    """Tempered stable jumps (Carr, Geman, Madan and Yor, 2002). They cannot be simulated.

    Falls of size `x` come at the rate `c * exp(-g * x) / x**(1 + y)`, and rises likewise with `m`.

    Parameters
    ----------
    c : array_like
        The level of activity.
    g, m : array_like
        How fast the tails of falls and of rises decay. `m` must be above 1.
    y : array_like
        The weight of small jumps, above -5 and below 2. At 0 the law is variance gamma.

    Examples
    --------
    >>> jumps = ax.CGMY(c=0.65, g=5.85, m=18.27, y=0.8)
    >>> option = ax.FixedStrikeAsian(strike=100.0, expiry=1.0, averaging=ax.Discrete.evenly(52, 1))
    >>> print(ax.price(option, ax.Levy(spot=100.0, rate=0.04, jumps=jumps)).value.round(3))
    7.487
    """

    c: Numbers
    g: Numbers
    m: Numbers
    y: Numbers

    _ranges: ClassVar = {
        "c": NOT_NEGATIVE,
        "g": ABOVE_ZERO,
        "m": Range(1, closed=False, hint=_NO_FORWARD),
        "y": Range(-5, 2, closed=False),  # lower still, it would need a `_ripple`
    }

    def _cumulant(self, xp: Namespace, u: Complex) -> Complex:
        """`Gamma(-y)` has poles at 0 and 1. Each side has a zero there, once its drift is gone."""
        y, low = self.y, self.y < 0.5

        def side(decay: Array, excess: Complex) -> Complex:
            log = excess.log1p(xp)
            power = log * (log * xp.where(low, y, y - 1)).expm1_ratio(xp)
            power = power.where(xp, low, power * (excess + 1.0))
            size = xp.exp(y * xp.log(xp.abs(decay)) + _log_gamma(xp, xp.abs(2 - y)))
            return (power - excess) * (self.c * size / xp.where(low, y - 1, y))

        return side(self.m, u / -self.m) + side(self.g, u / self.g)

    def _strip(self, xp: Namespace) -> tuple[Array, Array]:
        return -self.g, self.m


def _log_gamma(xp: Namespace, x: Array) -> Array:
    """Stirling's series, ten places on."""
    far = x + 10
    w = 1 / (far * far)
    series = (1 / 12 - w * (1 / 360 - w * (1 / 1260 - w * (1 / 1680 - w / 1188)))) / far
    skipped = math.prod(((x + k) / far for k in range(1, 10)), start=x / far)
    return (x - 0.5) * xp.log(far) - far + 0.5 * math.log(2 * math.pi) + series - xp.log(skipped)


LAWS: tuple[type[Jumps], ...] = (MertonJumps, KouJumps, VarianceGamma, NormalInverseGaussian, CGMY)
