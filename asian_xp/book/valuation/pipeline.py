"""All the work on one partition of a book, as a function that can be sent to another process."""

import copy
from collections.abc import Container, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from asian_xp_backends import Backend

from ..market.curves import Market
from ..market.history import History
from ..notation.cells import Flags, Floats, Ints
from ..notation.clock import Clock
from ..notation.schemas import POSITION_COLUMNS
from ..trades.baskets import complete_baskets, find_baskets
from ..trades.columns import parse_columns
from ..trades.legs import build_legs
from ..trades.market_data import apply_market, require_contract_vols
from ..trades.partition import UNITS, Partition
from ..trades.plausibility import note_doubts
from ..trades.positions import find_positions
from ..trades.provisions import parse_provisions
from ..trades.seasoning import apply_schedules
from ..trades.terms import find_currencies
from .batching import Shock
from .pricing import BY_ASSET, GREEKS, PricingRequest, price_rows
from .totals import SUMMED, Sums, add_up

TEXT_RESULTS = ("status", *(f"{name}s" for name in BY_ASSET))
Results: TypeAlias = dict[str, Floats | Sequence[str]]


class PricingContext(NamedTuple):
    """What all the partitions share."""

    request: PricingRequest
    clock: Clock
    history: History | None
    market: Market | None


class PartitionResult(NamedTuple):
    results: Results
    problems: dict[int, str]
    notes: list[tuple[Ints, str]]
    sums: Sums


def result_names(columns: Container[str], greeks: bool) -> list[str]:
    """The columns that are added to a book with these known ones."""
    names = ["price", "error", *(GREEKS if greeks else ())]
    names += [f"{name}s" for name in BY_ASSET if greeks and "weights" in columns]
    if any(name in columns for name in POSITION_COLUMNS):
        names += [f"position_{name}" for name in ("value", *(SUMMED if greeks else ()))]
    return [*names, "status"]


def parse_partition(book: Partition, context: PricingContext) -> None:
    parse_columns(book, context.clock)
    find_positions(book)
    find_baskets(book)
    parse_provisions(book, context.clock)
    find_currencies(book, context.market)
    apply_market(book, context.market)
    apply_schedules(book, context.clock, context.history)
    complete_baskets(book, context.market)
    require_contract_vols(book)
    build_legs(book, context.clock, context.history, context.market)


def price_partition(backend: Backend, context: PricingContext, book: Partition) -> PartitionResult:
    parse_partition(book, context)
    request, parsed, trades = context.request, dict(book.problems), ~book.flags(book.others)
    results, by_asset = prices = price_rows(book, request, backend, Shock())
    sums = add_up(book, prices, Shock(), trades)
    for shock in dict.fromkeys(shock for shock in request.shocks if any(shock)):
        moved = copy.copy(book)
        moved.problems = dict(parsed)
        sums |= add_up(moved, price_rows(moved, request, backend, shock), shock, trades)
        for row, text in moved.problems.items():
            book.fault([row], f"with spot {shock.spot:+.4g} and vol {shock.vol:+.4g}, {text}")

    columns: Results = dict(results)
    for place, name in enumerate(BY_ASSET if request.greeks else ()):
        texts = {row: " ".join(map(repr, v[place].tolist())) for row, v in by_asset.items()}
        columns[f"{name}s"] = [texts.get(row, "") for row in range(book.size)]
    position = book.numbers["position"]
    for name in results.keys() & {"price", *SUMMED}:
        columns[f"position_{'value' if name == 'price' else name}"] = position * results[name] + 0.0
    wanted = {name: columns[name] for name in result_names(book.cells, request.greeks)[:-1]}
    return conclude(book, ~np.isnan(results["price"]), wanted, sums)


def conclude(book: Partition, kept: Flags, columns: Results, sums: Sums) -> PartitionResult:
    """Add each row's status, and the warnings for the rows that are `kept`."""
    note_doubts(book)
    notes = [(rows[kept[rows]], text) for rows, text in book.notes if kept[rows].any()]
    status = ["ok"] * book.size
    for row, text in book.problems.items():
        status[row] = f"not a trade, but {text}" if row in book.others else text
        if row in book.others and text != UNITS:
            notes.append((np.array([row]), f"this is {text}, and is not priced"))
    problems = {row: text for row, text in book.problems.items() if row not in book.others}
    columns["status"] = status
    return PartitionResult(columns, problems, notes, sums)
