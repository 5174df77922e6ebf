"""The options that several commands share, and what they ask for."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any, cast

import asian_xp_backends

from .._dispatch import METHODS, method_named
from ..book.valuation.batching import Shock
from ..book.valuation.pricing import GREEKS, PricingRequest
from ..book.valuation.whole_book import ReadOptions
from ..dates import DAY_COUNTS


def add_book_options(parser: argparse.ArgumentParser, for_prices: bool = True) -> None:
    add = parser.add_argument
    text = "a CSV, xlsx, xls, ods or Parquet file, or - for standard input"
    add("book", metavar="BOOK", help=text)
    add("-o", "--output", type=Path, metavar="OUT", help="write to this .csv, .xlsx or .parquet")
    if for_prices:
        add("--greeks", action="store_true", help=f"add {', '.join(GREEKS)}")
        text = "price on the local vol of each smile, and not by the desk's convention"
        add("--local-vol", action="store_true", help=text)
    add("--method", metavar="M", help=f"{', '.join(METHODS)}; by default the first that applies")
    text = "error to aim for, as a fraction of spot (default: the method's)"
    add("--tolerance", type=float, metavar="X", help=text)
    add("--paths", type=float, metavar="N", help="for Monte Carlo (default: 65536)")
    add("--seed", type=int, metavar="N", help="for Monte Carlo (default: 0)")
    add_market_options(parser)
    add("--sheet", metavar="NAME", help="the book's sheet, in a workbook")
    text = "use local Dask workers: by default one for each GPU, or else each core"
    add("--workers", type=int, nargs="?", const=0, metavar="N", help=text)
    add("--scheduler", metavar="ADDRESS", help="use this Dask scheduler")
    text = "show a bar on long runs (default: on a terminal)"
    add("--progress", action=argparse.BooleanOptionalAction, help=text)


def add_market_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--backend", choices=asian_xp_backends.NAMES, default="numpy")
    add("--date", metavar="DAY", help="today's date, such as 2027-03-04, or the word today")
    text = "past fixings, by date. Give NAME= for a file of one series. It may be repeated"
    add("--history", action="append", metavar="[NAME=]FILE", help=text)
    add("--market", metavar="FILE", help="spots or futures, rates and vols, by underlying")
    add("--day-count", default=DAY_COUNTS[0], metavar="D", help=f"{', '.join(DAY_COUNTS)}")
    text = "business days, for rows that name none: weekdays, all, NYMEX, ICE, LME, London, ..."
    add("--calendar", default="weekdays", metavar="C", help=text)
    text = "the decimal mark, where it is unclear"
    add("--decimal", choices=[".", ","], metavar="MARK", help=text)
    add("--date-order", choices=["dmy", "mdy"], help="for dates such as 03/04/2027")


def pricing_request(args: argparse.Namespace, shocks: Sequence[Shock] = ()) -> PricingRequest:
    settings = {"tolerance": args.tolerance, "paths": args.paths, "seed": args.seed}
    names = "greeks", "implied_vol", "local_vol"
    flags: dict[str, Any] = {name: getattr(args, name, False) for name in names}
    return PricingRequest(
        args.method and method_named(args.method), settings, shocks=shocks, **flags
    )


def read_options(args: argparse.Namespace) -> ReadOptions:
    given = {k: v for k, v in vars(args).items() if k in ReadOptions.__annotations__}
    return cast(ReadOptions, given)
