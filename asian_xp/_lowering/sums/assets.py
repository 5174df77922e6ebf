"""Read each asset of a tile's model on its own, with any `Shifts` applied.

Times are `(n, batch)` and never negative. An `Asset` may stand for all those of a
`MultiBlackScholes` at once, so what is read of it has a first axis along its `numbers`.
"""

import math
from typing import NamedTuple

from asian_xp_backends import Array, Backend

from ..._batches import AssetModel, Shifts, Trade, asset_models
from ..._fields import SAME_TIME, slack
from ...curves import CashDividends, ForwardCurve, VolCurve
from ...models import Bachelier, Black, BlackScholes, Correlated, Futures, MultiBlackScholes
from .. import market


class Asset(NamedTuple):
    model: AssetModel
    """For a strip, the `Black` that has its prices and a vol of 1."""
    strip: Futures | None
    numbers: range
    first_future: int
    """How many futures the strips before it have."""
    expiry: Array
    shifts: Shifts | None

    def one(self, number: int) -> "Asset":
        """One of a `MultiBlackScholes`."""
        own = {name: getattr(self.model, name)[number, :] for name in ("spot", "vol", "dividend")}
        model = BlackScholes._trusted(rate=self.model.rate, cash_dividends=None, **own)
        return self._replace(model=model, numbers=range(number, number + 1))

    @property
    def dividends(self) -> CashDividends | None:
        return getattr(self.model, "cash_dividends", None)

    @property
    def rolls(self) -> Array | None:
        forward = getattr(self.model, "forward", None)
        return forward.times if isinstance(forward, ForwardCurve) else None

    def knots(self) -> list[Array]:
        """The times at which its forward or its vol is not smooth."""
        return market.knots(self.model) + ([self.dividends.times] if self.dividends else [])


def assets_of(backend: Backend, trade: Trade) -> list[Asset]:
    xp, found, futures = backend.xp, [], 0
    expiry = xp.where(trade.contract.expiry < 0, 0.0, trade.contract.expiry)
    shifts = trade.target if isinstance(trade.target, Shifts) else None
    for number, model in enumerate(asset_models(trade.model).values()):
        count = model.spot.shape[0] if isinstance(model, MultiBlackScholes) else 1
        numbers, strip = range(number, number + count), None
        if isinstance(model, Futures):
            strip, curve = model, ForwardCurve._trusted(times=model.times, prices=model.prices)
            model = Black._trusted(forward=curve, rate=model.rate, vol=xp.ones_like(model.decay))
        found.append(Asset(model, strip, numbers, futures, expiry, shifts))
        futures += strip.times.shape[0] if strip else 0
    return found


def discount(backend: Backend, trade: Trade, first: Asset) -> Array:
    own = trade.model.rate if isinstance(trade.model, Correlated) else None
    rate = first.model.rate if own is None else own
    payment = first.expiry if trade.contract.payment is None else trade.contract.payment
    interest = market.interest(backend, rate, payment[None, :])[0, :]
    if first.shifts is not None:
        interest = interest - first.shifts.lapse * market.short_rate(backend, rate)
    return backend.xp.exp(-interest)


def spots(backend: Backend, asset: Asset) -> Array:
    """`(assets, batch)`: the prices that would fix today."""
    model = asset.model
    if isinstance(model, Black | Bachelier):
        return _futures_prices(backend, model, backend.xp.zeros_like(asset.expiry[None, :]))
    return model.spot if isinstance(model, MultiBlackScholes) else model.spot[None, :]


def moving_spots(backend: Backend, asset: Asset) -> Array:
    """`spots`, less what is set aside for cash dividends."""
    found = spots(backend, asset)
    if asset.dividends is None:
        return found
    found = found - escrow(backend, asset, backend.xp.zeros_like(found))
    return backend.xp.where(found > 0, found, math.nan)


def forwards(backend: Backend, asset: Asset, times: Array) -> Array:
    """`(assets, n, batch)`: the mean of the random part of the price, in its own currency."""
    if isinstance(asset.model, Black | Bachelier):
        found = _futures_prices(backend, asset.model, times)[None, ...]
    else:
        found = moving_spots(backend, asset)[:, None, :] * _growth(backend, asset, times)
    if asset.shifts is None:
        return found
    moves = asset.shifts.spot_moves[asset.numbers.start : asset.numbers.stop, None, :]
    return found + moves if isinstance(asset.model, Bachelier) else found * (1 + moves)


def escrow(backend: Backend, asset: Asset, times: Array) -> Array:
    """The value, at each time, of the cash dividends between then and expiry."""
    xp, dividends = backend.xp, asset.dividends
    assert dividends is not None
    due = dividends.times <= asset.expiry + slack(backend, asset.expiry)
    dates = xp.where(due & (dividends.times > 0), dividends.times, 0.0)
    values = dividends.amounts / _growth(backend, asset, dates)[0, ...]
    ahead = dates[:, None, :] > times + slack(backend, times)
    total = xp.sum(xp.where(ahead, values[:, None, :], 0.0), axis=0)
    return total * _growth(backend, asset, times)[0, ...]


def vols(backend: Backend, asset: Asset, times: Array) -> Array:
    """The instantaneous vol just before each time. It broadcasts to `(assets, n, batch)`."""
    vol: Array = asset.model.vol
    if isinstance(vol, VolCurve):
        return market.forward_vol(backend, vol, times)[None, ...]
    return vol[:, None, :] if isinstance(asset.model, MultiBlackScholes) else vol[None, None, :]


def _futures_prices(backend: Backend, model: Black | Bachelier, times: Array) -> Array:
    if isinstance(model.forward, ForwardCurve):
        return backend.gather(
            model.forward.prices, market.live_future(backend, model.forward.times, times)
        )
    return model.forward + backend.xp.zeros_like(times)


def _growth(backend: Backend, asset: Asset, times: Array) -> Array:
    xp, model = backend.xp, asset.model
    assert isinstance(model, BlackScholes | MultiBlackScholes)
    logs = market.interest(backend, model.rate, times)[None, ...]
    if isinstance(model, MultiBlackScholes):
        logs = logs - model.dividend[:, None, :] * times
    else:
        logs = logs - market.interest(backend, model.dividend, times)
    if asset.shifts is not None:
        carry = market.short_rate(backend, model.rate) - market.short_rate(backend, model.dividend)
        lapse = xp.where(times > SAME_TIME, asset.shifts.lapse, 0.0)
        logs = logs - xp.reshape(carry, (len(asset.numbers), 1, -1)) * lapse
    return xp.exp(logs)
