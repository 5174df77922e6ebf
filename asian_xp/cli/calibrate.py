"""`asian-xp calibrate`."""

import argparse
import contextlib
import re
import sys
from pathlib import Path

from .._dispatch import METHODS, method_named
from ..book.market.models import parameter
from ..book.notation.cells import Locale, bare
from ..book.notation.models import MODELS, model_named
from ..book.reports import output
from ..book.reports.fits import fit_table, fitted_market
from ..book.reports.report import Report
from ..book.valuation.fitting import Fitting
from ..book.valuation.pricing import PricingRequest
from ..book.valuation.starts import Choices, usual_model
from ..cluster import load_in_float64
from ..errors import InputError
from .arguments import add_market_options
from .common import check_targets, finish, open_files, save, say

SUMMARY = "fit a model of stochastic vol or jumps to quotes, and write it into a market file"


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Each quote is a row of a book with a premium or an implied vol, and perhaps a weight. The "
        "exit status is 1 if a quote has a fault, or a fit has not converged."
    )
    add = parser.add_argument
    add("book", metavar="QUOTES", help="a file like a book, or - for standard input")
    add("--model", required=True, metavar="NAME", help=", ".join(MODELS))
    text = "write the market file, with the fitted models, to this .csv, .xlsx or .parquet"
    add("-o", "--output", type=Path, metavar="OUT", help=text)
    text = "quotes with no fixings, start or period are plain European options"
    add("--european", action="store_true", help=text)
    text = "hold a parameter at X, or at the market file's value. It may be repeated"
    add("--fix", action="append", default=[], metavar="NAME[=X]", help=text)
    text = "start a parameter from X. It may be repeated"
    add("--start", action="append", default=[], metavar="NAME=X", help=text)
    text = "how often a fit may price the quotes (default: %(default)s)"
    add("--max-evaluations", type=int, default=200, metavar="N", help=text)
    add("--method", metavar="M", help=f"{', '.join(METHODS)}; by default the first that applies")
    text = "error to aim for in each price, as a fraction of spot (default: the method's)"
    add("--tolerance", type=float, metavar="X", help=text)
    add_market_options(parser)
    add("--sheet", metavar="NAME", help="the quotes' sheet, in a workbook")


def run(args: argparse.Namespace) -> int:
    check_targets(args, args.output)
    choices, method = _choices(args), args.method and method_named(args.method)
    request = PricingRequest(
        method, {"tolerance": args.tolerance}, fitted=usual_model(choices.model)
    )
    fitting = Fitting(choices, args.european, args.max_evaluations)
    with contextlib.ExitStack() as stack:
        valuation = open_files(stack, args, request)
        columns = valuation.source.places.keys()
        if not columns & {"premium", "vol"}:
            raise InputError(f"{args.book}: the header has no premium or vol column to fit to.")
        if not (args.european or columns & {"fixings", "start", "period"}):
            raise InputError(
                f"{args.book}: nothing says whether the quotes are averages. If they are plain "
                "options, give --european. If not, add a fixings column."
            )
        for _ in valuation.chunks(load_in_float64(args.backend), work=fitting):
            pass
        fits = fitting.fits
        if not any(fit.model for fit in fits):
            finish(valuation, has_status=False)
            reasons = [f"{fit.underlying}: {fit.status}" for fit in fits]
            raise InputError(" ".join(reasons[:3]) or f"{args.book}: it has no quotes.")
        if args.output:
            given = valuation.market[1] if valuation.market else None
            market = fitted_market(given, fits, output.is_workbook(args.output))
            save(stack, args, market, args.output)
        listed = output.show(Report.of("fits", fit_table(fits, choices.model)))
    failed = [fit for fit in fits if fit.status != "ok"]
    for fit in () if listed and sys.stderr.isatty() else failed:
        say(f"{fit.underlying}: {fit.status}")
    return finish(valuation, has_status=False) or int(bool(failed))


def _choices(args: argparse.Namespace) -> Choices:
    if not (model := model_named(args.model)):
        raise InputError(f"--model is {args.model!r}, but must be one of {', '.join(MODELS)}.")
    known, locale = {bare(name): name for name in MODELS[model].parameters}, Locale(args.decimal)
    starts, held = {}, set()
    for option in ("start", "fix"):
        for word in re.split(r",\s*(?=[A-Za-z])", ",".join(vars(args)[option])):
            given, _, value = word.partition("=")
            if not word:
                continue
            if (name := known.get(bare(given))) is None:
                names = ", ".join(known.values())
                raise InputError(f"--{option} names {given!r}, but {model} has {names}.")
            if value.strip():
                starts[name] = parameter(locale, name, value)
            elif option == "start":
                raise InputError(f"--start needs a value, as in --start {name}=0.5.")
            held |= {name} if option == "fix" else set()
    return Choices(model, starts, frozenset(held))
