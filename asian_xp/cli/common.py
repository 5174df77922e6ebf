"""The steps that the commands share: open the files, price, write, and say how it went."""

import datetime
import shutil
import sys
import tempfile
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, closing, nullcontext, suppress
from pathlib import Path
from typing import TypeVar

from .. import __version__
from ..book.files.sources import is_path, split_part
from ..book.files.tables import Column
from ..book.market.history import history_sources
from ..book.notation.cells import Locale
from ..book.notation.clock import day_text
from ..book.reports import output
from ..book.reports.report import Report, RunRecord, printable
from ..book.valuation.pipeline import Results, Work, price_partition
from ..book.valuation.pricing import PricingRequest
from ..book.valuation.whole_book import BookValuation, open_book
from ..cluster import Cluster, load_in_float64
from .arguments import read_options

T = TypeVar("T")


def check_targets(args: Namespace, *targets: Path | None) -> None:
    files = [("book", split_part(args.book)[0]), ("market file", split_part(args.market)[0])]
    files += [("earlier market file", split_part(getattr(args, "from_market", None))[0])]
    files += [("history", origin.data) for origin in history_sources(args.history)]
    for path in filter(None, targets):
        output.check_target(path, files)
        files.append(("output", path))


def open_files(stack: ExitStack, args: Namespace, request: PricingRequest) -> BookValuation:
    book, options = rereadable(stack, args.book), read_options(args)
    options["market"] = rereadable(stack, args.market)
    histories = history_sources(args.history)
    options["history"] = [one._replace(data=rereadable(stack, one.data)) for one in histories]
    return open_book(book, options, request, warn, args.book)


def start_pricing(
    stack: ExitStack, args: Namespace, valuation: BookValuation, work: Work = price_partition
) -> Iterator[tuple[list[Column], Results]]:
    """The book is priced as its chunks are taken."""
    backend = load_in_float64(args.backend)
    progress = sys.stderr.isatty() if args.progress is None else args.progress
    cluster = None
    if args.scheduler or args.workers is not None:
        cluster = stack.enter_context(Cluster(args.scheduler, workers=args.workers or None))
    return stack.enter_context(closing(valuation.chunks(backend, cluster, progress, work)))


def emit(stack: ExitStack, args: Namespace, report: Report) -> bool:
    """Write to `--output` or to standard output. True if that lists the faults, for `finish`."""
    if args.output is None:
        return output.show(report)
    save(stack, args, report, args.output)
    if report.totals and sys.stdout.isatty():
        output.show(Report.of("totals", report.totals(), notes=report.notes))
    return False


def save(stack: ExitStack, args: Namespace, report: Report, path: Path) -> None:
    """The file takes its name when the stack unwinds, with every other one whole."""
    output.write(stack.enter_context(output.replacing(path)), path, report, _run_record(args))


def _run_record(args: Namespace) -> RunRecord:
    """Being lazy, it costs nothing to the formats that have no place for it."""
    yield "version", __version__
    yield "command", f"asian-xp {args.run.__module__.rpartition('.')[2]}"
    if args.date is not None:
        day = Locale(args.decimal, args.date_order).given_day("date", args.date)
        yield "valuation date", datetime.date.fromisoformat(day_text(day))
    yield "run at", datetime.datetime.now().astimezone().isoformat(" ", "seconds")
    with suppress(OSError):  # the folder may have been removed
        yield "run in", str(Path.cwd())
    for name, given in vars(args).items():
        for value in given if isinstance(given, list) else [given]:
            if value is not None and name not in ("run", "date"):
                shown = ("no", "yes")[value] if isinstance(value, bool) else value
                yield name.replace("_", "-"), str(shown)


def finish(valuation: BookValuation, has_status: bool = True, listed: bool = False) -> int:
    """Report the faults, and give the exit status. A ladder has no status column to point to."""
    if listed and sys.stderr.isatty():  # they are on the screen already
        return int(bool(valuation.faults))
    for text in valuation.first_faults:
        say(text)
    if valuation.faults:
        advice = f"; see {'its' if valuation.faults == 1 else 'their'} status" if has_status else ""
        say(f"{valuation.fault_count()}{advice}.")
    return int(bool(valuation.faults))


def rereadable(stack: ExitStack, name: T) -> T | Path:
    """A file is read twice, so a pipe is first copied to one."""
    path = Path(name) if is_path(name) else None
    if path is None or not (name == "-" or path.is_fifo() or path.is_char_device()):
        return name
    copy = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "input"
    opened = nullcontext(sys.stdin.buffer) if name == "-" else path.open("rb")
    with opened as source, copy.open("wb") as stream:
        shutil.copyfileobj(source, stream)
    return copy


def warn(text: str) -> None:
    say(f"warning: {text}")


def say(text: str) -> None:
    if sys.stderr.isatty():  # a message may quote a cell that holds escape sequences
        text = "\n".join(map(printable, text.split("\n")))
    print(f"asian-xp: {text}", file=sys.stderr)
