"""All the work on one partition of a book, as a function that can be sent to another process."""

import copy
from collections.abc import Callable, Container, Sequence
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
from ..trades.models import choose_models, note_idle_vols
from ..trades.partition import UNITS, Partition
from ..trades.periods import split_periods
from ..trades.plausibility import note_doubts, note_missing_contracts, note_missing_rates
from ..trades.positions import find_positions
from ..trades.provisions import parse_provisions
from ..trades.seasoning import apply_schedules
from ..trades.terms import find_currencies
from .batching import Shock
from .local_vol import price_on_local_vol
from .premiums import implied_vols
from .pricing import BY_ASSET, Prices, PricingRequest, price_rows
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


Work: TypeAlias = Callable[[Backend, PricingContext, Partition], PartitionResult]


def result_names(columns: Container[str], request: PricingRequest) -> list[str]:
    """The columns that are added to a book with these known ones."""
    greeks = request.greeks
    names = ["price", "error", *["smile_price"] * request.local_vol]
    names += [*["implied_vol"] * request.implied_vol, *request.greek_names()]
    names += [f"{name}s" for name in BY_ASSET if greeks and "weights" in columns]
    if any(name in columns for name in POSITION_COLUMNS):
        names += [f"position_{name}" for name in ("value", *(SUMMED if greeks else ()))]
    return [*names, "status"]


def parse_partition(book: Partition, context: PricingContext) -> None:
    split_periods(book, context.clock, context.market)
    parse_columns(book, context.clock)
    find_positions(book, context.market)
    find_baskets(book)
    parse_provisions(book, context.clock)
    find_currencies(book, context.market)
    choose_models(book, context.market, context.request.local_vol, context.request.fitted)
    apply_market(book, context.market, context.request.local_vol)
    note_missing_rates(book, context.market)
    apply_schedules(book, context.clock, context.history)
    complete_baskets(book, context.market)
    require_contract_vols(book)
    note_missing_contracts(book, context.market, context.clock)
    build_legs(book, context.clock, context.history, context.market)


def price_partition(backend: Backend, context: PricingContext, book: Partition) -> PartitionResult:
    parse_partition(book, context)
    request, implied = context.request, {}
    if request.implied_vol:
        implied["implied_vol"] = implied_vols(book, request, backend)
    if request.greeks or any(shock.vol for shock in request.shocks):
        note_idle_vols(book)
    parsed = dict(book.problems)
    results, by_asset = prices = _priced(book, request, backend, Shock())
    sums = add_up(book, prices, Shock())
    for shock in dict.fromkeys(shock for shock in request.shocks if any(shock)):
        moved = copy.copy(book)
        moved.problems = dict(parsed)
        sums |= add_up(moved, _priced(moved, request, backend, shock), shock)
        for row, text in moved.problems.items():
            book.fault([row], f"with spot {shock.spot:+.4g} and vol {shock.vol:+.4g}, {text}")

    columns: Results = {name: book.mean(values) for name, values in (results | implied).items()}
    months: dict[int, list[Floats]] = {}
    for row, risks in by_asset.items():
        months.setdefault(int(book.owners[row]), []).append(risks)
    for place, name in enumerate(BY_ASSET if request.greeks else ()):
        texts = {r: " ".join(map(repr, np.mean(v, 0)[place].tolist())) for r, v in months.items()}
        columns[f"{name}s"] = [texts.get(row, "") for row in range(len(book.lines))]
    for name in results.keys() & {"price", *SUMMED}:
        held = book.total(book.numbers["position"] * results[name])
        columns[f"position_{'value' if name == 'price' else name}"] = held
    wanted = {name: columns[name] for name in result_names(book.cells, request)[:-1]}
    return conclude(book, ~np.isnan(results["price"]), wanted, sums)


def _priced(book: Partition, request: PricingRequest, backend: Backend, shock: Shock) -> Prices:
    """A strip has a price only if each of its months has."""
    columns, by_asset = (price_on_local_vol if request.local_vol else price_rows)(
        book, request, backend, shock
    )
    whole = book.whole(~np.isnan(columns["price"]))
    return Prices(
        {name: np.where(whole, values, np.nan) for name, values in columns.items()},
        {row: risks for row, risks in by_asset.items() if whole[row]},
    )


def conclude(book: Partition, kept: Flags, columns: Results, sums: Sums) -> PartitionResult:
    """Add each status, and the warnings for the rows that are `kept`. The result is by the book's
    own rows, so the fault of one month of a strip names that month."""
    note_doubts(book)
    owners, counts = book.owners, np.bincount(book.owners)
    found: dict[str, list[Ints]] = {}
    for rows, text in book.notes:
        if kept[rows].any():
            found.setdefault(text, []).append(owners[rows[kept[rows]]])
    notes = [(np.unique(np.concatenate(rows)), text) for text, rows in found.items()]

    faults: dict[int, list[tuple[int, str]]] = {}
    for row, text in (*sorted(book.problems.items()), *sorted(book.misses.items())):
        faults.setdefault(int(owners[row]), []).append((row, text))
    status, problems = ["ok"] * len(book.lines), {}
    for owner, ((row, text), *others) in faults.items():
        if row in book.others:
            status[owner] = f"not a trade, but {text}"
            notes += [(np.array([owner]), f"this is {text}, and is not priced")] * (text != UNITS)
            continue
        alike = 1 + sum(other == text for _, other in others) >= counts[owner]
        named = row in book.problems and not alike
        status[owner] = problems[owner] = f"{book.months[row]}: {text}" if named else text
    columns["status"] = status
    return PartitionResult(columns, problems, notes, sums)
