"""One pass over a book: read a part, price it here or on a cluster, and hand it on."""

from __future__ import annotations

import collections
import datetime
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from asian_xp_backends import Backend

from ..cluster import Cluster
from ..dates import day_count_name, fixing_dates
from ..errors import InputError
from .cells import MOST_YEARS, Style, as_cell, as_text, quote
from .columns import Clock
from .headers import BOOK, HISTORY, MARKET, Kind, bare, require
from .history import History
from .market import Market
from .partitions import Part, Setting, price_part, result_names
from .sources import Source, is_path, named, open_source
from .tables import MOST_ROWS, Chunk
from .totals import Sums, merge
from .trades import Shock
from .valuation import Request

_FAULTS_KEPT = 10
_LEAST_ROWS = 2048


@dataclass(frozen=True, kw_only=True)
class Options:
    """How to read a book. The history and the market are paths or frames."""

    date: Any = None
    history: Any = None
    market: Any = None
    day_count: str = "act/365f"
    calendar: str = "weekdays"
    decimal: str | None = None
    date_order: str | None = None
    sheet: str | None = None


@dataclass
class Run:
    """`chunks` does the work, and fills in the fields that follow `warn`."""

    source: Source
    setting: Setting
    warn: Callable[[str], None]
    sums: Sums = field(default_factory=dict)
    faults: int = 0
    first_faults: list[str] = field(default_factory=list)

    def added(self) -> list[str]:
        return result_names(self.source.places, self.setting.request.greeks)

    def own_header(self) -> list[str]:
        """The book's, with any column that is named like a result renamed."""
        given, taken = self.source.table.header, set(map(bare, self.added()))
        header = given + [""] * (self.source.width - len(given))
        for place, heading in enumerate(given):
            if bare(heading) in taken:
                while header[place] == heading or header.count(header[place]) > 1:
                    header[place] = f"input_{header[place].strip()}"
                self.warn(f"the book's own column {heading!r} is kept as {header[place]!r}.")
        return header

    def chunks(
        self, backend: Backend, cluster: Cluster | None = None, progress: bool = False
    ) -> Generator[tuple[list[Any], dict[str, Any]], None, None]:
        """Each part's own columns, and its results."""
        from tqdm import tqdm

        source, unit = self.source, self.source.table.unit
        # Parts do not depend on the cluster, so neither does the rounding.
        size = min(max(-(-source.rows // 16), _LEAST_ROWS), MOST_ROWS)
        waiting: collections.deque[Chunk] = collections.deque()
        notes: dict[str, list[int]] = {}

        def parts() -> Iterator[Part]:
            for chunk in source.table.chunks(size):
                waiting.append(chunk)
                yield Part(len(chunk.lines), source.cells(chunk), source.overlong(chunk))

        # With one part, it is the paths of a simulation that can be shared out.
        if cluster is not None and source.rows > size:
            found = cluster._map(price_part, backend.name, self.setting, parts())
        else:
            here = backend if cluster is None else cluster.backend(backend.name)
            found = (price_part(here, self.setting, part) for part in parts())
        with tqdm(
            total=source.rows, unit=" rows", delay=2, leave=False, disable=not progress
        ) as bar:
            for priced in found:
                columns, lines = waiting.popleft()
                merge(self.sums, priced.sums.items())
                self.faults += len(priced.problems)
                for row in sorted(priced.problems)[: _FAULTS_KEPT - len(self.first_faults)]:
                    self.first_faults.append(f"{unit} {lines[row]}: {priced.problems[row]}")
                for rows, text in priced.notes:
                    notes.setdefault(text, [lines[rows[0]], 0])[1] += rows.size
                yield (
                    [*columns, *[[""] * len(lines)] * (source.width - len(columns))],
                    priced.results,
                )
                bar.update(len(lines))
        for text, (line, count) in notes.items():
            more = f" and {count - 1:,} more" if count > 1 else ""
            self.warn(f"{unit} {line}{more}: {text}.")


def start(
    book: Any,
    options: Options,
    request: Request,
    warn: Callable[[str], None],
    shocks: Sequence[Shock] = (),
    label: str | None = None,
) -> Run:
    """Read and check everything but the book's rows."""
    style = Style(options.decimal, options.date_order)
    clock = Clock(_today(style, options.date), day_count_name(options.day_count), options.calendar)
    fixing_dates("2025-01-01", "2025-01-31", "daily", options.calendar)  # refuse an unknown one now

    def load(origin: Any, kind: Kind, build: Callable[[Source], Any]) -> Any:
        if origin is None:
            return None
        name = origin if is_path(origin) else f"the {kind.noun}"
        with named(name):
            return build(open_source(origin, kind, style, lambda text: warn(f"{name}: {text}")))

    if options.history is not None and clock.today is None:
        raise InputError("a fixing history needs today's date. Give it with --date.")
    history = load(options.history, HISTORY, History)
    market = load(options.market, MARKET, lambda source: Market(source, clock, warn))
    with named(label or (book if is_path(book) else "the book")):
        source = (
            book
            if isinstance(book, Source)
            else open_source(book, BOOK, style, warn, options.sheet)
        )
        require(source.places, BOOK, ("underlying",) if market else ("spot", "rate", "vol"))
    setting = Setting(request, clock, history, market, source.style, source.percentages(), shocks)
    return Run(source, setting, warn)


def _today(style: Style, date: Any) -> float | None:
    if date is None:
        return None
    cell = as_cell(datetime.date.today() if str(date).lower() == "today" else date)
    if not (day := style.time("date", cell)) > MOST_YEARS:
        raise InputError(f"date is {quote(as_text(cell))}, but must be such as 2027-03-04.")
    return day
