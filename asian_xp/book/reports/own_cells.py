"""A CSV book's own cells, as the numbers and dates that a workbook can hold.

A cell stays text unless that loses nothing, and the workbook gives the same price when it is read.
"""

import contextlib
import datetime
import functools
import re
from collections.abc import Callable
from decimal import Decimal

from ...errors import InputError
from ..files.sources import Source
from ..files.xlsx_writer import TEXT, Formatted
from ..market.doubts import LARGE_YIELD
from ..notation.cells import Locale, Percent, as_text, month_of, words
from ..notation.clock import MOST_YEARS, day_text
from ..notation.headings import rank
from ..notation.schemas import BOOK
from ..notation.units import PERCENT_ABOVE, in_percent, tokens

_LISTS = ("weights", "spots", "vols", "dividends", "fixing_weights", "exercise")
_ID_WORDS = {"id", "ref", "reference", "code", "no", "number", "account", "version"}
# A workbook's percentage may be read as its bare number, which must then raise no doubt.
_LARGEST_PERCENT = PERCENT_ABOVE | {"dividend": LARGE_YIELD}
_BARE = re.compile(r"[-+\u2212(]?(?!0\d)[0-9.,'\u2019\s]*[0-9]([eE][-+]?\d\d?)?[-)]?")
_PLAIN = {
    ".": re.compile(r"-?(0|[1-9][0-9]{0,9})(\.[0-9]+)?"),
    ",": re.compile(r"-?(0|[1-9][0-9]{0,9})(,[0-9]+)?"),
}
_EITHER_MARK = re.compile(r"(?<![\d.,:])([1-9]\d{0,2})([.,])(\d{3})(?![\d.,])")
_EITHER_ORDER = re.compile(r"(?<![\d/-])\d\d?([/-])\d\d?\1(\d{4}|\d\d)(?![\d/-])")


def converters(source: Source) -> list[Callable[[str], object]]:
    """For each of the book's columns. Other formats have types of their own, and keep them."""
    if not source.table.delimiter:
        return [lambda cell: cell] * source.width
    names = {place: name for name, place in source.places.items()}
    made = (_converter(source, place, names.get(place)) for place in range(source.width))
    return [functools.lru_cache(1024)(convert) for convert in made]


def _converter(source: Source, place: int, name: str | None) -> Callable[[str], object]:
    if place >= len(source.headings):  # the overflow of a row that is too long
        return str
    heading, locale = source.headings[place], source.locale
    if name == "id" or (name is None and _is_id(heading)):
        return lambda cell: Formatted(cell, TEXT)
    if name in (*BOOK.texts, "period"):
        return str
    if name is not None:
        return functools.partial(_known, locale, name, in_percent(heading))
    plain = functools.partial(_plain, "." if locale.plain else ",")
    # Beside 0123, 4567 is a code too.
    sample = (plain(as_text(cell)) for cell in source.samples[place])
    return str if any(isinstance(cell, str) for cell in sample) else plain


def _is_id(heading: str) -> bool:
    last = tokens(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading))[-1:]
    return rank(BOOK, "id", heading) is not None or bool(_ID_WORDS.intersection(last))


def iso_date(cell: str) -> datetime.date | str:
    """Excel's calendar is wrong before March 1900."""
    with contextlib.suppress(ValueError):
        if re.fullmatch(r"\d{4}-\d\d-\d\d", text := cell.strip()) and text >= "1900-03":
            return datetime.date.fromisoformat(text)
    return cell


def _plain(mark: str, cell: str) -> object:
    """In a column that is only passed through."""
    if _PLAIN[mark].fullmatch(text := cell.strip()):
        value = float(text := text.replace(",", "."))
        if Decimal(repr(value)) == Decimal(text):
            return Formatted(value, _code(text, value, "0"))
    return iso_date(cell)


def _known(locale: Locale, name: str, percent: bool, cell: str) -> object:
    # Where a file's cells disagree, they stay as they are, so that they disagree when read again.
    marks = {locale.decimal} if locale.decimal else locale.marks
    if len(marks) > 1 and re.search(r"[.,]", cell):
        return cell
    if not locale.date_order and len(locale.orders) > 1 and _EITHER_ORDER.search(cell):
        return cell
    with contextlib.suppress(InputError):
        if (typed := _typed(locale, name, percent, as_text(cell))) is not None:
            return typed
    # The cells that showed how to read this one may no longer be text.
    if name in BOOK.times:
        cell = _EITHER_ORDER.sub(lambda found: _settled_date(locale, found[0]), cell)
    return _EITHER_MARK.sub(lambda found: _settled_number(marks, found), cell)


def _typed(locale: Locale, name: str, percent: bool, text: str) -> object:
    if not text or name in _LISTS or (name in ("fixings", "correlation") and len(words(text)) > 1):
        return None
    if name == "fixings":
        return int(text) if re.fullmatch(r"[1-9][0-9]*", text) and len(text) < 7 else None
    if name in BOOK.times:
        if ":" in text or month_of(text) is not None or re.fullmatch(r"\d{5,6}[.,]\d+", text):
            return None  # a time of day, a month, or a serial number with a time of day
        if (time := locale.time(name, text)) > MOST_YEARS:
            return day if isinstance(day := iso_date(day_text(time)), datetime.date) else None
    digits = text.removesuffix("%").strip()
    if not _BARE.fullmatch(digits) or abs(value := locale.number("number", digits)) >= 1e15:
        return None
    if digits != text:
        share = locale.number(name, text)
        fits = abs(share) <= _LARGEST_PERCENT.get(name, 0)
        return Formatted(Percent(share), _code(digits, value, "0") + "%") if fits else None
    if percent and name in PERCENT_ABOVE and 0 < abs(value) <= 1:
        return None  # as a number, 0.5 under `Rate %` could be 0.5% or 50%
    return Formatted(value, _code(digits, value, "#,##0"))


def _code(text: str, value: float, whole: str) -> str:
    """A number format with the decimals that were typed."""
    typed = 0 if "e" in text.lower() else sum(map(str.isdigit, text)) - len(str(int(abs(value))))
    decimals = min(max(typed, len(f"{Decimal(repr(value)):f}".partition(".")[2].rstrip("0"))), 20)
    return f"{whole}.{'0' * decimals}" if decimals else whole


def _settled_date(locale: Locale, text: str) -> str:
    with contextlib.suppress(InputError):
        return day_text(locale.time("date", text))
    return text


def _settled_number(marks: set[str], found: re.Match[str]) -> str:
    """10,000 as 10000, or as 10,0000 if the comma is a decimal one."""
    if not marks or marks == {found[2]} == {"."}:
        return found[0]
    return found[0] + "0" if found[2] in marks else found[1] + found[3]
