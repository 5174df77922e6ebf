"""The columns of a book, and how their text becomes numbers."""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from .._schedules import check_count
from ..errors import InputError

Column: TypeAlias = np.ndarray[Any, Any]

REQUIRED = ("type", "spot", "rate", "vol", "expiry")
# Each word's meaning. A blank has one only where the column is optional.
_CHOICES = {
    "type": {"call": True, "put": False, "c": True, "p": False},
    "strike_type": {"fixed": False, "floating": True, "": False},
    "average": {"arithmetic": False, "geometric": True, "": False},
}
_TIMES = ("expiry", "start", "end", "payment")
# A bare number beyond these is more likely a percentage than a decimal.
_PERCENT_ABOVE = {"vol": 5.0, "rate": 1.0, "dividend": 1.0}
_NUMBERS = ("spot", "strike", "multiplier", "past_average", *_PERCENT_ABOVE, *_TIMES)
KNOWN = (*_CHOICES, *_NUMBERS, "fixings")
# Names too far from ours for a spelling check to catch.
_OTHER_NAMES = {
    "q": "dividend",
    "div": "dividend",
    "yield": "dividend",
    "foreign_rate": "dividend",
    "volatility": "vol",
    "sigma": "vol",
    "maturity": "expiry",
}


@dataclass
class Terms:
    """A parsed book, by column. A blank number is NaN."""

    numbers: dict[str, Column]
    flags: dict[str, Column]
    counts: Column
    """The number of fixings; 0 if averaging is continuous."""
    schedules: dict[int, Column]
    """Fixing times, for the rows that list them."""
    problems: dict[int, str]


def column_name(heading: str) -> str:
    return re.sub(r"[\s-]+", "_", heading.strip().lower())


def parse_terms(
    header: Sequence[str], rows: Sequence[Sequence[str]], warn: Callable[[str], None]
) -> Terms:
    places = _locate_columns(header, warn)
    terms = Terms({}, {}, np.zeros(len(rows), int), {}, {})
    for index, row in enumerate(rows):
        if len(row) > len(header) and "".join(row[len(header) :]).strip():
            terms.problems[index] = (
                f"the row has {len(row)} cells and the header {len(header)}. "
                "Look for a comma inside a number or unquoted text."
            )

    def parse(name: str, convert: Callable[[str, str], Any], dtype: type) -> Column:
        if name not in places:
            return np.full(len(rows), convert(name, ""), dtype)
        values: Column = np.zeros(len(rows), dtype)
        for index, row in enumerate(rows):
            try:
                value = convert(name, row[places[name]].strip())
            except InputError as error:
                terms.problems.setdefault(index, str(error))
                continue
            if isinstance(value, np.ndarray):
                terms.schedules[index], value = value, value.size
            values[index] = value
        return values

    terms.flags = {name: parse(name, _choice, bool) for name in _CHOICES}
    terms.numbers = {name: parse(name, _number, float) for name in _NUMBERS}
    terms.counts = parse("fixings", _fixings, int)
    no_strike = ~terms.flags["strike_type"] & np.isnan(terms.numbers["strike"])
    for index in np.flatnonzero(no_strike).tolist():
        text = "strike is blank, but a fixed strike needs one. Or set strike_type to floating."
        terms.problems.setdefault(index, text)
    return terms


def _locate_columns(header: Sequence[str], warn: Callable[[str], None]) -> dict[str, int]:
    names = [column_name(heading) for heading in header]
    if repeated := [name for name in KNOWN if names.count(name) > 1]:
        raise InputError(f"the header has {repeated[0]} twice. Rename or remove one.")
    absent = [name for name in KNOWN if name not in names]
    for heading, name in zip(header, names, strict=True):
        if name in KNOWN:
            continue
        near = difflib.get_close_matches(name, absent, n=1, cutoff=0.7)
        near += [known for known in absent if known in (*name.split("_"), _OTHER_NAMES.get(name))]
        if near:
            warn(f"column {heading!r} is not used. If it means {near[0]!r}, rename it.")
    if missing := [name for name in REQUIRED if name in absent]:
        raise InputError(f"the header has no {' or '.join(missing)} column, which a book needs.")
    return {name: place for place, name in enumerate(names) if name in KNOWN}


def _choice(name: str, text: str) -> bool:
    meanings = _CHOICES[name]
    if (meaning := meanings.get(text.lower())) is None:
        first, second, *_ = meanings
        raise InputError(f"{name} is {_quote(text)}, but must be {first} or {second}.")
    return meaning


def _number(name: str, text: str) -> float:
    if not text and name not in REQUIRED:
        return math.nan
    percent = text.endswith("%") and (name in _PERCENT_ABOVE or name == "multiplier")
    try:
        value = float(f"{text[:-1].strip()}e-2" if percent else text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        kind = "a number of years from today" if name in (*_TIMES, "fixings") else "a finite number"
        hint = " Use a decimal point, and no thousands separator." if "," in text else ""
        raise InputError(f"{name} is {_quote(text)}, but must be {kind}.{hint}")
    if not percent and abs(value) > _PERCENT_ABOVE.get(name, math.inf):
        raise InputError(
            f"{name} is {text}, which would mean {100 * value:g}%. "
            f"Write {text}% or {value / 100:g}; or {100 * value:g}% if that is meant."
        )
    if name in _TIMES and abs(value) > 1000:
        raise InputError(f"{name} is {text}, which looks like a date. Give years from today.")
    return value


def _fixings(name: str, text: str) -> int | Column:
    words = text.split()
    if len(words) > 1:
        check_count(name, len(words))
        return np.array([_number(name, word) for word in words])
    if not words:
        return 0
    try:
        count = float(text)
    except ValueError:
        count = 0.0
    if not (count >= 1 and count.is_integer()):
        raise InputError(
            f"fixings is {_quote(text)}, but must be a whole count, two or more times separated "
            "by spaces, or blank for continuous averaging."
        )
    check_count(name, count)
    return int(count)


def _quote(text: str) -> str:
    return repr(text if len(text) <= 40 else f"{text[:40]}...") if text else "blank"
