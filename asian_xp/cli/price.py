"""`asian-xp price`."""

import argparse
import contextlib
import functools
import sys
from dataclasses import replace
from pathlib import Path

from ..book.files.tables import Column
from ..book.notation.schemas import BOOK
from ..book.reports.output import is_workbook
from ..book.reports.report import Report
from ..book.reports.totals import totals_table
from .arguments import add_book_options, pricing_request
from .common import check_targets, emit, finish, open_files, save, start_pricing

SUMMARY = "price a book, one trade a row, adding price, error and status columns"


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        f"Columns: {', '.join(BOOK.names())}. A row needs a type, an expiry or a period, and "
        "spot, rate and vol unless --market has them. The exit status is 1 if any row has a "
        "fault, and 2 if nothing could be priced."
    )
    add_book_options(parser)
    text = "add the vol that the premium column implies"
    parser.add_argument("--implied-vol", action="store_true", help=text)
    parser.add_argument("--totals", type=Path, metavar="FILE", help="write totals by underlying")


def run(args: argparse.Namespace) -> int:
    check_targets(args, args.output, args.totals)
    with contextlib.ExitStack() as stack:
        valuation = open_files(stack, args, pricing_request(args))
        chunks = start_pricing(stack, args, valuation)
        header = valuation.own_header() + valuation.result_header()
        parts = ([*own, *found.values()] for own, found in chunks)
        held, notes = "position_value" in valuation.result_header(), list[str]()

        @functools.cache
        def totals() -> dict[str, Column]:
            # Totals that only fill a sheet of the workbook give their warning there.
            asked = args.totals or (held and sys.stdout.isatty())
            return totals_table(valuation if asked else replace(valuation, warn=note))

        def note(text: str) -> None:
            notes.append(text[0].upper() + text[1:])

        summed = totals if held or is_workbook(args.output) else None
        report = Report("prices", header, parts, valuation.source, summed, notes=notes)
        listed = emit(stack, args, report)
        if args.totals:
            save(stack, args, Report.of("prices", totals()), args.totals)
    return finish(valuation, listed=listed)
