"""`asian-xp risk`."""

import argparse
import contextlib
import sys
from collections.abc import Iterator

import numpy as np

from ..book.files.tables import Column
from ..book.reports.report import Chart, Report
from ..book.reports.risk import risk_table
from ..book.valuation.risk import risk_partition
from .arguments import add_book_options, pricing_request
from .common import check_targets, emit, finish, open_files, start_pricing

SUMMARY = "net a book's delta, gamma and vega in each future, and give the lots that hedge it"
_HELD = {
    "by strike": "a strike keeps its vol as the future moves",
    "by delta": "it moves with the future, and delta includes that",
}


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "delta is in units of the underlying, and lots is the same in contracts. hedge_lots is "
        "what to trade: buy if it is above zero, and sell if it is below."
    )
    add_book_options(parser, for_prices=False)


def run(args: argparse.Namespace) -> int:
    check_targets(args, args.output)
    with contextlib.ExitStack() as stack:
        valuation = open_files(stack, args, pricing_request(args))
        for _ in start_pricing(stack, args, valuation, risk_partition):
            pass
        table = risk_table(valuation)
        notes = list(_notes(table))
        if valuation.faults:
            notes.append(f"The risk is not whole: {valuation.fault_count()}, and no part in it.")
        if args.output is None and sys.stdout.isatty():
            table = _at_a_glance(table, notes)
        emit(stack, args, Report.of("risk", table, list(_charts(table)), notes))
    return finish(valuation, has_status=False)


def _at_a_glance(table: dict[str, Column], notes: list[str]) -> dict[str, Column]:
    """Without the rows that have no risk, or the columns that the notes give."""
    numbers = np.array([table[name] for name in ("delta", "gamma", "vega", "unpriced")])
    risky = numbers.any(axis=0)
    if risky.any() and not risky.all():
        notes.append(f"Rows with no risk are left out: {np.count_nonzero(~risky):,}.")
    rows = np.flatnonzero(risky | ~risky.any()).tolist()
    hidden = ["smile", *["unpriced"] * (not numbers[-1].any())]
    return {
        name: column[rows] if isinstance(column, np.ndarray) else [column[row] for row in rows]
        for name, column in table.items()
        if name not in hidden
    }


def _notes(table: dict[str, Column]) -> Iterator[str]:
    yield "To hedge, buy the hedge_lots that are above zero, and sell those below."
    for name, held in dict(zip(table["underlying"], table["smile"], strict=True)).items():
        if held:
            yield f"The smile of {name} is held {held}: {_HELD[str(held)]}."


def _charts(table: dict[str, Column]) -> Iterator[Chart]:
    """Lots where a lot's size is known, and units for the other underlyings."""
    parts = zip(table["underlying"], table["contract"], table["date"], strict=True)
    labels = np.array([f"{name} {contract or date}".strip() for name, contract, date in parts])
    names, deltas, lots = (np.asarray(table[name]) for name in ("underlying", "delta", "lots"))
    held = np.isin(names, names[deltas != 0])
    for column, values, rows in ("lots", lots, ~np.isnan(lots)), ("delta", deltas, np.isnan(lots)):
        if (rows := rows & held).any():
            title = f"Delta in {'lots' if column == 'lots' else 'units'}, by contract"
            yield Chart(title, "contract", labels[rows].tolist(), column, {column: values[rows]})
