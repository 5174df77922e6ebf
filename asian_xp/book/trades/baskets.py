"""Rows that are baskets: lists in their own cells, or names that the market file knows."""

import math
import re

import numpy as np

from ...curves import CashDividends, Curve, ForwardCurve, VolSurface
from ...errors import InputError
from ...models import MAX_ASSETS
from ..market.curves import Market
from ..market.models import StatedModel
from ..market.values import ContractVols, flat_equivalent, levels, unless_faulty
from ..notation.cells import Floats, as_text, words
from ..notation.vocabulary import calendars_in
from .market_data import fields_for, unknown_span
from .partition import BasketLegs, Partition


def find_baskets(book: Partition) -> None:
    for row, cell in enumerate(book.cells.get("weights", ())):
        own_spot = not math.isnan(book.numbers["spot"][row])
        if not words(cell) or (own_spot and not book.text("spots", row)):
            continue
        with book.blaming([row]):
            weights, name = _numbers(book, "weights", row), book.underlying.at(row)
            if book.floating[row] or book.geometric[row]:
                raise InputError("a basket needs a fixed strike and an arithmetic average.")
            names = [part.strip() for part in name.split(";")] if ";" in name else words(name)
            names = names if len(names) == weights.size else [""] * weights.size
            averaged = bool(book.text("fixings", row) or book.text("start", row))
            book.baskets[row] = BasketLegs(names, weights, averaged)
    counts = book.code("calendar", lambda cell: len(calendars_in(as_text(cell))), 1)
    for row in np.flatnonzero(counts.spread(lambda count: count > 1, np.bool)).tolist():
        legs = book.baskets[row].weights.size if row in book.baskets else 1
        book.has_legs[row] = True
        if counts.at(row) != legs:
            text = f"calendar has {counts.at(row)} names, but the row has {legs} assets."
            book.fault([row], f"{text} For the days that all are open, join them with +.")


def _numbers(book: Partition, name: str, row: int) -> Floats:
    cell = book.cell(name, row)
    parts = [cell] if isinstance(cell, float) else words(re.sub(r"\s+%", "%", cell))
    if name != "correlation" and len(parts) > MAX_ASSETS:
        raise InputError(f"{name} has {len(parts):,} assets, and the limit is {MAX_ASSETS:,}.")
    return np.array([book.locale.number(name, part) for part in parts])


class _NotFlatError(Exception):
    """One forward and one vol for each asset will not do."""


def complete_baskets(book: Partition, market: Market | None) -> None:
    """Fill in those that a `MultiBlackScholes` can price, and mark the rest as having legs."""
    for row, legs in book.baskets.items():
        if row not in book.problems and not book.has_legs[row]:
            try:
                with book.blaming([row]):
                    _complete(book, market if all(legs.names) else None, row, legs)
            except _NotFlatError:
                book.has_legs[row] = True


def own_values(book: Partition, row: int, name: str) -> Floats | None:
    """The spot, vol or dividend of each asset, if the row's own cells give them."""
    values, count = _numbers(book, f"{name}s", row), book.baskets[row].weights.size
    if not values.size and name != "spot" and not math.isnan(book.numbers[name][row]):
        values = book.numbers[name][row : row + 1]
    if values.size not in (0, count) and (values.size != 1 or name == "spot"):
        raise InputError(f"{name}s has {values.size} entries, but weights has {count}.")
    return np.broadcast_to(values, count) if values.size else None


def no_value(name: str) -> InputError:
    if name == "rate":
        return InputError("rate is blank, and no market file has one for the first underlying.")
    return InputError(
        f"{name}s is blank, and no market file has a {name} for each name in underlying."
    )


def _complete(book: Partition, market: Market | None, row: int, legs: BasketLegs) -> None:
    numbers, count = book.numbers, legs.weights.size
    known = [fields_for(market, name) for name in legs.names]
    first, last = unknown_span(book, row, legs.averaged)
    if any("cash_dividend" in fields or "decay" in fields for fields in known):
        raise _NotFlatError

    def from_market(leg: int, name: str) -> float:
        value = unless_faulty(known[leg].get(name))
        if value is None and name != "dividend":
            raise no_value(name)
        if isinstance(value, ForwardCurve):
            early, late = np.searchsorted(value.times, [first - 1e-12, last - 1e-12])
            if early == late < levels(value).size:
                legs.nodes[leg] = int(late)
                return float(levels(value)[late])
        elif not isinstance(value, ContractVols | VolSurface | CashDividends | StatedModel) and (
            first == last or not isinstance(value, Curve)
        ):
            return flat_equivalent(value or 0.0, last)
        raise _NotFlatError

    for name in ("spot", "vol", "dividend"):
        if (values := own_values(book, row, name)) is None:
            values = np.array([from_market(leg, name) for leg in range(count)])
        legs.fields[name] = values
    numbers["spot"][row] = np.abs(legs.weights * legs.fields["spot"]).sum()

    own_rate = float(numbers["rate"][row])
    rate = unless_faulty(known[0].get("rate")) if math.isnan(own_rate) else own_rate
    if not isinstance(rate, float | Curve):
        raise no_value("rate")
    legs.futures = np.array(["future" in fields for fields in known])
    if legs.futures.all():  # then the rate only discounts
        rate = flat_equivalent(rate, np.fmax(numbers["payment"][row], numbers["expiry"][row]))
    if legs.futures.any():
        if isinstance(rate, Curve) and first < last:
            raise _NotFlatError
        carry = flat_equivalent(rate, last)
        legs.fields["dividend"] = np.where(legs.futures, carry, legs.fields["dividend"])
    legs.rate, legs.fields["correlation"] = rate, correlations(book, market, row)


def correlations(book: Partition, market: Market | None, row: int) -> Floats:
    """Of a basket's assets."""
    names, pairs = book.baskets[row].names, _numbers(book, "correlation", row)
    if book.linear[row]:
        return np.eye(len(names))
    if pairs.size == (count := len(names)) ** 2 and count > 1:
        return pairs.reshape(count, count)
    if pairs.size == 1 or count == 1:
        return np.where(np.eye(count, dtype=bool), 1.0, pairs[0] if pairs.size else 0.0)
    if market and not pairs.size:
        return np.array([[market.correlation(a, b) for a in names] for b in names])
    raise InputError(
        f"correlation has {pairs.size} entries. Give one for all pairs, or {count} rows of "
        f"{count} with ; between rows."
    )
