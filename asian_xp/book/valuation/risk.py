"""A partition's delta, gamma and vega in each future and spot.

They are in the underlying's own units and currency, which is how a hedge in it pays.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from asian_xp_backends import Backend

from ..._batches import Batch, BatchModel, asset_models
from ..._dispatch import OVERFLOW
from ..._fields import SAME_TIME
from ..._solving import Method, bumps
from ..._solving.greeks import greeks_calculation
from ..._solving.smiles import first_order, smile_moves
from ...curves import ForwardCurve, VolSurface
from ...models import Black, Correlated, Futures, Model
from ..notation.cells import Flags, Floats, Ints, name_key
from ..trades.legs import spot_of
from ..trades.market_data import futures_vols
from ..trades.models import note_idle_vols
from ..trades.partition import Partition
from .batching import Shock
from .pipeline import PartitionResult, PricingContext, conclude, parse_partition
from .pricing import noting_warnings, prepared_batches
from .totals import Sums, merge

NO_FUTURE = -1
"""The place of a price that is not one of a strip's. Others count from the front future."""
DELTA, GAMMA, VEGA, UNPRICED, LOT_SIZES, LOT_TRADES, LOT_SQUARES = range(7)
"""The sums for each underlying and place. The last three show if the book has one `lot_size`."""


class _Part(NamedTuple):
    rows: Ints
    names: NDArray[np.str_]
    greek: int
    places: Ints
    values: Floats
    """`(rows, n)`, for one unit. `places` broadcasts to that."""


def risk_partition(backend: Backend, context: PricingContext, book: Partition) -> PartitionResult:
    """Its sums are by underlying and place."""
    parse_partition(book, context)
    note_idle_vols(book)
    request, parts = context.request, list[_Part]()
    for row, legs in book.baskets.items():
        if len({*map(name_key, legs.names)} - {""}) < len(legs.names):
            book.fault(
                [row], "a basket's risk needs a different name for each asset, in underlying."
            )
    adapt = partial(_by_contract, book) if request.method is None else None
    for rows, batch, method in prepared_batches(book, request, backend, Shock(), adapt=adapt):
        with book.blaming(rows):
            with noting_warnings(book, rows, misses=True), batch.backend.context():
                found = _greeks(batch, method, book.linear[rows[0]])
            book.fault(rows[~np.isfinite(found["value"])], f"the price {OVERFLOW}")
            parts += _parts(book, rows, batch, found)

    kept = book.whole(book.good())
    sums = _counts(book, kept)
    for rows, names, greek, places, values in parts:
        values = np.where(kept[rows, None], values * book.numbers["position"][rows, None], 0.0)
        places = np.broadcast_to(places - NO_FUTURE, values.shape)
        for name in dict.fromkeys(names.tolist()):
            own = names == name
            totals, used = (
                np.bincount(places[own].ravel(), w) for w in (values[own].ravel(), None)
            )
            lines = np.eye(LOT_SQUARES + 1)[greek] * totals[:, None]
            merge(sums, (((name, i + NO_FUTURE), lines[i]) for i in np.flatnonzero(used).tolist()))
    return conclude(book, kept, {}, sums)


def _counts(book: Partition, kept: Flags) -> Sums:
    """They are under the place None."""
    sums: Sums = {}
    trades, sizes = book.firsts() & ~book.flags(book.others), book.numbers["lot_size"]
    unpriced = trades & ~kept
    sized, sizes = trades & ~np.isnan(sizes), np.where(trades, np.nan_to_num(sizes), 0.0)
    codes, count = book.underlying.codes, len(book.underlying.values)
    table = np.zeros((count, LOT_SQUARES + 1))
    for column, part in enumerate((unpriced, sizes, sized, sizes * sizes), UNPRICED):
        table[:, column] = np.bincount(codes, part, count)
    merge(
        sums,
        (((name, None), line) for name, line in zip(book.underlying.values, table, strict=True)),
    )
    for row, legs in book.baskets.items():
        if unpriced[row] and len(legs.names) > 1:
            merge(sums, (((name, None), np.eye(table.shape[1])[UNPRICED]) for name in legs.names))
    return sums


def _by_contract(book: Partition, rows: Ints, model: Model) -> Model:
    """A strip with one vol as `Futures`, whose price is the same and whose Greeks are by future."""
    first = int(rows[0])
    if book.geometric[first] or book.provisions[first] or book.linear[first]:
        return model
    if isinstance(model, Correlated):
        count = len(model.models) - len(book.conversions.get(first, ()))
        own = (_by_contract(book, rows, m) for m in model.models[:count])
        return model._replace(models=(*own, *model.models[count:]))
    if not (isinstance(model, Black) and isinstance(strip := model.forward, ForwardCurve)):
        return model
    if isinstance(model.vol, VolSurface) and model.vol.deltas is not None:
        return model  # a future's deltas are for its own expiry, and not for each fixing
    if np.ndim(strip.times) > 1 and isinstance(model.vol, VolSurface):
        return model
    if (vols := futures_vols(model.vol, strip)) is None:
        return model
    return Futures(times=strip.times, prices=strip.prices, vols=vols, rate=model.rate)


def _greeks(batch: Batch, method: Method, linear: bool) -> dict[str, Floats]:
    backend, trade, _ = batch
    greeks = partial(first_order, method=method, calculation=greeks_calculation(method, trade))
    found, deltas = greeks(batch, wanted=("delta", "vega")), partial(greeks, wanted=("delta",))
    strips = [name.replace("delta", "gamma") for name in found if name.startswith("delta_buckets")]
    moves = smile_moves(trade)
    if moves and len(strips) < trade.assets():
        found |= bumps.gammas(batch, deltas, found)
    if linear:
        found |= {name: 0 * found[name.replace("gamma", "delta")] for name in strips}
    elif moves or any(n not in found or backend.any(backend.xp.isnan(found[n])) for n in strips):
        found |= bumps.gamma_buckets(batch, deltas, found)
    return {name: backend.to_numpy(array) for name, array in found.items()}


def _parts(book: Partition, rows: Ints, batch: Batch, found: dict[str, Floats]) -> Iterator[_Part]:
    backend, trade, _ = batch
    every, first = rows.tolist(), int(rows[0])
    count = trade.assets() - len(book.conversions.get(first, ()))
    models: list[BatchModel] = [*asset_models(trade.model).values()]
    models = models or [trade.model]
    for asset in range(trade.assets()):
        own = f" {asset}" if isinstance(trade.model, Correlated) else ""
        model = models[min(asset, len(models) - 1)]
        delta, gamma, vega = (
            found[name].reshape(rows.size, -1)[:, asset, None]
            for name in ("delta", "gamma", "vega")
        )
        places = vega_places = np.array(NO_FUTURE)
        if first in book.baskets and first not in book.legs:
            nodes = [[book.baskets[row].nodes.get(asset, NO_FUTURE)] for row in every]
            places = vega_places = np.array(nodes)
        elif f"delta_buckets{own}" in found:
            delta, gamma = found[f"delta_buckets{own}"], found[f"gamma_buckets{own}"]
            places = vega_places = np.arange(delta.shape[1])
            vol = vars(model).get("vol")
            if isinstance(model, Futures) or np.size(getattr(vol, "times", 0)) > 1:
                times = backend.to_numpy((vol or model).times)  # type: ignore[union-attr]
                vega = found[f"vega_buckets{own}"].reshape(rows.size, times.shape[-1], -1).sum(2)
                if not isinstance(model, Futures):  # each node is under the future of its date
                    rolls = backend.to_numpy(vars(model)["forward"].times)[..., None, :-1]
                    vega_places = (rolls < times[..., None] - SAME_TIME).sum(axis=-1)
            else:  # one vol serves every future, so each takes a share like that of the delta
                shares = abs(delta) + 1e-300 * (places == 0)
                vega = vega * shares / shares.sum(axis=1, keepdims=True)

        if asset < count:
            names = book.underlying.spread(str, np.str_)[rows]
            if first in book.baskets:
                names = np.array([book.baskets[row].names[asset] for row in every])
            if first in book.conversions:
                fx = next(leg.fx for leg in book.legs[first][0].legs if leg.asset == asset)
                rate = np.array([[spot_of(book.legs[row][1], fx)] for row in every])
                delta, gamma, vega = delta / rate, gamma / rate, vega / rate
        else:
            names, signs = map(
                np.array, zip(*(book.conversions[r][asset - count] for r in every), strict=True)
            )
            # If the market has the inverse rate, the value is turned into that rate's currency.
            given = vars(model).get("spot", vars(model).get("forward"))
            prices = backend.to_numpy(getattr(given, "prices", given))
            prices = prices if isinstance(given, ForwardCurve) else prices[..., None]
            inverse, today = signs[:, None] < 0, prices[..., :1]
            gamma = np.where(inverse, prices**3 * (prices * gamma + 2 * delta) / today, gamma)
            delta = np.where(inverse, -prices * prices * delta / today, delta)
            vega = np.where(inverse, vega / today, vega)
        yield _Part(rows, names, DELTA, places, delta)
        yield _Part(rows, names, GAMMA, places, gamma)
        yield _Part(rows, names, VEGA, vega_places, vega)
