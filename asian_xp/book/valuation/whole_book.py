"""One pass over a book: read a partition, price it here or on a cluster, and hand it on."""

from __future__ import annotations

import collections
import contextlib
import datetime
import functools
import itertools
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, TypedDict

import numpy as np

from asian_xp_backends import Backend

from ...cluster import Cluster
from ...dates import day_count_name, fixing_dates
from ...errors import InputError
from ..files.sources import Source, TableInput, is_path, named, open_source
from ..files.tables import MOST_ROWS, Chunk, Column
from ..market.curves import Market
from ..market.history import History, HistoryInput, history_sources, load, mislabelled
from ..market.models import StatedModel
from ..market.series import HistoryFile
from ..notation.cells import Cell, Locale, Warn, and_more, as_text, bare, keyword
from ..notation.clock import Clock
from ..notation.headings import require
from ..notation.models import MODELS
from ..notation.schemas import BOOK, MARKET, book_schema, quotes_schema
from ..notation.vocabulary import LINEAR, NORMAL_MODELS
from ..trades.partition import Partition
from .pipeline import PricingContext, Results, Work, price_partition, result_names
from .pricing import PricingRequest
from .totals import Sums, merge

_FAULTS_KEPT = 10
_MOST_WARNINGS = 30
_LEAST_ROWS = 2048


class ReadOptions(TypedDict, total=False):
    """How to read a book. `price_book` describes each."""

    date: str | datetime.date | np.datetime64 | None
    history: HistoryInput | None
    market: TableInput | None
    day_count: str
    calendar: str
    decimal: Literal[".", ","] | None
    date_order: Literal["dmy", "mdy"] | None
    sheet: str | None


@dataclass
class BookValuation:
    """`chunks` does the work, and fills in the fields that follow `market`."""

    source: Source
    context: PricingContext
    warn: Warn
    histories: dict[str, HistoryFile]
    market: tuple[str, Source] | None
    sums: Sums = field(default_factory=dict)
    faults: int = 0
    first_faults: list[str] = field(default_factory=list)

    def result_header(self) -> list[str]:
        return result_names(self.source.places, self.context.request)

    def own_header(self, results: Sequence[str] | None = None) -> list[str]:
        """The book's, with any column that is named like a result renamed."""
        given, taken = self.source.table.header, set(map(bare, results or self.result_header()))
        header = given + [""] * (self.source.width - len(given))
        for place, heading in enumerate(given):
            if bare(heading) in taken:
                while header[place] == heading or header.count(header[place]) > 1:
                    header[place] = f"input_{header[place].strip()}"
                if place not in (self.source.places.get(name) for name in ("fixings", "fx")):
                    self.warn(f"the book's own column {heading!r} is kept as {header[place]!r}.")
        return header

    def fault_count(self) -> str:
        verb = "has" if self.faults == 1 else "have"
        return f"{self.faults:,} of {self.source.size()} {verb} a fault"

    def chunks(
        self,
        backend: Backend,
        cluster: Cluster | None = None,
        progress: bool = False,
        work: Work = price_partition,
    ) -> Generator[tuple[list[Column], Results], None, None]:
        """Each partition's own columns, and its results."""
        from tqdm import tqdm

        source, unit = self.source, self.source.table.unit
        # Partitions do not depend on the cluster, so neither does the rounding.
        size = min(max(-(-source.rows // 16), _LEAST_ROWS), MOST_ROWS)
        size = _LEAST_ROWS if "period" in source.places else size  # each may be many months
        size = max(size, source.rows) if self.context.request.fitted else size  # a fit needs all
        waiting: collections.deque[Chunk] = collections.deque()
        notes: dict[str, list[int]] = {}

        def partitions() -> Iterator[Partition]:
            for chunk in source.chunks(size):
                waiting.append(chunk)
                yield Partition(source, chunk)

        # With one partition, it is the paths of a simulation that can be shared out.
        if cluster is not None and source.rows > size:
            found = cluster._map(backend.name, work, self.context, partitions())
        else:
            here = backend if cluster is None else cluster.backend(backend.name)
            # Unlike a loop, `map` frees a partition's arrays before the next one is read.
            found = map(functools.partial(work, here, self.context), partitions())
        bar = tqdm(total=source.rows, unit=" rows", delay=2, leave=False, disable=not progress)
        with bar:
            for priced in found:
                columns, lines = waiting.popleft()
                merge(self.sums, priced.sums.items())
                self.faults += len(priced.problems)
                for row in sorted(priced.problems)[: _FAULTS_KEPT - len(self.first_faults)]:
                    self.first_faults.append(f"{unit} {lines[row]}: {priced.problems[row]}")
                for rows, text in priced.notes:
                    seen = notes.setdefault(text, [lines[rows[0]], 0])
                    seen[:] = min(seen[0], lines[rows[0]]), seen[1] + rows.size
                blanks = [[""] * len(lines)] * (source.width - len(columns))
                yield [*columns, *blanks], priced.results
                bar.update(len(lines))
        # Odd fixings can be many, and must not crowd out the other kinds.
        ordered = sorted(notes.items(), key=lambda note: note[0].startswith("the fixing"))
        with _capped(self.warn) as warn:
            for text, (line, count) in ordered:
                warn(f"{unit} {line}{and_more(count - 1)}: {text}.")


@contextlib.contextmanager
def _capped(warn: Warn, prefix: str = "") -> Iterator[Warn]:
    """Pass on the first warnings, and count the rest."""
    count = itertools.count()
    yield lambda text: warn(prefix + text) if next(count) < _MOST_WARNINGS else None
    if (more := next(count) - _MOST_WARNINGS) > 0:
        warn(f"{prefix}there are {more:,} more warnings.")


def open_book(
    book: TableInput | Source,
    options: ReadOptions,
    request: PricingRequest,
    warn: Warn,
    label: str = "the book",
) -> BookValuation:
    """Read and check everything but the book's rows."""
    locale = Locale(options.get("decimal"), options.get("date_order"))
    today = None if (date := options.get("date")) is None else locale.given_day("date", date)
    day_count = day_count_name(options.get("day_count", "act/365f"))
    clock = Clock(today, day_count, options.get("calendar", "weekdays"))
    fixing_dates("2025-01-01", "2025-01-31", "daily", clock.calendar)  # refuse an unknown one now

    histories: dict[str, HistoryFile] = {}
    market, prices = None, None
    for origin in (given := list(history_sources(options.get("history")))):
        if clock.today is None:
            raise InputError("a fixing history needs today's date. Give it with --date.")
        key = origin.label + (f"#{origin.part}" if origin.part else "")
        with _capped(warn, f"{origin.label}: ") as say:
            found = load(origin, locale, say)
        key = f"{origin.name}={key}" if origin.name else key
        histories[f"{key} ({len(histories) + 1})" if key in histories else key] = found
    history = History({k: f.series for k, f in histories.items()}, warn) if histories else None
    if (data := options.get("market")) is not None:
        name, source, prices = open_market(data, locale, clock, warn)
        market = name, source
    known = [*(prices.names if prices else ()), *(o.name or "" for o in given)]
    for key, found in histories.items():
        for text in mislabelled(found, known):
            warn(f"{key}: {text}")
    with named(label):
        if not isinstance(book, Source):
            schema = book_schema(bool(market), request.implied_vol)
            schema = quotes_schema() if request.fitted else schema
            book = open_source(book, schema, locale, warn, options.get("sheet"))
        require(book.places, BOOK, BOOK.needed)
        if market:
            require(book.places, BOOK, ("underlying",))
        else:
            require(
                book.places, BOOK, _own_market(book, request), " Add it, or give a market file."
            )
        if request.implied_vol and "premium" not in book.places:
            raise InputError("the header has no premium column, which an implied vol needs.")
    if market and prices and not _has_normal_rows(book):
        with _capped(warn, f"{market[0]}: ") as say:
            for text in prices.if_lognormal:
                say(text)
    if (
        market
        and not request.fitted
        and bare(book.heading("vol")) == "impliedvol"
        and "status" in book.headings  # so it is one of our own results
    ):
        warn(f"column {book.heading('vol')!r} is read as the vol, in place of the market file's.")
    if request.greeks and prices and prices.has_models():
        request = replace(request, model_greeks=_model_greeks(book, prices))
    context = PricingContext(request, clock, history, prices)
    return BookValuation(book, context, warn, histories, market)


def open_market(
    data: TableInput, locale: Locale, clock: Clock, warn: Warn, which: str = ""
) -> tuple[str, Source, Market]:
    """With its name for messages."""
    name = str(data) if is_path(data) else f"the {which}{MARKET.noun}"
    with named(name), _capped(warn, f"{name}: ") as say:
        source = open_source(data, MARKET, locale, say)
        require(source.places, MARKET, MARKET.needed)
        return name, source, Market(source, clock, name, say)


def _own_market(book: Source, request: PricingRequest) -> tuple[str, ...]:
    """The columns that a book needs if there is no market file."""
    types = book.samples[book.places["type"]] if book.samples else ()
    if types and all(keyword(cell) in LINEAR for cell in types):
        return ("spot",)
    if request.fitted:
        return ("underlying", "spot", "rate")
    return ("spot", "rate") if request.implied_vol else ("spot", "rate", "vol")


def _model_greeks(book: Source, market: Market) -> list[str]:
    """The header is written before any row is priced, so this takes a pass of its own."""
    names = set[Cell]()
    for cells in map(book.cells, book.chunks(MOST_ROWS)):
        vols = cells.get("vol", itertools.repeat(""))
        names.update(
            n for n, vol in zip(cells["underlying"], vols, strict=False) if not as_text(vol)
        )
    models = (market.model(as_text(name)) for name in names)
    used = {model.name for model in models if isinstance(model, StatedModel)}
    return [*dict.fromkeys(n for name in MODELS if name in used for n in MODELS[name].greeks)]


def _has_normal_rows(book: Source) -> bool:
    """As far as its first rows show."""
    cells = book.samples[book.places["model"]] if "model" in book.places and book.samples else ()
    return any(NORMAL_MODELS.get(bare(as_text(cell))) for cell in cells)
