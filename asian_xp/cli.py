"""The `asian-xp` command."""

from __future__ import annotations

import argparse
import io
import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path

import asian_xp_backends
from asian_xp_backends import Backend, BackendUnavailableError

from . import __version__
from ._methods import METHODS
from .book.columns import KNOWN, REQUIRED, parse_terms
from .book.comparison import comparison
from .book.files import read_table, save_csv, write_csv
from .book.report import aligned, result_rows
from .book.valuation import GREEKS, Request, unused_cells, value_terms
from .contracts import FixedStrikeAsian
from .errors import InputError
from .models import BlackScholes
from .pricing import price

_ROWS_REPORTED = 10


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit status: 0 if all is well, 1 if some rows are not, 2 if nothing could be done."""
    options = _parser().parse_args(arguments)
    try:
        status: int = options.run(options)
        sys.stdout.flush()
        return status
    except BrokenPipeError:
        # The reader has left, as `head` does. Stop Python from flushing to it again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (InputError, BackendUnavailableError, OSError) as error:
        _say(f"error: {error}")
        return 2
    except KeyboardInterrupt:
        return 130


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="asian-xp", description="Price Asian options.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    optional = ", ".join(name for name in KNOWN if name not in REQUIRED)
    pricer = commands.add_parser(
        "price",
        help="price a CSV book",
        description="Price a CSV book, one trade a row, adding price, error and status columns.",
        epilog=f"Required columns: {', '.join(REQUIRED)}. Others: {optional}. Times are in years. "
        "The exit status is 1 if any row has a fault, and 2 if nothing could be priced.",
    )
    pricer.add_argument("book", metavar="BOOK", help="a CSV file, or - for standard input")
    pricer.add_argument("-o", "--output", type=Path, metavar="OUT", help="write CSV to this file")
    pricer.add_argument("--greeks", action="store_true", help=f"add {', '.join(GREEKS)}")
    pricer.add_argument(
        "--method",
        type=_method_name,
        choices=list(METHODS),
        help="default: pde, and closed-form for geometric rows",
    )
    pricer.add_argument(
        "--tolerance",
        type=float,
        metavar="X",
        help="error to aim for, as a fraction of spot (default: 1e-6, and none for Monte Carlo)",
    )
    pricer.add_argument("--paths", type=float, metavar="N", help="for Monte Carlo (default: 65536)")
    pricer.add_argument("--seed", type=int, metavar="N", help="for Monte Carlo (default: 0)")
    pricer.add_argument("--backend", choices=asian_xp_backends.NAMES, default="numpy")
    pricer.set_defaults(run=_price)

    comparer = commands.add_parser(
        "compare",
        help="price one contract by every method that applies",
        description="Price one contract by every method that applies, with its error and time. "
        "Each option is a column of a book.",
    )
    for name in KNOWN:
        comparer.add_argument(
            f"--{name.replace('_', '-')}",
            default="call" if name == "type" else "",
            required=name in REQUIRED and name != "type",
        )
    comparer.add_argument("--backend", choices=asian_xp_backends.NAMES, default="numpy")
    comparer.set_defaults(run=_compare)

    lister = commands.add_parser("backends", help="say which back ends work here, and why not")
    lister.set_defaults(run=_backends)
    return parser


def _method_name(text: str) -> str:
    """Case and punctuation do not matter."""
    bare = re.sub(r"[\W_]", "", text.lower())
    return {name.replace("-", ""): name for name in METHODS}.get(
        "montecarlo" if bare == "mc" else bare, text
    )


def _price(options: argparse.Namespace) -> int:
    output: Path | None = options.output
    if output is not None:
        _check_output(output, options.book)
    settings = {name: getattr(options, name) for name in ("tolerance", "paths", "seed")}
    request = Request(_load(options.backend), METHODS.get(options.method), settings, options.greeks)
    try:
        data = sys.stdin.buffer.read() if options.book == "-" else Path(options.book).read_bytes()
        table = read_table(data, _warn)
        terms = parse_terms(table.header, table.rows, _warn)
    except (InputError, OSError) as error:
        raise InputError(f"{options.book}: {getattr(error, 'strerror', error)}") from error

    results = value_terms(terms, request)
    for rows, text in unused_cells(terms):
        more = f" and {rows.size - 1:,} more" if rows.size > 1 else ""
        _warn(f"line {table.lines[rows[0]]}{more}: {text}.")

    if output is not None:
        try:
            save_csv(output, result_rows(table, results, terms.problems, _warn))
        except OSError as error:
            raise InputError(f"cannot write {output}: {error.strerror}") from error
    elif sys.stdout.isatty():
        print(*aligned(result_rows(table, results, terms.problems, _warn, digits=8)), sep="\n")
    else:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8", newline="")
        write_csv(sys.stdout, result_rows(table, results, terms.problems, _warn))

    for row in sorted(terms.problems)[:_ROWS_REPORTED]:
        _say(f"line {table.lines[row]}: {terms.problems[row]}")
    if terms.problems:
        _say(f"{len(terms.problems):,} of {len(table.rows):,} rows have a fault; see their status.")
    return int(bool(terms.problems))


def _check_output(output: Path, book: str) -> None:
    """Refuse now, not after a long run."""
    if output.is_dir() or not output.parent.is_dir():
        raise InputError(f"cannot write {output}: it must be a file in a folder that exists.")
    if output.suffix.lower() in (".xlsx", ".xls", ".ods", ".parquet"):
        raise InputError(f"cannot write {output}: the output is CSV, so name it .csv.")
    if output.exists() and Path(book).exists() and output.samefile(book):
        raise InputError(f"{output} is the book itself. Choose another name for the output.")


def _compare(options: argparse.Namespace) -> int:
    cells = {name: getattr(options, name) for name in KNOWN}
    print(*aligned(comparison(cells, _load(options.backend), _warn)), sep="\n")
    return 0


def _backends(_: argparse.Namespace) -> int:
    option = FixedStrikeAsian(strike=100.0, expiry=1.0)
    model = BlackScholes(spot=100.0, rate=0.05, vol=0.3)
    for name in asian_xp_backends.NAMES:
        try:
            backend = _load(name)
            price(option, model, backend=backend)
            report = f"works        {backend.describe()}"
        except Exception as error:  # whatever the cause, it is what was asked for
            report = f"unavailable  {' '.join(str(error).split())}"
        print(f"{name:6} {report}", flush=True)
    return 0


def _load(name: str) -> Backend:
    backend = asian_xp_backends.load(name)
    if name == "jax":
        import jax

        # The library leaves this to its caller, and here the caller is us.
        jax.config.update("jax_enable_x64", True)  # type: ignore[no-untyped-call, unused-ignore]
    return backend


def _warn(text: str) -> None:
    _say(f"warning: {text}")


def _say(text: str) -> None:
    print(f"asian-xp: {text}", file=sys.stderr)
