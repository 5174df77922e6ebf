"""`asian-xp ladder`."""

import argparse
import contextlib
import re
from collections.abc import Iterator

import numpy as np

from ..book.files.tables import Column
from ..book.notation.cells import Locale
from ..book.reports.report import Chart, Report
from ..book.reports.totals import totals_table
from ..book.valuation.batching import shock_grid
from ..errors import InputError
from .arguments import add_book_options, pricing_request
from .common import check_targets, emit, finish, open_files, start_pricing

SUMMARY = "value a whole book under shocks to spot and vol"


def add_options(parser: argparse.ArgumentParser) -> None:
    add_book_options(parser)
    text = "relative moves, as %(default)s"
    parser.add_argument("--spot", default="-20% -10% 0 10% 20%", metavar="SHOCKS", help=text)
    text = "added to vol, as %(default)s"
    parser.add_argument("--vol", default="-5% 0 5%", metavar="SHOCKS", help=text)


def run(args: argparse.Namespace) -> int:
    check_targets(args, args.output)
    shocks = shock_grid(_shocks("--spot", args.spot), _shocks("--vol", args.vol))
    with contextlib.ExitStack() as stack:
        valuation = open_files(stack, args, pricing_request(args, shocks))
        for _ in start_pricing(stack, args, valuation):
            pass
        table = totals_table(valuation)
        emit(stack, args, Report.of("prices", table, charts=list(_charts(table))))
    return finish(valuation, has_status=False)


def _charts(table: dict[str, Column]) -> Iterator[Chart]:
    """One for the whole book, or for each currency, since those do not add."""
    for currency in sorted({*map(str, table.get("currency", ()))} - {""}) or [""]:
        whole = np.array(table["underlying"]) == (f"(all {currency})" if currency else "(all)")
        columns = (np.asarray(table[name])[whole] for name in ("spot_shock", "vol_shock", "change"))
        changes = {(spot, vol): change for spot, vol, change in zip(*columns, strict=True)}
        spots, vols = (np.unique(shocks) for shocks in zip(*changes, strict=True))
        series = {
            f"vol {100 * vol:+g}%" if vol else "vol unchanged": [changes[s, vol] for s in spots]
            for vol in vols
        }
        title = f"Change in value{f' in {currency}' if currency else ''}, by spot shock"
        yield Chart(title, "spot_shock", spots, "change", series)


def _shocks(name: str, text: str) -> list[float]:
    try:
        return [Locale(".").number("rate", word) for word in re.split(r"[\s,;]+", text.strip())]
    except InputError as error:
        raise InputError(f"{name} is {text!r}, but must be shocks such as -10%,0,10%.") from error
