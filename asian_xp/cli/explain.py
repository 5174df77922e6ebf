"""`asian-xp explain`."""

import argparse
import contextlib
import functools
from pathlib import Path

from ..book.reports.report import Report
from ..book.reports.totals import explained_totals
from ..book.valuation.explain import AMOUNTS, PARTS, explanation
from .arguments import add_book_options, pricing_request, read_options
from .common import check_targets, emit, finish, open_files, rereadable, save, start_pricing

SUMMARY = "split each trade's change in value since an earlier day into its causes"
_ORDER = f"The book is revalued after each of these steps in turn: {', '.join(PARTS)}."


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.epilog = f"{_ORDER} The one history serves both days."
    add = parser.add_argument
    add("--from-date", required=True, metavar="DAY", help="the earlier day; the later is --date")
    add("--from-market", metavar="FILE", help="the market file of the earlier day")
    add_book_options(parser, for_prices=False)
    add("--totals", type=Path, metavar="FILE", help="write totals by underlying")


def run(args: argparse.Namespace) -> int:
    check_targets(args, args.output, args.totals)
    with contextlib.ExitStack() as stack:
        valuation = open_files(stack, args, pricing_request(args))
        earlier = args.from_date, rereadable(stack, args.from_market)
        work = explanation(valuation, read_options(args), *earlier)
        chunks = start_pricing(stack, args, valuation, work)
        header = valuation.own_header(results := [*AMOUNTS, "status"]) + results
        parts = ([*own, *found.values()] for own, found in chunks)
        totals = functools.cache(lambda: explained_totals(valuation))
        report = Report("explain", header, parts, valuation.source, totals, notes=[_ORDER])
        listed = emit(stack, args, report)
        if args.totals:
            save(stack, args, Report.of("totals", totals()), args.totals)
    return finish(valuation, listed=listed)
