"""Paths for strips, correlated models, cash dividends and normal prices.

Each future of a strip is a *driver*, with a Brownian motion of its own, and so is any other asset.
"""

from collections.abc import Callable

from asian_xp_backends import Array, Backend, accumulate
from asian_xp_backends.sampling import DrawLayout

from .._batches import Trade, asset_models
from .._fields import factorise, root
from .._lowering import market
from .._lowering.sums import assets
from .._lowering.sums.correlation import between_futures
from .._lowering.sums.legs import in_order, legs_of
from .._lowering.timeline import steps
from ..curves import VolCurve
from ..models import Bachelier, Futures


def count_drivers(trade: Trade) -> int:
    """Before tiling."""
    models = asset_models(trade.model).values()
    return sum(own.times.shape[-1] if isinstance(own, Futures) else 1 for own in models)


def driven_prices(backend: Backend, trade: Trade, normals: Callable[[DrawLayout], Array]) -> Array:
    """`(batch, dates, assets, paths)`. `normals` gives `(steps, drivers, paths)`."""
    xp, trade = backend.xp, trade.widened(backend)
    dates = trade.fixings.times
    trade = trade._replace(contract=trade.contract._replace(expiry=dates[-1, :]))
    every = assets.assets_of(backend, trade)
    # A step must not span a change in vol, or it would not have the assets' correlation.
    knots = [a.model.vol.times for a in every if isinstance(a.model.vol, VolCurve)]
    times, _ = in_order(backend, [dates, *knots])
    lengths = root(xp, steps(backend, times))
    places = xp.minimum(backend.count_below(times, dates), times.shape[0] - 1)

    ends = [xp.maximum(a.strip.times, 0.0) if a.strip else 0 * dates[:1, :] for a in every]
    decays = [
        0 * end + (a.strip.decay if a.strip else 0.0) for a, end in zip(every, ends, strict=True)
    ]
    owners = tuple(k for k, own in enumerate(ends) for _ in range(own.shape[0]))
    columns = (xp.concat(parts).mT[:, :, None] for parts in (ends, decays))
    correlation = between_futures(backend, legs_of(backend, trade).correlation, owners, *columns)
    factor, z = factorise(backend, correlation)[0], normals(DrawLayout(times.shape[0], len(owners)))

    found = []
    for number, asset in enumerate(every):
        own: Array = asset.strip and asset.strip.vols
        vols = own[:, None, :] if asset.strip else assets.vols(backend, asset, times)
        deviations = xp.permute_dims(vols * lengths, (2, 1, 0))[..., None]
        first, count = owners.index(number), owners.count(number)
        shocks = factor[:, None, first : first + count, :] @ z
        if not isinstance(asset.model, Bachelier):
            shocks = shocks - deviations / 2
        walks = accumulate(backend, deviations * shocks)
        rows = places * count
        if asset.strip is not None:
            rows = rows + xp.astype(
                market.live_future(backend, asset.strip.times, dates), rows.dtype
            )
        walks = xp.reshape(walks, (walks.shape[0], -1, walks.shape[-1]))
        walks = xp.take_along_axis(walks, rows.mT[:, :, None], axis=1)
        forwards = assets.forwards(backend, asset, dates)[0, ...].mT[:, :, None]
        prices = (
            forwards + walks if isinstance(asset.model, Bachelier) else forwards * xp.exp(walks)
        )
        if asset.dividends is not None:
            prices = prices + assets.escrow(backend, asset, dates).mT[:, :, None]
        found.append(prices)
    return xp.stack(found, axis=2)
