"""Price the rows that have a smile on the local vol that reprices it."""

import copy
from dataclasses import replace

import numpy as np

from asian_xp_backends import Backend

from ..._fields import leaves, rebuild
from ...errors import held_warnings
from ...models import Futures, LocalVol, Model
from ..notation.cells import Ints
from ..trades.market_data import NUMBERS, smiled_rows
from ..trades.partition import Partition
from .batching import Shock
from .pricing import Prices, PricingRequest, price_rows


def price_on_local_vol(
    book: Partition, request: PricingRequest, backend: Backend, shock: Shock
) -> Prices:
    """With the price by the desk's convention as `smile_price`. Other rows have that for both."""
    local = smiled_rows(book) & ~book.has_legs
    text = "a basket, fx or a strike's window has no local vol, so any smile is read by convention"
    book.note(book.has_legs & ~book.linear, text)
    text = (
        "the Greeks hold the local vol fixed, and not the market file's smile. To hedge, use risk"
    )
    book.note(local & request.greeks, text)
    prices = price_rows(book, request, backend, shock, ~local)
    prices.columns["smile_price"] = prices.columns["price"].copy()

    # This also finds the faults that need the futures' rolls, which a local vol does not keep.
    plain = copy.copy(book)
    plain.provisions, plain.geometric = np.zeros_like(book.provisions), np.zeros_like(local)
    desk = price_rows(plain, replace(request, method=None, greeks=False), backend, shock, local)
    both = local & (book.provisions == 0) & ~book.geometric
    prices.columns["smile_price"][both] = desk.columns["price"][both]

    # One surface serves all the rows that share their market.
    keys = np.nan_to_num([book.curves.codes, *(book.numbers[name] for name in NUMBERS)])
    markets, made = np.unique(keys, axis=1, return_inverse=True)[1].ravel(), dict[int, LocalVol]()

    def adapt(rows: Ints, model: Model) -> Model:
        if (market := markets[rows[0]]) not in made:
            made[market] = _local(book, np.flatnonzero(local & (markets == market)), model)
        return made[market]

    for own in (local & (markets == market) for market in np.unique(markets[local])):
        for name, values in price_rows(book, request, backend, shock, own, adapt).columns.items():
            prices.columns[name][own] = values[own]
    return prices


def _local(book: Partition, rows: Ints, model: Model) -> LocalVol:
    """The rows' own numbers are all the same, so the first row's stand for them."""
    shared = (x if axes else np.ravel(x)[0] for _, x, axes in leaves(model))
    with held_warnings() as held:
        local = LocalVol.from_implied(rebuild(model, shared))
    if held:
        book.note(rows, "the smile has an arbitrage, or nearly has, so no local vol reprices it")
    if isinstance(model, Futures):
        book.note(rows, "a local vol has one factor, so its price differs even with no smile")
    return local
