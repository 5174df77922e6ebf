"""Positions, added up by underlying and currency."""

from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np

from asian_xp_backends import Array

from ..notation.cells import Floats
from ..trades.partition import Partition
from .batching import Shock
from .pricing import Prices

SUMMED = ("delta", "gamma", "vega", "rho", "theta")
Sums: TypeAlias = dict[tuple[Any, ...], Floats]
"""For prices, by shock, underlying and currency: trades, unpriced, value, error and Greeks."""


def by_underlying(book: Partition, parts: Sequence[Floats], shock: Shock) -> Sums:
    """The sums of these columns over the trades. The first counts them."""
    currencies, which = np.unique(book.currency, return_inverse=True)
    used, codes = np.unique(book.underlying.codes * currencies.size + which, return_inverse=True)
    pairs = (divmod(code, currencies.size) for code in used.tolist())
    names = [(book.underlying.values[name], str(currencies[currency])) for name, currency in pairs]
    trades, sums = ~book.flags(book.others), Sums()
    table = np.array([np.bincount(codes[trades], part[trades], len(names)) for part in parts]).T
    merge(sums, [((shock, *name), row) for name, row in zip(names, table, strict=True) if row[0]])
    return sums


def add_up(book: Partition, prices: Prices, shock: Shock) -> Sums:
    """A basket's value is under its own names, and its delta, gamma and vega under each leg's."""
    quantity, results = book.numbers["position"], prices.columns
    firsts = book.firsts() + 0.0
    parts: list[Array] = [firsts, firsts * np.isnan(results["price"]), quantity * results["price"]]
    parts.append(np.where(np.isnan(results["price"]), 0.0, abs(quantity) * results["error"]))
    parts += [quantity * results[name] for name in SUMMED if name in results]
    parts = [part if i == 3 else np.nan_to_num(part) for i, part in enumerate(parts)]
    sums = by_underlying(book, parts, shock)
    for row, risks in sorted(prices.by_asset.items()):
        if not all(legs := book.baskets[row].names):
            # Deltas and gammas in unnamed assets cannot be added to anything, but vegas can.
            legs, risks = (
                [book.underlying.at(row)],
                np.array([[np.nan], [np.nan], [risks[2].sum()]]),
            )
        lines = np.zeros((len(legs), len(parts)))
        lines[:, 4:7] = quantity[row] * risks.T
        merge(sums, zip([(shock, name, book.currency[row]) for name in legs], lines, strict=True))
    return sums


def merge(sums: Sums, more: Iterable[tuple[tuple[Any, ...], Floats]]) -> None:
    for key, row in more:
        sums[key] = sums[key] + row if key in sums else row
