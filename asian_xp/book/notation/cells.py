"""Numbers and dates as people write them. A cell is text, or a float that a file typed as one."""

import calendar
import contextlib
import datetime
import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from .clock import DATED, MOST_YEARS
from .units import PERCENT_ABOVE, currency_in, is_cell_unit_of

Cell: TypeAlias = str | float
Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int_]
Flags: TypeAlias = NDArray[np.bool]
Warn: TypeAlias = Callable[[str], None]
"""Takes the text of each warning that reading gives."""


_OTHER = {".": ",", ",": "."}
_SURE_DECIMAL = {
    mark: re.compile(
        rf"(?<![\d.,])(?:0[{mark}]\d+|\d+[{mark}](?:\d\d?|\d{{4,}})|\d{{4,}}[{mark}]\d+"
        rf"|\d{{1,3}}(?:[{other}]\d{{3}})+[{mark}]\d+|\d{{1,3}}(?:[{other}]\d{{3}}){{2,}})(?![\d.,])"
    )
    for mark, other in _OTHER.items()
}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(r"([-+]?[1-9]\d{0,2}([.,'\u2019\s])(?:\d{2,3}\2)*\d{3})(?:(?!\2)[.,](\d*))?")
_POINT_OR_GROUP = re.compile(r"(?<![\d.,])[1-9]\d{0,2}\.\d{3}(?![\d.,%])")
_BESIDE_UNIT = re.compile(r"([A-Za-z]{3}\s*)?([-+(]?[\d.,'\s]*\d\)?-?)\s*([A-Za-z/][A-Za-z/ ]*)?")
_CURRENCY_SIGN = re.compile(r"\s*(US\$|[$\u20ac\u00a3\u00a5])\s*")
_CLOCK = re.compile(
    r"[T\s]+\d\d?:\d\d(:\d\d([.,]\d+)?)?\s*([ap]m)?\s*(Z|UTC|[-+]\d\d:?\d\d)?$", re.I
)
_SLASHED = re.compile(r"(?<![\d/-])(\d\d?)[/-](\d\d?)[/-]\d\d")
_MONTHS = "january february march april may june july august september october november december"
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_EPOCH = datetime.date(1970, 1, 1)
_GAPS = {"", ".", "-", "--", "\u2013", "\u2014", "na", "n/a", "n.a.", "#n/a", "#n/a n/a", "nd"}
_GAPS |= {"nan", "null", "none", "holiday", "closed"}


class Percent(float):
    """A number that a workbook shows with a % sign. It is already a decimal."""


class Month(datetime.date):
    """The first of a month, which a workbook shows without its day."""


class _NoSuchDayError(InputError):
    """A cell is written as a date, but is a month or is not in the calendar."""


@dataclass
class Locale:
    """How a file writes numbers and dates: as the user says, or as its clearer cells show."""

    decimal: str | None = None
    date_order: str | None = None
    marks: set[str] = field(default_factory=set)
    orders: set[str] = field(default_factory=set)
    doubtful: str = ""
    """A number such as 10.000, seen before any that shows the decimal mark."""

    def __post_init__(self) -> None:
        if self.decimal not in (None, *_OTHER):
            raise InputError(f'decimal must be "." or ","; got {self.decimal!r}.')
        if self.date_order not in (None, "dmy", "mdy"):
            raise InputError(f'date_order must be "dmy" or "mdy"; got {self.date_order!r}.')

    @property
    def plain(self) -> bool:
        """Whether `float` reads this file's numbers rightly, where it reads them at all."""
        return self.decimal == "." or (self.decimal is None and "," not in self.marks)

    def observe(self, cells: Sequence[Cell], dates: bool) -> None:
        try:
            text = "\n".join(cells)  # type: ignore[arg-type]
        except TypeError:
            text = "\n".join(cell for cell in cells if isinstance(cell, str))
        for mark in _OTHER.keys() - self.marks:
            if mark in text and _SURE_DECIMAL[mark].search(text):
                self.marks.add(mark)
        if not (self.marks or self.doubtful or dates) and (found := _POINT_OR_GROUP.search(text)):
            self.doubtful = found[0]
        if dates and ("/" in text or "-" in text):
            for first, second in set(_SLASHED.findall(text)):
                if (int(first) > 12) != (int(second) > 12):
                    self.orders.add("dmy" if int(first) > 12 else "mdy")

    def number(self, name: str, cell: Cell, percent: bool = False) -> float:
        """NaN for a blank. With `percent`, the heading has said that numbers are percentages."""
        if not (text := as_text(cell)):
            return math.nan
        limit = PERCENT_ABOVE.get(name, PERCENT_ABOVE.get(name.removesuffix("s")))
        signed = limit is not None and text.endswith("%")
        value = cell if isinstance(cell, float) else self._read(name, text[:-1] if signed else text)
        if name.startswith("dividend") and value and currency_in(text):
            raise InputError(
                f"{name} is {quote(text)}, a sum of money, but must be a yield, such as 2%. "
                "Divide a year's dividends by spot."
            )
        if not math.isfinite(value):
            raise must_be(name, cell, "a finite number")
        if isinstance(cell, Percent):
            return float(cell)
        if signed or (percent and isinstance(cell, str)) or (percent and abs(value) > 1):
            return float(Decimal(repr(value)) / 100)
        if percent and value:
            raise InputError(
                f"{name} is {text} under a heading with a % sign, so it could be {text}% or "
                f"{100 * value:g}%. Take the sign out of the heading, and use decimals."
            )
        if limit is not None and abs(value) > limit * (1 + 1e-9):
            raise InputError(
                f"{name} is {text}, which would mean {100 * value:g}%. "
                f"Write {text}% or {value / 100:g}; or {100 * value:g}% if that is meant."
            )
        return value

    def normal_vol(self, cell: Cell, percent: bool = False) -> float:
        """A vol in the units of the price."""
        if as_text(cell) and (percent or not is_unmarked(cell)):
            raise InputError(
                "vol is a percentage, but a normal model's is in the units of the price. "
                "For 30% of a price of 10, write 3."
            )
        return self.number("normal vol", cell)

    def _read(self, name: str, text: str) -> float:
        text = _CURRENCY_SIGN.sub("", text.replace("\u2212", "-").strip())
        found = _BESIDE_UNIT.fullmatch(text)
        if found and is_cell_unit_of(name, f"{found[1] or ''} {found[3] or ''}"):
            text = found[2]
        text = re.sub(r"^\((.*)\)$|^(\d.*)-$", r"-\1\2", text)
        if either := _EITHER.fullmatch(text):
            marks = {self.decimal} if self.decimal else self.marks
            if either[1] == "." and self.plain:
                marks = {"."}
            if len(marks) != 1:
                raise InputError(
                    f"{name} is {quote(text)}, which could be {text.replace(',', '.')} or "
                    f"{text.replace(either[1], '')}. Settle it with --decimal . or --decimal ,"
                )
            text = text.replace(either[1], "." if either[1] in marks else "")
        elif grouped := _GROUPED.fullmatch(text):
            text = f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}"
        try:
            return float(text.replace(",", "."))
        except ValueError:
            return math.nan

    def time(self, name: str, cell: Cell) -> float:
        """Years, or a date as `DATED` describes. NaN for a blank."""
        if not (text := as_text(cell)):
            return math.nan
        day = self._date(name, text)
        if day is None:
            value = cell if isinstance(cell, float) else self._read(name, text)
            if abs(value) <= MOST_YEARS:
                return value
            if 20_000 <= value < 110_000:  # a spreadsheet's serial number
                return DATED + math.floor(value) - 25_569
            if month_of(text):
                raise _NoSuchDayError(f"{name} is {quote(text)}, which is a month. Give the day.")
            raise must_be(name, cell, "a number of years from today, or a date such as 2027-03-04")
        return DATED + (day - _EPOCH).days

    def fixing_day(self, cell: Cell) -> float | InputError:
        """A history's date, or why the cell is not one."""
        try:
            if (day := self.time("date", cell)) > MOST_YEARS:
                return day
        except InputError as error:
            if is_date(cell) or isinstance(error, _NoSuchDayError):
                return error
        return must_be("date", cell, "a date")

    def given_day(self, name: str, date: object) -> float:
        """The date that an option gives, which may be the word today."""
        cell = as_cell(datetime.date.today() if str(date).lower() == "today" else date)
        if not (day := self.time(name, cell)) > MOST_YEARS:
            raise must_be(name, cell, "such as 2027-03-04")
        return day

    def _date(self, name: str, text: str) -> datetime.date | None:
        bare = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", _CLOCK.sub("", text).lower())
        bare = re.sub(rf"^({'|'.join(calendar.day_abbr).lower()})[a-z]*,?\s+", "", bare)
        parts = re.findall(r"[0-9]+|[a-z]+", bare)
        if re.fullmatch(r"(19|20|21)\d{6}", bare):
            parts = [bare[:4], bare[4:6], bare[6:]]
        if len(parts) != 3 or max(map(len, parts)) > 9:
            return None
        if words := [part for part in parts if part.isalpha()]:
            if len(words) > 1 or not (number := month_number(words[0])):
                return None
            day, year = (part for part in parts if part.isdigit())
            year, day = (day, year) if len(day) == 4 else (year, day)
            month = str(number)
        elif not re.fullmatch(r"\d{8}|\d+([-/.])\s?\d\d?\1\s?\d+\.?", bare):
            return None
        elif len(parts[0]) == 4:
            year, month, day = parts
        else:
            day, month, year = parts
            if self._month_first(name, text, int(day), int(month)):
                day, month = month, day
        with contextlib.suppress(ValueError):
            if len(year) in (2, 4):
                return datetime.date(int(year) + 2000 * (len(year) == 2), int(month), int(day))
        raise _NoSuchDayError(f"{name} is {quote(text)}, which is not a day of the calendar.")

    def _month_first(self, name: str, text: str, first: int, second: int) -> bool:
        if self.date_order:
            return self.date_order == "mdy"
        if first > 12 or second > 12 or first == second or re.match(r"\d+\.", text):
            return second > 12
        if len(self.orders) != 1:
            raise InputError(
                f"{name} is {quote(text)}, which could have the day or the month first. Settle it "
                "with --date-order dmy or mdy, or write dates as 2027-03-04."
            )
        return "mdy" in self.orders


def month_number(word: str) -> int:
    months = (i for i, month in enumerate(_MONTHS.split(), 1) if month.startswith(word))
    return next(months, 0) if len(word) > 2 else 0


def month_of(cell: Cell) -> np.datetime64 | None:
    """The month of a cell such as `Apr-27`, `April 2027` or `2027-04`."""
    text = as_text(cell).lower()
    if found := re.fullmatch(r"([a-z]{3,9})[-/.' ]*(?:20)?(\d\d)", text):
        year, month = int(found[2]), month_number(found[1])
    elif found := re.fullmatch(r"20(\d\d)[-/](\d\d)", text):
        year, month = int(found[1]), int(found[2])
    else:
        return None
    return np.datetime64(f"20{year:02}-{month:02}") if 1 <= month <= 12 else None


def is_date(cell: Cell) -> bool:
    """Whether it is written as a day, whichever of the day and the month comes first."""
    for order in ("dmy", "mdy"):
        with contextlib.suppress(InputError):
            return Locale(date_order=order)._date("", as_text(cell)) is not None
    return False


def is_number(cell: Cell, name: str = "price") -> bool:
    """Whether it is written as a number, whichever the decimal mark."""
    text = as_text(cell).removesuffix("%")
    return len(text) < 100 and math.isfinite(Locale(".")._read(name, text))


def is_gap(cell: Cell) -> bool:
    """Whether it is one of the ways in which publishers say that there is no value."""
    return as_text(cell).lower() in _GAPS


def as_cell(value: object) -> Cell:
    """Any value that a workbook, a Parquet file or a frame may hold."""
    if isinstance(value, str | Percent):
        return value
    if isinstance(value, list | tuple | np.ndarray):
        items = [as_text(as_cell(item)) for item in value]
        return (";" if any(" " in item for item in items) else " ").join(items)
    if isinstance(value, float | int | Decimal | np.number) and not isinstance(value, bool):
        return "" if value != value else float(value)
    if isinstance(value, datetime.date):
        return f"{value.year:04}-{value.month:02}-{value.day:02}"
    return "" if value is None else str(value)


def is_unmarked(cell: Cell) -> bool:
    """Whether it is filled, and does not itself say that it is a percentage."""
    text = as_text(cell)
    return bool(text) and not (isinstance(cell, Percent) or "%" in text)


def as_text(cell: Cell) -> str:
    if not isinstance(cell, str):
        return repr(cell).removesuffix(".0")
    return (cell if cell.isascii() else cell.translate(_FULL_WIDTH)).rstrip("\0").strip()


def keyword(cell: Cell) -> str:
    """A word from a fixed list, whatever its case, and without a full stop."""
    text = as_text(cell).lower()
    return text.removesuffix(".") if text[:1].isalpha() else text


def words(cell: Cell) -> list[str]:
    """The entries of a list."""
    return [word for word in re.split(r"[\s;]+|,\s", as_text(cell)) if word]


def name_key(cell: Cell) -> str:
    """An underlying's name, whatever its case and spacing."""
    return " ".join(unicodedata.normalize("NFC", as_text(cell)).casefold().split())


def bare(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading.lower())


def quote(text: str) -> str:
    return repr(text if len(text) <= 40 else f"{text[:40]}...") if text else "blank"


def and_more(count: int) -> str:
    """For a message that names the first of several things, and leaves out `count`."""
    return f" and {count:,} more" if count > 0 else ""


def must_be(name: str, cell: Cell, wanted: str) -> InputError:
    return InputError(f"{name} is {quote(as_text(cell))}, but must be {wanted}.")
