"""The prices that have fixed, by underlying, from any number of files."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from ...errors import InputError
from ..files.sources import TableInput, is_path, named, peek, split_part
from ..notation.cells import Floats, Locale, Warn, and_more, bare, name_key
from ..notation.schemas import HISTORY
from ..notation.units import currency_pair, tokens
from .doubts import odd_fixing
from .series import HistoryFile, Series, read_series

HistoryInput: TypeAlias = (
    "TableInput | Mapping[str, TableInput] | Sequence[HistoryInput | HistorySource]"
)

_NAMES_LISTED = 6


class HistorySource(NamedTuple):
    name: str | None
    """The underlying, for a file of one series."""
    data: TableInput
    part: str | None
    """A sheet or a series of the file."""
    label: str


def history_sources(given: HistoryInput | HistorySource | None) -> Iterator[HistorySource]:
    """From a path, `NAME=FILE`, a frame, a mapping from names to those, or a list of any."""
    if isinstance(given, HistorySource):
        yield given
    elif isinstance(given, list | tuple):
        yield from (origin for item in given for origin in history_sources(item))
    elif isinstance(given, Mapping):
        yield from (_origin(str(name), data) for name, data in given.items())
    elif isinstance(given, str) and "=" in given and not os.path.exists(split_part(given)[0]):
        # Either side may have the sign in it, as Yahoo's CL=F does.
        cuts = [cut for cut, letter in enumerate(given) if letter == "="]
        cut = next((c for c in cuts if os.path.exists(split_part(given[c + 1 :])[0])), cuts[0])
        yield _origin(given[:cut].strip() or None, os.path.expanduser(given[cut + 1 :]))
    elif given is not None:
        yield _origin(None, given)


def _origin(name: str | None, given: TableInput) -> HistorySource:
    data, part = split_part(given)
    frame = f"the {HISTORY.noun}" + (f" of {name}" if name else "")
    return HistorySource(name, data, part, os.fspath(data) if is_path(data) else frame)


def load(origin: HistorySource, locale: Locale, warn: Warn) -> HistoryFile:
    """One file's series, named as the origin says."""
    with named(origin.label):
        source = peek(origin.data, HISTORY, locale, warn, origin.part or origin.name)
        found = read_series(source, warn)
        series = found.series
        if origin.part is not None and origin.part != source.table.sheet:
            series = [_pick(series, origin.part, warn, only=False)]
        if origin.name is not None:
            series = [_pick(series, origin.name, warn, only=True)] if series else []
        elif any(not one.names for one in series) and not is_path(origin.data):
            raise InputError("it names no underlying. Give it as {NAME: frame}.")
    called = series[0].names[:1] if series and origin.name and not origin.part else []
    for one in series:
        one.names = [origin.name] if origin.name else one.names or [Path(origin.label).stem]
        if one.faults:
            more = f" It has {len(one.faults) - 1:,} more faults." if len(one.faults) > 1 else ""
            warn(f"{next(iter(one.faults.values()))}{more}")
        one.faults = {day: f"{origin.label}: {text}" for day, text in one.faults.items()}
    return found._replace(series=series, called="".join(called))


def mislabelled(found: HistoryFile, underlyings: Iterable[str]) -> Iterator[str]:
    """A series that was given one underlying's name, though its file gives it another's."""
    own = set(tokens(found.called))
    if own and not set(tokens(name := found.series[0].names[0])) <= own:
        for other in underlyings:
            if other and set(tokens(other)) <= own and not set(tokens(other)) & set(tokens(name)):
                yield f"its series {found.called!r} is read as {name}. Is it the right file?"
                return


def _pick(series: list[Series], name: str, warn: Warn, only: bool) -> Series:
    """The series of that name. With `only`, a file's one series will do, whatever its name."""
    exact = [one for one in series if name_key(name) in map(name_key, one.names)]
    if len(exact) == 1 or (only and len(series) == 1):
        return (exact or series)[0]
    words = set(tokens(name))
    near = [one for one in series if any(words <= set(tokens(other)) for other in one.names)]
    inside = [one for one in series if any(bare(name) in bare(other) for other in one.names)]
    unnamed = [one for one in series if only and not one.names]
    if len(chosen := exact or near or unnamed or (inside if len(name) > 2 else [])) != 1:
        problem = f"{name} could be any of" if chosen else f"no series is named {name}. It has"
        raise InputError(
            f"{problem} {_listed(chosen or series)}. Choose one as NAME=FILE#SERIES, or in Python "
            "pass that column alone."
        )
    if only:
        others = _listed([one for one in series if one is not chosen[0]])
        warn(f"{name} is read from {_listed(chosen)}, and not from {others}.")
    return chosen[0]


def _listed(series: list[Series]) -> str:
    names = [repr(one.names[0]) if one.names else "the price column" for one in series]
    return ", ".join(names[:_NAMES_LISTED]) + and_more(len(names) - _NAMES_LISTED)


class History:
    def __init__(self, files: Mapping[str, list[Series]], warn: Warn) -> None:
        self._series: dict[str, Series] = {}
        self._judged: dict[str, dict[float, str]] = {}
        every = [(label, one) for label, series in files.items() for one in series]
        for label, one in every:
            whole = self._series.setdefault(name_key(one.names[0]), Series(one.names))
            whole.faults |= one.faults
            known = len(whole.faults)
            for day, price in one.prices.items():
                whole.add(day, price, label)
            if len(whole.faults) > known:
                warn(list(whole.faults.values())[known])
        self._own = list(self._series.values())
        short: dict[str, set[str]] = {}
        for _, one in every:
            for name in one.names[1:]:
                short.setdefault(name_key(name), set()).add(name_key(one.names[0]))
        for name, (own, *others) in short.items():
            if not others:
                self._series.setdefault(name, self._series[own])

    def prices(self, underlying: str, days: Floats) -> Floats:
        """NaN where there is none. A fault in what is asked for is an error."""
        series = self._series.get(name_key(underlying), Series([]))
        for day in (*days.tolist(), None) if series.faults and days.size else ():
            if day in series.faults:
                raise InputError(series.faults[day])
        return np.array([series.prices.get(day, math.nan) for day in days.tolist()])

    def pair(self, currencies: set[str]) -> str:
        """The name of their exchange rate's series, either way round, or nothing."""
        return next(
            (n.upper() for n in self._series if {*(currency_pair(n) or ())} == currencies), ""
        )

    def advice(self, underlying: str) -> str:
        """What to do about a fixing that is missing."""
        own = self._series.get(name_key(underlying))
        alike = [s for s in self._own if s is not own and bare(s.names[0]) == bare(underlying)]
        if alike:
            return f"It has {_listed(alike)}, which counts as another name."
        if own or not self._own:
            return "Add it, or if that was a holiday, set the calendar."
        return f"It has only {_listed(self._own)}. To name a series, give {underlying}=FILE."

    def doubts(self, underlying: str, days: Floats) -> list[str]:
        series = self._series.get(name_key(underlying))
        if series is None:
            return []
        # Many schedules share each day, so it is judged once.
        judged = self._judged.setdefault(name := series.names[0], {})
        for day in set(days.tolist()) - judged.keys():
            judged[day] = odd_fixing(name, series.prices, day) if day in series.prices else ""
        return [judged[day] for day in days.tolist() if judged[day]]
