"""The local vol that reprices a smile, by Dupire's formula in Gatheral's form, on a grid."""

import math

import numpy as np

from asian_xp_backends import Array, Arrays, Backend, Task

from .._batches import Trade, as_batch, map_trades, smiles, validate
from .._fields import join, positive
from .._lowering import market
from .._lowering.convention import full_forwards
from .._lowering.smiles import smile_vols
from .._lowering.sums.assets import Asset, assets_of
from ..contracts import FixedStrikeAsian
from ..curves import LocalVolSurface, VolSurface, ZeroCurve
from ..errors import InputError, warn, warning_about
from ..models import Black, BlackScholes, Futures, LocalVol
from .arbitrage import warn_of_arbitrage

_TIMES = tuple(np.geomspace(1e-3, 20, 32).tolist())
_SPOTS = 241
_JUMP = 1e-5
"""The years that a change from one smile, or one future, to the next takes."""
_LEAST, _MOST = 0.1, 5.0
"""The local vol, over the implied."""


def local_vol_model(model: object) -> LocalVol:
    if not isinstance(model, BlackScholes | Black | Futures) or not smiles(model):
        raise InputError(
            "model must be a BlackScholes, a Black or a Futures whose vol is a VolSurface; "
            f"got a {type(model).__name__} without one."
        )
    if getattr(model, "cash_dividends", None):
        raise InputError("a local vol cannot go with cash dividends. Give a yield instead.")
    # A contract that needs nothing of the model, so that the model meets the usual checks.
    batch = as_batch(FixedStrikeAsian(strike=1.0, expiry=0.0), model, None)
    with batch.backend.context():
        (backend, trade, shape), bad = batch, validate(batch)[1]
        xp = backend.xp
        warn_of_arbitrage(batch)
        found = map_trades(batch, Task(_tile, None, 64 * _SPOTS * (len(_TIMES) + trade.length())))
        spot, cut, times, spots, vols, *carry = (xp.reshape(x, shape + x.shape[1:]) for x in found)
        if backend.any(cut):
            text = (
                f"Where the smile has an arbitrage, or nearly has, the local vol is held from "
                f"{_LEAST:g} to {_MOST:g} times the implied. It does not reprice the smile there."
            )
            warn(warning_about(backend.to_numpy(cut).ravel(), text))
        vols = xp.reshape(vols, (*shape, -1, _SPOTS))
        spot = spot if bad is None else xp.where(bad, math.nan, spot)
    dividend = model.dividend if isinstance(model, BlackScholes) else model.rate
    return LocalVol(
        spot=spot,
        rate=model.rate,
        vol=LocalVolSurface(times=times, spots=spots, vols=vols),
        dividend=ZeroCurve(times=carry[0], rates=carry[1]) if carry else dividend,
    )


def _tile(backend: Backend, task: Task, trade: Trade) -> Arrays:
    """Spot, whether any vol was cut, the grid, and for a strip the curve that steps its forward."""
    xp, trade = backend.xp, trade.widened(backend)
    (asset,), surface = assets_of(backend, trade), smiles(trade.model)[0]
    spot, zero = market.spot(backend, asset.model), xp.zeros_like(asset.expiry)
    breaks = join(backend, surface.times, *([] if asset.rolls is None else [asset.rolls]))
    breaks = xp.sort(xp.where(breaks < 0, 0.0, breaks), axis=0)
    ladder = backend.table(tuple, spot.dtype, _TIMES)[:, None] + zero
    times = xp.sort(join(backend, ladder, breaks, breaks + _JUMP), axis=0)

    # Prices are closest near spot, where the smile of a short time is narrow.
    vol = xp.maximum(backend.constant(xp.max(surface.vols, axis=(0, 1))), 0.05)
    even = xp.arange(_SPOTS, dtype=spot.dtype)[:, None] * (2 / (_SPOTS - 1)) - 1
    spots = spot * xp.exp(0.25 * vol * xp.sinh(4 * even))

    def local(times: Array) -> Arrays:
        logs = xp.log(spots / full_forwards(backend, asset, times)[:, None, :])
        return _dupire(backend, asset, surface, breaks, xp.maximum(times, 1e-4), logs)

    (vols, cut), (middles, _) = local(times), local((times[1:, :] + times[:-1, :]) / 2)
    vols = _unbiased(backend, times, vols, middles)
    found = spot, cut, _apart(backend, times), spots, xp.reshape(vols, (-1, spot.shape[0]))
    if asset.rolls is None:
        return found
    rate, rolls = asset.model.rate, xp.where(asset.rolls < 0, 0.0, asset.rolls)
    own = [rate.times] if isinstance(rate, ZeroCurve) else []
    nodes = xp.sort(join(backend, rolls, rolls + _JUMP, *own), axis=0)
    growth, nodes = market.log_forward(backend, asset.model, nodes), _apart(backend, nodes)
    return *found, nodes, (market.interest(backend, rate, nodes) - growth) / nodes


def _unbiased(backend: Backend, times: Array, vols: Array, middles: Array) -> Array:
    """The vols at the nodes, moved so that straight lines between them have the true mean."""
    xp, lengths = backend.xp, (times[1:, :] - times[:-1, :])[:, None, :]

    def on_both_sides(cells: Array) -> Array:
        edge = xp.zeros_like(cells[:1, ...])
        return xp.concat([edge, cells]) + xp.concat([cells, edge])

    excess = (vols[1:, ...] + vols[:-1, ...] - 2 * middles) * lengths / 3
    moved = vols - on_both_sides(excess) / positive(xp, on_both_sides(lengths))
    return xp.maximum(moved, vols / 2)


def _apart(backend: Backend, times: Array) -> Array:
    """Ascending times, each moved a little later so that none is repeated or today."""
    xp = backend.xp
    unit = max(1e-11, 2 * float(xp.finfo(times.dtype).eps))
    return times + unit * (1 + times) * (xp.arange(times.shape[0], dtype=times.dtype)[:, None] + 1)


def _dupire(
    backend: Backend, asset: Asset, surface: VolSurface, breaks: Array, times: Array, logs: Array
) -> Arrays:
    """`logs` are of price over forward, as `(times, spots, batch)`."""
    xp, size = backend.xp, times.shape[1]

    def total(times: Array, logs: Array) -> Array:
        forwards = _smooth_forwards(backend, asset, times)[:, None, :]
        given = xp.broadcast_arrays(times[:, None, :], forwards * xp.exp(logs), forwards)
        vols = smile_vols(backend, surface, *(xp.reshape(x, (-1, size)) for x in given))
        return xp.reshape(vols * vols, logs.shape) * given[0] + 1e-14

    # The slope in time jumps at each break, so a difference stays between two of them.
    step, piece = 1e-3 if times.dtype == xp.float64 else 3e-2, backend.count_below(breaks, times)
    edges = join(backend, 0 * times[0, :], breaks, 2 * times[-1, :])
    early = xp.maximum(times * (1 - step), backend.gather(edges, piece))
    late = xp.minimum(times * (1 + step), backend.gather(edges, piece + 1))
    rise = (total(late, logs) - total(early, logs)) / positive(xp, late - early)[:, None, :]

    middle = total(times, logs)
    width = backend.constant(step * xp.sqrt(middle))
    up, down = total(times, logs + width), total(times, logs - width)
    slope, bend = (up - down) / (2 * width), (up + down - 2 * middle) / (width * width)
    skew = 1 - logs * slope / (2 * middle)
    convexity = skew * skew - slope * slope * (1 / middle + 0.25) / 4 + bend / 2
    implied = middle / times[:, None, :]
    least, most = _LEAST**2 * implied, _MOST**2 * implied
    local = rise / xp.where(convexity > 1e-6, convexity, 1e-6)
    kept = xp.where(local < least, least, xp.where(local > most, most, local))
    # Only what paths are likely to reach, within the times of the quotes, is worth a warning.
    likely = (logs * logs < 4 * middle) & (times <= breaks[-1, :])[:, None, :]
    return xp.sqrt(kept), xp.any(likely & (kept != local), axis=(0, 1))


def _smooth_forwards(backend: Backend, asset: Asset, times: Array) -> Array:
    """A strip's are joined from roll to roll, since a smile that jumped would have no local vol."""
    xp, forwards = backend.xp, full_forwards(backend, asset, times)
    if (rolls := asset.rolls) is None:
        return forwards
    live = market.live_future(backend, rolls, times)
    start, end = (backend.gather(rolls, row) for row in (xp.maximum(live - 1, 0), live))
    share = xp.where((end > start) & (times < end), (end - times) / positive(xp, end - start), 0.0)
    return forwards + share * (full_forwards(backend, asset, start) - forwards)
