"""Months as desks write them: periods such as Q3-27, and futures contracts such as CLM7."""

import functools
import re
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from .cells import Cell, as_text, month_number, month_of, quote

MOST_MONTHS = 360
EXAMPLES = "a month or a strip, such as Jun-27, Q3-27, Cal-28 or Jul27-Dec27"
_CODES = "fghjkmnquvxz"
_GAP, _YEAR = r"[-/_.' ]*", r"(?:20)?(?P<year>\d\d)"
_PARTS = {
    rf"q(?P<part>[1-4]){_GAP}{_YEAR}": 3,
    rf"(?P<part>[1-4])q{_GAP}{_YEAR}": 3,
    rf"20(?P<year>\d\d){_GAP}q(?P<part>[1-4])": 3,
    rf"h(?P<part>[12]){_GAP}{_YEAR}": 6,
    rf"(?P<part>[12])h{_GAP}{_YEAR}": 6,
    rf"(?:cal|calendar|cy){_GAP}{_YEAR}(?P<part>)": 12,
}
"""The patterns for a part of a year, and its months."""
_TICKER = re.compile(rf"(?:([a-z]{{1,4}}) ?)?([{_CODES}]) ?(\d\d?|20\d\d)(?: comdty|\.nym)?")


class ContractCode(NamedTuple):
    root: str
    """Such as CL, or nothing."""
    month: np.datetime64
    """Of delivery."""


@functools.lru_cache(maxsize=4096)
def months_of(cell: Cell) -> tuple[np.datetime64, ...]:
    """None at all if the cell is not a period. A slash is left to mean a spread."""
    text = re.sub(r"[\u2010-\u2015\u2212]", "-", " ".join(as_text(cell)[:60].lower().split()))
    text = text.replace("\u2019", "'")
    if found := _whole(text):
        return found
    for cut in re.finditer(r" ?- ?| to ", text):
        first, last = _whole(text[: cut.start()]), _whole(text[cut.end() :])
        if last and not first and (number := month_number(text[: cut.start()])):  # Jul-Dec 27
            first = (last[0] - np.timedelta64((_number(last[0]) - number) % 12, "M"),)
        if first and last:
            months = np.arange(first[0], last[-1] + np.timedelta64(1, "M"))
            if not 0 < months.size <= MOST_MONTHS:
                raise InputError(
                    f"period is {quote(as_text(cell))}, but must run forward in time, for at most "
                    f"{MOST_MONTHS} months."
                )
            return tuple(months)
    return ()


def is_period(cell: Cell) -> bool:
    try:
        return bool(months_of(cell))
    except InputError:
        return True


def _whole(text: str) -> tuple[np.datetime64, ...]:
    """One month, quarter, half or year. A spreadsheet keeps a month as its first day."""
    if (month := month_of(re.sub(r"(?<=^\d{4}-\d\d)-01( 00:00:00)?$", "", text))) is not None:
        return (month,)
    for pattern, length in _PARTS.items():
        if found := re.fullmatch(pattern, text):
            first = _month(2000 + int(found["year"]), 1 + length * (int(found["part"] or 1) - 1))
            return tuple(np.arange(first, first + np.timedelta64(length, "M")))
    found = re.fullmatch(rf"([{_CODES}])[- ]?{_YEAR}", text)
    return (_month(2000 + int(found["year"]), _CODES.index(found[1]) + 1),) if found else ()


def contract_of(cell: Cell, year: int) -> ContractCode | None:
    """A year of one digit is taken from the year before `year` to the eighth after it."""
    if is_period(cell):
        months = months_of(cell)
        return ContractCode("", months[0]) if len(months) == 1 else None
    if not (found := _TICKER.fullmatch(as_text(cell).lower())):
        return None
    root, letter, digits = found.groups("")
    own = year - 1 + (int(digits) - year + 1) % 10 if len(digits) == 1 else 2000 + int(digits) % 100
    return ContractCode(root.upper(), _month(own, _CODES.index(letter) + 1))


def month_text(month: np.datetime64) -> str:
    return f"{month.item():%b-%y}"


def _month(year: int, number: int) -> np.datetime64:
    return np.datetime64(f"{year}-{number:02}")


def _number(month: np.datetime64) -> int:
    return int(month.astype(int)) % 12 + 1
