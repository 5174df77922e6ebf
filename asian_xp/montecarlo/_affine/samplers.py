"""Exact samples of each law of jumps, from a fixed number of normal draws.

Some choices, such as a count, do not move smoothly with the parameters. They are made under a
*held* copy of the law, and the path is weighted by the likelihood ratio, which has the derivative.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from asian_xp_backends import Array, Arrays, Backend

from ..._fields import positive, root
from ..._lowering import affine
from ...models import Jumps, KouJumps, MertonJumps, NormalInverseGaussian, VarianceGamma

MOST_JUMPS = 5000
"""On average, in a path."""
_BOOST = 6
# Cornish and Fisher's series for a gamma quantile, in falling powers of the root of its shape.
_QUANTILE = (
    (1, (0, 1)),
    (3, (-1, 0, 1)),
    (36, (0, -7, 0, 1)),
    (810, (16, 0, -7, 0, -3)),
    (38880, (0, -433, 0, 256, 0, 9)),
    (204120, (1472, 0, -923, 0, -243, 0, 12)),
    (146966400, (0, 289717, 0, 289517, 0, -4353, 0, -3753)),
)


class Span(NamedTuple):
    """A law over some lengths of time."""

    law: Any
    length: Array


class Sampler(NamedTuple):
    draws: int
    sample: Callable[[Backend, Span, Span, Arrays], Arrays]
    """From a span, its held copy and the draws: the jump, and its weight."""
    weighted: tuple[str, ...] = ()
    """The parameters whose derivatives need the weight. If there are any, so does a length's."""


def _count(backend: Backend, mean: Array, held: Array, z: Array) -> Arrays:
    """A Poisson number, by inversion, and its weight."""
    xp, (held, z) = backend.xp, backend.constant((held, z))
    chance, log_mean = backend.normal_cdf(z) + 0 * held, xp.log(xp.maximum(held, 1e-30))
    # Rounding may keep the sum of the terms below a chance near 1.
    last = held + 8 * xp.sqrt(xp.abs(held)) + 8

    def going(state: Arrays) -> Array:
        return (state[2] < chance) & (state[0] < last)

    def more(state: Arrays) -> Arrays:
        count = xp.where(going(state), state[0] + 1, state[0])
        log_term = state[1] + log_mean - xp.log(xp.maximum(count, 1.0))
        return count, log_term, state[2] + xp.exp(log_term)

    zero = xp.zeros_like(chance)
    start = zero, zero - held, zero + xp.exp(-held)
    count, *_ = backend.repeat(more, start, going, 2 * MOST_JUMPS)
    # One factor stays out of the log, so that a mean of zero has a derivative.
    ratio = xp.where(count > 0, mean / positive(xp, held), 1.0)
    return count, ratio * xp.exp((count - 1) * xp.log(xp.maximum(ratio, 1e-30)) + held - mean)


def _gamma(backend: Backend, shape: Array, z: Arrays) -> Array:
    """With no rejection, so it is smooth in the shape. The series needs a large one, and powers
    of uniforms bring that down (Stuart, 1962)."""
    xp = backend.xp
    scale = xp.sqrt(xp.abs(shape) + _BOOST)
    total = scale * scale
    for order, (divisor, terms) in enumerate(_QUANTILE):
        value: Array = 0.0
        for term in reversed(terms):
            value = value * z[0] + term / divisor
        total = total + value * scale * (1 / scale) ** order
    logs = (xp.log(xp.maximum(backend.normal_cdf(x), 1e-30)) for x in z[1 : _BOOST + 1])
    log = sum(part / positive(xp, shape + k) for k, part in enumerate(logs))
    return xp.where((shape > 0) & (total > 0), total * xp.exp(log), 0.0)


def _merton(backend: Backend, span: Span, held: Span, z: Arrays) -> Arrays:
    law, means = span.law, (own.law.intensity * own.length for own in (span, held))
    count, weight = _count(backend, next(means), next(means), z[0])
    return count * law.mean + backend.xp.sqrt(count) * law.deviation * z[1], weight


def _kou(backend: Backend, span: Span, held: Span, z: Arrays) -> Arrays:
    def side(up: bool, rate: Array, z: Arrays) -> Arrays:
        whole, still = (own.law.intensity * own.length for own in (span, held))
        shares = [own.law.up_chance if up else 1 - own.law.up_chance for own in (span, held)]
        count, weight = _count(backend, whole * shares[0], still * shares[1], z[0])
        return _gamma(backend, count, z[1:]) / rate, weight

    rises, falls = side(True, span.law.up_rate, z), side(False, span.law.down_rate, z[_BOOST + 2 :])
    return rises[0] - falls[0], rises[1] * falls[1]


def _variance_gamma(backend: Backend, span: Span, _: Span, z: Arrays) -> Arrays:
    law = span.law
    clock = law.nu * _gamma(backend, span.length / law.nu, z[1:])
    floor = float(backend.xp.finfo(clock.dtype).eps) ** 2  # the root's slope must not overflow
    return law.theta * clock + law.sigma * backend.xp.sqrt(clock + floor) * z[0], 1 + 0 * clock


def _inverse_gaussian(backend: Backend, span: Span, held: Span, z: Arrays) -> Arrays:
    """The clock is one of two roots, chosen at random (Michael, Schucany and Haas, 1976)."""
    xp = backend.xp

    def roots(law: Any, length: Array) -> Arrays:
        gamma, scale = root(xp, law.alpha**2 - law.beta**2), law.delta * length
        half = z[1] * z[1] / (2 * positive(xp, gamma * scale))
        return scale / positive(xp, gamma), 1 + half + root(xp, half * (half + 2))

    (mean, ratio), still = roots(*span), backend.constant(roots(*held)[1])
    large = backend.normal_cdf(z[2]) * (1 + still) < 1
    clock = xp.where(large, mean * ratio, mean / ratio)
    weight = xp.where(large, 1.0, ratio / still) * (1 + still) / (1 + ratio)
    return span.law.beta * clock + root(xp, clock) * z[0], weight


SAMPLERS: dict[type[Jumps], Sampler] = {
    MertonJumps: Sampler(2, _merton, ("intensity",)),
    KouJumps: Sampler(2 * (_BOOST + 2), _kou, ("intensity", "up_chance")),
    VarianceGamma: Sampler(_BOOST + 2, _variance_gamma),
    NormalInverseGaussian: Sampler(3, _inverse_gaussian, ("alpha", "beta", "delta")),
}


def hold(backend: Backend, law: Jumps, life: Array) -> Jumps:
    """Jumps that are never drawn would have no derivative, so draw a few, and weight them down."""
    xp, law = backend.xp, affine.held(backend, law)
    if isinstance(law, MertonJumps | KouJumps):
        least = 0.02 / xp.maximum(backend.constant(life), 1e-3)
        law = law._replace(intensity=xp.maximum(law.intensity, least))
    if isinstance(law, KouJumps):
        law = law._replace(up_chance=xp.clip(law.up_chance, 0.01, 0.99))
    return law
