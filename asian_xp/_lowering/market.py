"""Read forwards, variances and discount factors off a tile of a model.

Times are `(n, batch)` and never negative. Divisors are guarded because under a JAX trace bad
elements come this far, and a NaN in one would reach the gradient of a field that others share.
"""

from asian_xp_backends import Array, Arrays, Backend

from .._batches import AssetModel, Dated, ShiftedLocalVol, local_variance
from .._fields import SAME_TIME, join, leaves, positive, root, slack, widen
from ..curves import ForwardCurve, VolCurve, ZeroCurve
from ..models import Bachelier, Black


def spot(backend: Backend, model: AssetModel) -> Array:
    """The price that would fix today."""
    level = model.forward if isinstance(model, Black | Bachelier) else model.spot
    if isinstance(level, ForwardCurve):
        level = _strip_price(backend, level, backend.xp.zeros_like(level.times[:1, :]))[0, :]
    return positive(backend.xp, level)


def log_forward(backend: Backend, model: AssetModel, times: Array) -> Array:
    """The log of the forward over spot."""
    xp = backend.xp
    if not isinstance(model, Black | Bachelier):
        if isinstance(model.rate, ZeroCurve) or isinstance(model.dividend, ZeroCurve):
            return interest(backend, model.rate, times) - interest(backend, model.dividend, times)
        return (model.rate - model.dividend) * times
    if isinstance(model.forward, ForwardCurve):
        forward = positive(xp, _strip_price(backend, model.forward, times))
        return xp.log(forward / spot(backend, model))
    return xp.zeros_like(times)


def interest(backend: Backend, rate: Array | ZeroCurve, times: Array) -> Array:
    """Minus the log of the discount factor."""
    if isinstance(rate, ZeroCurve):
        return _accrue(backend, rate.times, rate.rates, times)
    return rate * times


def variance(backend: Backend, vol: Array | VolCurve, times: Array) -> Array:
    if isinstance(vol, VolCurve):
        return _accrue(backend, vol.times, vol.vols * vol.vols, times)
    return (vol * vol) * times


def forward_vol(backend: Backend, vol: VolCurve, times: Array) -> Array:
    """The instantaneous vol just before each time."""
    return root(backend.xp, _line(backend, vol.times, vol.vols * vol.vols, times)[1])


def knots(model: AssetModel) -> list[Array]:
    """The node times of each curve that shapes the average. Discounting alone does not."""
    fields = (
        [model.forward, model.vol] if isinstance(model, Black | Bachelier) else vars(model).values()
    )
    return [field.times for field in fields if isinstance(field, Dated)]


def short_rates(backend: Backend, model: AssetModel) -> Arrays:
    """Today's instantaneous interest rate, growth rate of the forward, and variance rate."""
    rate = short_rate(backend, model.rate)
    carry = (
        0.0 if isinstance(model, Black | Bachelier) else rate - short_rate(backend, model.dividend)
    )
    if isinstance(model, ShiftedLocalVol):
        size = max(field.value.shape[-1] for field in leaves(model))
        spots = widen(backend, spot(backend, model), size)[None, :]
        return rate, carry, local_variance(backend, model, 0 * spots, spots)[0, :]
    return rate, carry, short_rate(backend, model.vol, 2)


def short_rate(backend: Backend, field: Array | ZeroCurve | VolCurve, power: int = 1) -> Array:
    if not isinstance(field, ZeroCurve | VolCurve):
        return field**power
    levels = field.rates if isinstance(field, ZeroCurve) else field.vols * field.vols
    soon = backend.xp.full_like(field.times[:1, :], SAME_TIME)
    return _line(backend, field.times, levels, soon)[1][0, :]


def _accrue(backend: Backend, nodes: Array, levels: Array, times: Array) -> Array:
    """`level * time`, linear between the nodes."""
    intercept, slope = _line(backend, nodes, levels, times)
    return intercept + slope * times


def _line(backend: Backend, nodes: Array, levels: Array, times: Array) -> Arrays:
    totals = levels * nodes
    inner = (totals[1:, :] - totals[:-1, :]) / positive(backend.xp, nodes[1:, :] - nodes[:-1, :])
    slopes = join(backend, levels[:1, :], inner, levels[-1:, :])
    zero = backend.xp.zeros_like(totals[:1, :])
    intercepts = join(backend, zero, totals[:-1, :] - inner * nodes[:-1, :], zero)
    piece = _locate(backend, nodes, times, totals.shape[1])
    return backend.gather(intercepts, piece), backend.gather(slopes, piece)


def _strip_price(backend: Backend, curve: ForwardCurve, times: Array) -> Array:
    future = live_future(backend, curve.times, times)
    return backend.gather(
        curve.prices, widen(backend, future, max(curve.prices.shape[1], future.shape[1]))
    )


def live_future(backend: Backend, rolls: Array, times: Array) -> Array:
    """The number of the future that fixes at each time."""
    piece = _locate(backend, rolls + slack(backend, rolls), times, 1)
    return backend.xp.minimum(piece, rolls.shape[0] - 1)


def _locate(backend: Backend, nodes: Array, times: Array, size: int) -> Array:
    times = widen(backend, times, max(nodes.shape[1], times.shape[1]))
    return widen(backend, backend.count_below(nodes, times), max(size, times.shape[1]))
