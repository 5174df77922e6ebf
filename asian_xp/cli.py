"""The `asian-xp` command."""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
import os
import re
import shutil
import signal
import sys
import tempfile
import threading
import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import asian_xp_backends
from asian_xp_backends import BackendUnavailableError

from ._arguments import CONTRACT_COLUMNS, parse
from ._methods import method_named
from .book import output
from .book.cells import Style
from .book.comparison import comparison
from .book.frames import grid
from .book.run import Options, start
from .book.totals import tabulate
from .book.valuation import Request
from .cluster import Cluster, load_in_float64
from .contracts import FixedStrikeAsian
from .errors import AccuracyWarning, InputError
from .models import BlackScholes
from .pricing import price


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit status: 0 if all is well, 1 if some rows are not, 2 if nothing could be done."""
    options = parse(sys.argv[1:] if arguments is None else arguments)
    run = {"backends": _backends, "compare": _compare}.get(options.command, _book)
    try:
        with _interruptible(), warnings.catch_warnings():
            warnings.simplefilter("default", AccuracyWarning)
            warnings.showwarning = lambda message, *_, **__: _warn(str(message))
            status = run(options)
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


@contextlib.contextmanager
def _interruptible() -> Iterator[None]:
    """Make a request to stop unwind, as Ctrl-C does, so that drafts are removed."""
    main_thread = threading.current_thread() is threading.main_thread()
    stops = [
        getattr(signal, n) for n in ("SIGTERM", "SIGHUP") if main_thread and hasattr(signal, n)
    ]
    stops = [number for number in stops if signal.getsignal(number) == signal.SIG_DFL]
    for number in stops:
        signal.signal(number, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        for number in stops:
            signal.signal(number, signal.SIG_DFL)


def _book(options: argparse.Namespace) -> int:
    totals: Path | None = getattr(options, "totals", None)
    files = {"book": options.book, "history": options.history, "market file": options.market}
    for path in filter(None, (options.output, totals)):
        output.check_target(path, files)
        files["output"] = path
    ladder = options.command == "ladder"
    shocks = grid(_shocks("--spot", options.spot), _shocks("--vol", options.vol)) if ladder else []
    settings = {name: getattr(options, name) for name in ("tolerance", "paths", "seed")}
    request = Request(options.method and method_named(options.method), settings, options.greeks)
    backend = load_in_float64(options.backend)
    progress = sys.stderr.isatty() if options.progress is None else options.progress

    with contextlib.ExitStack() as stack:
        book, cluster = _rereadable(stack, options.book), None
        options.history, options.market = (
            _rereadable(stack, f) for f in (options.history, options.market)
        )
        run = start(book, _reading(options), request, _warn, shocks, options.book)
        if options.scheduler or options.workers is not None:
            cluster = stack.enter_context(
                Cluster(options.scheduler, workers=options.workers or None)
            )
        chunks = stack.enter_context(contextlib.closing(run.chunks(backend, cluster, progress)))

        def emit(path: Path | None, header: list[str], parts: Iterable[Any], rows: int = 0) -> None:
            if path is None:
                output.show(header, parts)
            else:  # the file takes its name when the stack unwinds, with every other one whole
                output.write(stack.enter_context(output.replacing(path)), path, header, parts, rows)

        if ladder:
            for _ in chunks:
                pass
        else:
            parts = ([*own, *found.values()] for own, found in chunks)
            emit(options.output, run.own_header() + run.added(), parts, run.source.rows)
        table = tabulate(run.sums, shocks, options.greeks)
        if ladder or totals:
            emit(options.output if ladder else totals, list(table), [list(table.values())])
        elif "quantity" in run.source.places and sys.stdout.isatty():
            print()
            emit(None, list(table), [list(table.values())])

    for text in run.first_faults:
        _say(text)
    if run.faults:
        where = "" if ladder else "; see their status"
        _say(f"{run.faults:,} of {run.source.rows:,} rows have a fault{where}.")
    return int(bool(run.faults))


def _rereadable(stack: contextlib.ExitStack, name: str | None) -> Any:
    """A file is read twice, so a pipe is first copied to one."""
    if name is None or (name != "-" and not (Path(name).is_fifo() or Path(name).is_char_device())):
        return name
    copy = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "input"
    with (
        copy.open("wb") as stream,
        contextlib.nullcontext(sys.stdin.buffer) if name == "-" else open(name, "rb") as source,
    ):
        shutil.copyfileobj(source, stream)
    return copy


def _reading(options: argparse.Namespace) -> Options:
    names = (field.name for field in dataclasses.fields(Options))
    return Options(**{name: getattr(options, name) for name in names if hasattr(options, name)})


def _shocks(name: str, text: str) -> list[float]:
    try:
        return [Style(".").number("rate", word) for word in re.split(r"[\s,;]+", text.strip())]
    except InputError as error:
        raise InputError(f"{name} is {text!r}, but must be shocks such as -10%,0,10%.") from error


def _compare(options: argparse.Namespace) -> int:
    cells = {name: getattr(options, name) for name in CONTRACT_COLUMNS}
    rows = comparison(cells, _reading(options), load_in_float64(options.backend), _warn)
    print(*output.aligned(rows), sep="\n")
    return 0


def _backends(_: argparse.Namespace) -> int:
    option = FixedStrikeAsian(strike=100.0, expiry=1.0)
    model = BlackScholes(spot=100.0, rate=0.05, vol=0.3)
    for name in asian_xp_backends.NAMES:
        try:
            backend = load_in_float64(name)
            price(option, model, backend=backend)
            report = f"works        {backend.describe()}"
        except Exception as error:  # whatever the cause, it is what was asked for
            report = f"unavailable  {' '.join(str(error).split())}"
        print(f"{name:6} {report}", flush=True)
    return 0


def _warn(text: str) -> None:
    _say(f"warning: {text}")


def _say(text: str) -> None:
    print(f"asian-xp: {text}", file=sys.stderr)
