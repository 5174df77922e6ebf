"""`asian-xp compare`. The contract is priced as a book of one row."""

import argparse
import math
import time

from .._dispatch import METHODS
from .._solving import Method
from ..book.files.sources import Source
from ..book.files.tables import in_memory
from ..book.notation.cells import Locale
from ..book.notation.schemas import BOOK, LENIENT_COLUMNS
from ..book.reports.output import aligned
from ..book.valuation.pricing import PricingRequest
from ..book.valuation.whole_book import open_book
from ..cluster import load_in_float64
from ..errors import InputError
from .arguments import add_market_options, read_options
from .common import warn

SUMMARY = "price one contract by every method that applies, with its error and time"
_COLUMNS = [name for name in BOOK.columns if name not in ("id", "quantity", "calendar")]
_COLUMNS += ["currency", *LENIENT_COLUMNS]


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The contract's options are the columns of a book."
    for name in _COLUMNS:
        default = "call" if name == "type" else ""
        parser.add_argument(f"--{name.replace('_', '-')}", default=default, metavar="X")
    add_market_options(parser)


def run(args: argparse.Namespace) -> int:
    cells = {name: vars(args)[name] for name in _COLUMNS}
    options, backend = read_options(args), load_in_float64(args.backend)
    table = in_memory(list(cells), [[cell] for cell in cells.values()], [1])
    locale = Locale(options.get("decimal"), options.get("date_order"))
    for name, cell in cells.items():
        locale.observe([cell], name in BOOK.times)
    places = {name: place for place, name in enumerate(cells)}
    source = Source(table, list(cells), [], locale, places, 1, len(cells))
    valuation = open_book(source, options, PricingRequest(), warn)

    def attempt(method: Method | None) -> tuple[float, float, float, str]:
        valuation.context = valuation.context._replace(request=PricingRequest(method))
        valuation.warn = warn if method is None else lambda _: None
        began = time.perf_counter()
        ((_, found),) = valuation.chunks(backend)
        seconds = time.perf_counter() - began
        return float(found["price"][0]), float(found["error"][0]), seconds, str(found["status"][0])

    best, _, _, status = attempt(None)
    if math.isnan(best):
        raise InputError(status)
    rows = [["method", "price", "error", "difference", "ms", "status"]]
    for name, method in METHODS.items():
        price, error, seconds, status = attempt(method)
        if not math.isnan(price):
            seconds = min(seconds, attempt(method)[2])  # the first call may have compiled
            bar, gap = "" if math.isnan(error) else f"{error:.1e}", f"{price - best:+.1e}"
            rows.append([name, f"{price:#.9g}", bar, gap, f"{1e3 * seconds:.1f}", status])
        elif "For this contract, use" not in status:
            rows.append([name, "", "", "", "", status])
    print(*aligned(rows), sep="\n")
    return 0
