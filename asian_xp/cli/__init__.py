"""The `asian-xp` command. Words come in, and tables, messages and an exit status go out.

Each command is a module with a `SUMMARY` for the help, `add_options(parser)`, and `run(args)`,
which returns the exit status. To add one, write such a module and list it in `_COMMANDS`.
"""

import argparse
import contextlib
import os
import re
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence

from asian_xp_backends import BackendUnavailableError

from .. import __version__
from ..errors import AccuracyWarning, InputError
from . import backends, calendar, calibrate, check, compare, explain, ladder, price, risk
from .common import say, warn

_COMMANDS = (price, check, risk, explain, ladder, calibrate, compare, calendar, backends)


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit status: 0 if all is well, 1 if some rows are not, 2 if nothing could be done."""
    args = _parse(sys.argv[1:] if arguments is None else arguments)
    try:
        with _interruptible(), warnings.catch_warnings():
            warnings.simplefilter("default", AccuracyWarning)
            warnings.showwarning = lambda message, *_, **__: warn(str(message))
            status: int = args.run(args)
        sys.stdout.flush()
        return status
    except BrokenPipeError:
        # The reader has left, as `head` does. Stop Python from flushing to it again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (InputError, BackendUnavailableError, OSError) as error:
        say(f"error: {error}")
        return 2
    except KeyboardInterrupt:
        return 130


def _parse(arguments: Sequence[str]) -> argparse.Namespace:
    joined: list[str] = []
    for word in arguments:
        # Otherwise a list or a percentage that starts with a minus sign is taken for an option.
        if re.match(r"-[\d.]", word) and joined and re.fullmatch(r"--[\w-]+", joined[-1]):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    parser = argparse.ArgumentParser(prog="asian-xp", description="Price Asian and basket options.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for command in _COMMANDS:
        name, text = command.__name__.rpartition(".")[2], command.SUMMARY
        own = commands.add_parser(name, help=text, description=f"{text[0].upper()}{text[1:]}.")
        own.set_defaults(run=command.run)
        command.add_options(own)
    return parser.parse_args(joined)


@contextlib.contextmanager
def _interruptible() -> Iterator[None]:
    """Make a request to stop unwind, as Ctrl-C does, so that drafts are removed."""
    main_thread = threading.current_thread() is threading.main_thread()
    stops = [s for s in signal.Signals if main_thread and s.name in ("SIGTERM", "SIGHUP")]
    stops = [number for number in stops if signal.getsignal(number) == signal.SIG_DFL]
    for number in stops:
        signal.signal(number, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        for number in stops:
            signal.signal(number, signal.SIG_DFL)
