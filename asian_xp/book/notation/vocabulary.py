"""The words that a book's cells may hold, and whether a cell could belong to a column."""

import functools
import re

from ...calendars._rules import describe
from ...dates import FREQUENCIES
from ...errors import InputError
from .cells import Cell, as_text, is_date, is_number, keyword, month_of
from .periods import is_period
from .schemas import LENIENT_COLUMNS
from .units import TIMES

# Each word's meaning. A blank has one only where the column is optional.
CHOICES = {
    "type": {"call": True, "put": False, "c": True, "p": False},
    "strike_type": {"fixed": False, "floating": True, "": False},
    "average": {"arithmetic": False, "geometric": True, "": False},
}
LINEAR = {"swap": "swap", "swaps": "swap"} | dict.fromkeys(("future", "futures", "fut"), "future")
"""The types that are not options."""
NORMAL_MODELS = dict.fromkeys(("normal", "bachelier"), True)
NORMAL_MODELS |= dict.fromkeys(("", "lognormal", "black", "black76", "blackscholes", "bs"), False)
"""Whether each name of a model, made bare, means normal prices."""
SIDES = dict.fromkeys(("buy", "b", "bought", "purchase", "we buy", "long", "l"), 1.0)
SIDES |= dict.fromkeys(("sell", "s", "sold", "sale", "we sell", "written", "short"), -1.0)
PAY_OR_RECEIVE = dict.fromkeys(("pay", "payer"), 1.0)
PAY_OR_RECEIVE |= dict.fromkeys(("receive", "receiver", "rec", "rcv"), -1.0)
"""Sides that do not say which leg they are of. The custom is the fixed one."""
SIDES |= PAY_OR_RECEIVE | {
    words: sign * leg_sign
    for verb, sign in PAY_OR_RECEIVE.items()
    for leg, leg_sign in {"fixed": 1, "fix": 1, "floating": -1, "float": -1}.items()
    for words in (f"{verb} {leg}", f"{leg} {verb}")
}
_WORDS = {name: {*words} for name, words in CHOICES.items()} | {
    "type": {*CHOICES["type"], *LINEAR},
    "side": {*SIDES},
    "fixings": {*FREQUENCIES, "continuous"},
    "exercise": {"european", "american", "bermudan"},
}


def fits(name: str, cell: Cell) -> bool:
    if name in _WORDS:
        return keyword(cell) in _WORDS[name]
    if (
        name in TIMES and name not in LENIENT_COLUMNS
    ):  # a number under `First Fixing` may be that day's price
        serial = re.fullmatch(r"[45]\d{4}", as_text(cell))
        return is_date(cell) or month_of(cell) is not None or bool(serial)
    if name == "calendar":
        return all(map(_is_calendar, calendars_in(as_text(cell))))
    if name == "period":
        return is_period(cell)
    if name == "underlying":
        return not is_number(cell) and not is_date(cell)
    return name in ("id", "currency", "contract", "delta", *LENIENT_COLUMNS) or is_number(
        cell, name
    )


@functools.lru_cache(maxsize=1024)
def calendars_in(text: str) -> list[str]:
    """A basket may name one for each leg. Spaces part them, unless one name has spaces in it."""
    if ";" in text:
        return [part.strip() for part in text.split(";")]
    parts = re.sub(r"\s*\+\s*", "+", text).split()
    several = len(parts) > 1 and not _is_calendar(text) and any(map(_is_calendar, parts))
    return parts if several else [text]


def _is_calendar(name: str) -> bool:
    try:
        describe(name)
    except InputError:
        return False
    return True
