"""How every file was read, in words and tables, with nothing priced."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

import asian_xp_backends
from asian_xp_backends import Backend

from ..._fields import SAME_TIME
from ...models import VARIANCES
from ..files.sources import Source
from ..market.curves import Market
from ..market.models import StatedModel
from ..market.series import HistoryFile
from ..market.values import Fault
from ..notation.cells import as_text, quote
from ..notation.clock import MOST_YEARS, day_text, time_text
from ..trades.market_data import smiled_rows
from ..trades.partition import Partition
from ..valuation.batching import Shock
from ..valuation.pipeline import PartitionResult, PricingContext, Results, conclude, parse_partition
from ..valuation.pricing import prepared_batches
from ..valuation.whole_book import BookValuation
from .output import aligned
from .report import printable

_MOST_LEFT_OUT = 10
_TRADE = "type position strike expiry first last fixings fixed past_average"
_DATE_ORDERS = {"dmy": "the day first", "mdy": "the month first"}


def report(valuation: BookValuation, book: str) -> Iterator[str]:
    for label, found in valuation.histories.items():
        yield from _history(label, found)
    if valuation.market and valuation.context.market:
        yield from _market(*valuation.market, valuation.context.market)
    yield from _file(
        f"Book {book}", valuation.source, _meanings(valuation.source), "passes through"
    )
    for _, trades in valuation.chunks(asian_xp_backends.load("numpy"), work=_describe_rows):
        filled = {name: cells for name, cells in trades.items() if any(cells)}
        yield from _table(list(filled), list(zip(*filled.values(), strict=True)))


def _file(title: str, source: Source, meanings: Mapping[int, str], other: str) -> Iterator[str]:
    table, locale = source.table, source.locale
    yield f"{title}: {table.description}, with {source.size()}"
    if above := table.title():
        yield f"  Above the header: {printable(above)}"
    if "," in ([locale.decimal] if locale.decimal else locale.marks):
        yield "  Numbers have decimal commas."
    if len(orders := [locale.date_order] if locale.date_order else list(locale.orders)) == 1:
        yield f"  Dates have {_DATE_ORDERS[orders[0]]}."
    for place, (heading, cells) in enumerate(zip(source.headings, source.samples, strict=True)):
        if heading.strip() or cells:
            example = f", such as {quote(as_text(cells[0]))}" if cells else ", all blank"
            yield f"  Column {heading!r}{example}: {meanings.get(place, other)}"
    yield ""


def _meanings(source: Source) -> dict[int, str]:
    return {place: name for name, place in source.places.items()}


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> Iterator[str]:
    if rows:
        yield from (f"  {line}".rstrip() for line in aligned([header, *rows]))
        yield ""


def _left_out(rows: Sequence[str]) -> Iterator[str]:
    yield from (f"  Left out, {printable(row)[:200]}" for row in rows[:_MOST_LEFT_OUT])
    if len(rows) > _MOST_LEFT_OUT:
        yield f"  Left out: {len(rows) - _MOST_LEFT_OUT:,} more rows"
    if rows:
        yield ""


def _history(label: str, found: HistoryFile) -> Iterator[str]:
    yield from _file(f"History {label}", found.source, found.meanings, "not used")
    rows = []
    for series in found.series:
        ends = [min(series.prices), max(series.prices)] if series.prices else []
        cells = [text for day in ends for text in (day_text(day), _number(series.prices[day]))]
        counts = f"{len(series.prices):,}", str(len(series.faults))
        rows.append([*counts, *(cells or [""] * 4), " or ".join(series.names)])
    yield from _table(["prices", "faults", "first", "at", "last", "at", "underlying"], rows)
    yield from _left_out(found.left_out)


def _market(label: str, source: Source, market: Market) -> Iterator[str]:
    yield from _file(f"Market {label}", source, _meanings(source), "not used")
    rows = [
        [
            market.names[name] if name else "(all)",
            field,
            date,
            f"{_level(field, value)}{point and ' at '}{point}",
        ]
        for name, field, date, point, value in market.nodes()
    ]
    for name in market.values:
        rows += (
            [market.names[name], field, "", text] for field, text in _model(market.model(name))
        )
    for pair, value in market.correlations.items():
        first, *others = (market.names.get(name, name) for name in sorted(pair))
        rows.append([first, "correlation", "", f"{_level('', value)} with {' '.join(others)}"])
    yield from _table(["underlying", "curve", "up to", "value"], rows)
    yield from _left_out(market.left_out)


def _model(model: StatedModel | Fault | None) -> Iterator[tuple[str, str]]:
    if model:
        yield "model", model.text if isinstance(model, Fault) else model.name
    for name, value in model.parameters.items() if isinstance(model, StatedModel) else ():
        vol = f", a vol of {math.sqrt(value):.2%}" if name in VARIANCES else ""
        yield name, _level(name, value) + vol


def _level(field: str, value: float | Fault) -> str:
    if isinstance(value, Fault):
        return value.text
    return (
        f"{100 * value:.8g}%"
        if field in ("rate", "dividend", "vol", "contract_vol")
        else _number(value)
    )


def _number(value: float) -> str:
    return "" if math.isnan(value) else f"{value:.10g}"


def _describe_rows(backend: Backend, context: PricingContext, book: Partition) -> PartitionResult:
    parse_partition(book, context)
    names, parsed = _TRADE.split(), book.good()
    local = smiled_rows(book) & (book.provisions > 0)  # these have no model until they are priced
    for _ in prepared_batches(book, context.request, backend, Shock(), ~local):
        pass
    rows = [
        _describe(book, row, context.clock.today)
        if parsed[row] or book.times.at(row) is not None
        else [""] * len(names)
        for row in range(book.size)
    ]
    columns: Results = {"line": [str(book.lines[owner]) for owner in book.owners.tolist()]}
    for name in ("id", "underlying"):
        columns[name] = [book.text(name, row) for row in range(book.size)]
    columns["model"] = book.models.spread(lambda m: m.name if m else "", np.str_).tolist()
    columns |= {"month": book.months or [""] * book.size}
    columns |= dict(zip(names, zip(*rows, strict=True), strict=True))
    found = conclude(book, book.good(), columns, {})
    columns["status"] = [str(columns["status"][owner]) for owner in book.owners.tolist()]
    return found


def _describe(book: Partition, row: int, today: float | None) -> list[str]:
    numbers, written, last = book.numbers, book.written, book.written["end"][row]
    counts: tuple[object, object]
    if (times := book.times.at(row)) is not None:
        first, last = np.asarray(book.dates.at(row))[[times.argmin(), times.argmax()]]
        counts = times.size, int((times < -SAME_TIME / 1e3).sum())
    elif row in book.baskets and not book.baskets[row].averaged:
        first, last, counts = written["expiry"][row], written["expiry"][row], (1, 0)
    elif count := book.even_count[row]:
        even = np.linspace(np.nan_to_num(numbers["start"][row]), numbers["end"][row], count + 1)[1:]
        first, counts = even[0], (count, int((even < -SAME_TIME).sum()))
        if last > MOST_YEARS and today is not None:  # the nearest day
            share = 1.0 if even[-1] == 0 else first / even[-1]
            first = round(today + share * (last - today))
    else:
        start = today if last > MOST_YEARS else 0.0
        first, counts = np.nan_to_num(written["start"][row], nan=start or 0.0), ("continuous", "")
    strike = "floating" if book.floating[row] else _number(numbers["strike"][row])
    when = map(time_text, (written["expiry"][row], first, last))
    position, past = _number(numbers["position"][row]), _number(numbers["past_average"][row])
    kind = "call" if book.call[row] else "put"
    if book.linear[row]:
        kind = "future" if book.future[row] else "swap"
    return [kind, position, strike, *when, *map(str, counts), past]
