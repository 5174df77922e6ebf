"""Why each position's value changed between two days, by revaluing it after each step."""

from __future__ import annotations

import contextlib
import functools
import itertools
from dataclasses import dataclass

import numpy as np

from asian_xp_backends import Backend

from ...errors import InputError
from ..files.sources import TableInput
from ..files.tables import MOST_ROWS, as_cells
from ..market.curves import Market
from ..market.stages import MOVES, ExpectedHistory, moved_markets
from ..notation.cells import Cell, Flags, Floats, Locale, and_more, as_text, bare
from ..notation.clock import MOST_YEARS, day_text
from ..trades.partition import Partition
from .batching import Shock
from .pipeline import PartitionResult, PricingContext, Results, conclude, parse_partition
from .pricing import price_rows
from .totals import by_underlying
from .whole_book import BookValuation, ReadOptions, open_market

PARTS = ("time", "fixings", *MOVES, "payments")
AMOUNTS = ("from_value", "value", "change", *PARTS, "unexplained")
_TRADE_DATES = ("tradedate", "dealdate", "traded", "tradedon")


@dataclass(frozen=True)
class Explanation:
    """The work on each partition. Its sums are of trades, those unexplained, and the `AMOUNTS`."""

    earlier: PricingContext
    steps: dict[str, PricingContext]
    """The state after each step that changes anything. The last is today's."""

    def __call__(self, backend: Backend, _: PricingContext, given: Partition, /) -> PartitionResult:
        *between, (last, today) = self.steps.items()
        book, values = _valued(backend, today, given)
        final, paid = book.total(values), book.total(np.where(book.flags(book.paid), values, 0.0))
        stale = self._stale_pasts(book)
        if "past_average" in given.cells:  # it is today's, and the history has the earlier ones
            known = book.total(book.flags(book.from_history)) > 0
            cells = zip(given.cells["past_average"], known, strict=True)
            given.cells["past_average"] = ["" if drop else cell for cell, drop in cells]

        before, values = _valued(backend, self.earlier, given)
        day, firsts = day_text(self.earlier.clock.today or 0.0), np.flatnonzero(book.firsts())
        for row, text in sorted(before.problems.items()):
            book.misses.setdefault(int(firsts[before.owners[row]]), f"on {day}, {text}")
        said = {text for _, text in book.notes}
        for rows, text in before.notes:
            if text not in said:
                book.note(firsts[before.owners[rows]], f"on {day}, {text}")
        book.fault(
            stale,
            f"past_average is today's, and fixings have been made since {day}. "
            "Give dated fixings, and their prices with --history.",
        )
        kept = book.whole(book.good())
        start = np.where(kept[firsts], before.total(values), np.nan)
        final = np.where(np.isnan(start), np.nan, final)

        amounts, previous = dict.fromkeys(PARTS, 0.0 * final), start
        for name, context in between:
            step, values = _valued(backend, context, given)
            total = step.total(values)
            amounts[name], previous = total - previous, total
            for row, text in step.problems.items():
                if np.isnan(previous[owner := step.owners[row]]) and not np.isnan(final[owner]):
                    book.note(
                        [firsts[owner]], f"{name} is not split out, as there {text.rstrip('.')}"
                    )
        amounts[last], amounts["payments"] = final - previous, 0.0 * final - paid
        amounts = {name: part + 0.0 * final for name, part in amounts.items()}
        change = final - paid - start
        left = change - np.nansum(list(amounts.values()), axis=0)
        amounts |= {
            "from_value": start,
            "value": final - paid,
            "change": change,
            "unexplained": left,
        }

        columns: Results = {name: amounts[name] + 0.0 for name in AMOUNTS}
        parts = [np.ones(firsts.size), np.isnan(change) + 0.0]
        parts += [np.where(np.isnan(change), 0.0, np.nan_to_num(amounts[n])) for n in AMOUNTS]
        sums = by_underlying(book, [part[book.owners] * book.firsts() for part in parts], Shock())
        return conclude(book, kept, columns, sums)

    def _stale_pasts(self, book: Partition) -> Flags:
        """The rows whose own `past_average` did not hold on the earlier day. It also notes those
        whose times are years, which do not age."""
        since, written = self.earlier.clock.today or 0.0, book.written
        today = next(iter(self.steps.values())).clock.today or 0.0
        text = "expiry is in years from each of the two days, so the trade does not age"
        book.note(written["expiry"] <= MOST_YEARS, text)
        listed = book.dates.spread(
            lambda d: d is not None and ((since <= d) & (d < today)).any(), np.bool
        )
        window = (
            (written["start"] > MOST_YEARS) & (written["start"] < today) & (written["end"] >= since)
        )
        cells = book.cells.get("past_average", ("",))
        own = np.array([as_text(cell) != "" for cell in cells]) & ~book.flags(book.from_history)
        return np.asarray(own & np.where(book.dates.codes > 0, listed, window) & (since < today))


def _valued(
    backend: Backend, context: PricingContext, given: Partition
) -> tuple[Partition, Floats]:
    """A parsed copy, and the value of each of its rows."""
    parse_partition(book := given.unparsed(), context)
    prices = price_rows(book, context.request, backend, Shock()).columns["price"]
    return book, prices * book.numbers["position"]


def _warn_of_new_trades(valuation: BookValuation, since: float) -> None:
    source, late = valuation.source, list[int]()
    places = [i for i, heading in enumerate(source.headings) if bare(heading) in _TRADE_DATES]

    @functools.lru_cache(1024)
    def is_late(cell: Cell) -> bool:
        with contextlib.suppress(InputError):
            return source.locale.time("date", cell) > since
        return False

    for columns, lines in source.chunks(MOST_ROWS // 16) if places else ():
        late += itertools.compress(lines, map(is_late, as_cells(source.table, columns[places[0]])))
    if late:
        more = and_more(len(late) - 1)
        valuation.warn(
            f"{source.table.unit} {late[0]}{more}: the trade was made after {day_text(since)}, so "
            "its change includes moves from before it was held. Explain the book as it was then."
        )


def explanation(
    valuation: BookValuation,
    options: ReadOptions,
    from_date: object,
    from_market: TableInput | None,
) -> Explanation:
    context = valuation.context
    day = context.clock.dated_today("explain")
    locale = Locale(options.get("decimal"), options.get("date_order"))
    if (since := locale.given_day("from_date", from_date)) > day:
        raise InputError(f"from_date is {day_text(since)}, which is after {day_text(day)}.")
    if (from_market is None) != (context.market is None):
        raise InputError(
            "explain needs a market for each day: give both --market and --from-market."
        )

    _warn_of_new_trades(valuation, since)
    earlier = context._replace(clock=context.clock._replace(today=since))
    today = context._replace(clock=context.clock._replace(since=since))
    if from_market is None or context.market is None:
        return Explanation(earlier, {"time": today})
    label, source, old = open_market(from_market, locale, earlier.clock, valuation.warn, "earlier ")
    carried = Market(source, context.clock, label, lambda _: None)
    held, *moved = moved_markets(carried, context.market)
    steps = {"time": today._replace(market=held)}
    if context.history is not None:
        expected = ExpectedHistory(context.history, old, earlier.clock)
        steps = {"time": steps["time"]._replace(history=expected), "fixings": steps["time"]}
    steps |= {n: today._replace(market=m) for n, m in zip(MOVES, moved, strict=True) if m}
    return Explanation(earlier._replace(market=old), steps)
