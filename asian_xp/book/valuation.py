"""Price parsed rows: batch the alike, and keep each row's fault from the others."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from asian_xp_backends import Backend

from .._batch import Trade, as_batch, sort_fixings
from .._checks import row_problems
from .._dispatch import OVERFLOW
from .._method import Job, Method
from .._methods import METHODS, choose_method
from .._schedules import SAME_TIME
from ..contracts import Continuous, Discrete, FixedStrikeAsian, FloatingStrikeAsian
from ..errors import AccuracyWarning, InputError
from ..models import BlackScholes
from ..sensitivities import GreeksJob
from .columns import Column, Terms

GREEKS = ("delta", "gamma", "vega", "rho", "theta", "dividend_rho", "strike_delta")
_FIXINGS_AT_ONCE = 1 << 23
# Every shape of batch costs JAX a compilation, so rare fixing counts are padded to share one.
_OWN_BATCH = 512


@dataclass(frozen=True)
class Request:
    backend: Backend
    method: Method | None
    """None for each row's default."""
    settings: dict[str, Any]
    """Given to each method that has them, unless they are None."""
    greeks: bool

    def __post_init__(self) -> None:
        for method in METHODS.values():  # refuse bad settings before any work
            self.configured(method)

    def configured(self, method: Any) -> Method:
        given = {k: v for k, v in self.settings.items() if v is not None and hasattr(method, k)}
        adjusted: Method = replace(method, **given)
        return adjusted


def value_terms(terms: Terms, request: Request) -> dict[str, Column]:
    """Result columns, NaN where a row has none. Faults are added to `terms.problems`."""
    job = GreeksJob() if request.greeks else Job()
    columns = ("value", "error", *(GREEKS if request.greeks else ()))
    results = {name: np.full(terms.counts.size, np.nan) for name in columns}
    for rows in _batches(terms):
        rows = _valid(terms, rows)
        if not rows.size:
            continue
        trade = _trade(terms, rows, with_past=True)
        try:
            method = choose_method(request.method, trade)
        except InputError as refusal:
            terms.problems.update(dict.fromkeys(rows.tolist(), str(refusal)))
            continue
        method = request.configured(method)
        batch = sort_fixings(as_batch(trade.contract, trade.model, request.backend))
        with batch.backend.context():
            refused = row_problems(batch, method._checks(batch))
        terms.problems.update({int(rows[index]): text for index, text in refused.items()})
        with warnings.catch_warnings(), batch.backend.context():
            warnings.filterwarnings("ignore", ".* miss the tolerance", AccuracyWarning)  # in status
            found = [batch.backend.to_numpy(a) for a in method._run(batch, job)]
        finite = np.isfinite(found[0])
        finite[list(refused)] = False
        for row in rows[~finite].tolist():
            terms.problems.setdefault(row, f"the price {OVERFLOW}")
        names = job.names(trade) if isinstance(job, GreeksJob) else list(columns)
        for name, column in results.items():
            column[rows[finite]] = found[names.index(name)][finite] + 0.0  # no negative zero
        if (tolerance := getattr(method, "tolerance", None)) is not None:
            for row in rows[results["error"][rows] > tolerance * terms.numbers["spot"][rows]]:
                terms.problems[int(row)] = f"priced, but the error is above {tolerance:g} of spot."
    return {"price": results.pop("value"), **results}


def unused_cells(terms: Terms) -> Iterator[tuple[Column, str]]:
    """Rows with a value that has no effect, which may mean that another is missing."""
    numbers, floating = terms.numbers, terms.flags["strike_type"]
    seasoned = numbers["start"] < -SAME_TIME
    for row, times in terms.schedules.items():
        seasoned[row] = times.min() < -SAME_TIME
    good = np.ones(floating.size, bool)
    good[list(terms.problems)] = False
    for flags, text in (
        (floating & (abs(numbers["strike"]) > 0), "strike is not used, as strike_type is floating"),
        (
            ~floating & (abs(numbers["multiplier"] - 1) > 0),
            "multiplier is not used, as strike_type is fixed",
        ),
        (
            ~seasoned & ~np.isnan(numbers["past_average"]),
            "past_average is not used, as no start or fixing is in the past",
        ),
    ):
        if (flags & good).any():
            yield np.flatnonzero(flags & good), text


def _batches(terms: Terms) -> Iterator[Column]:
    counts = terms.counts
    _, which, sizes = np.unique(counts, return_inverse=True, return_counts=True)
    band = -np.ceil(np.log2(np.maximum(counts, 16)) / 2).astype(int)
    length = np.where((counts == 0) | (sizes[which] >= _OWN_BATCH), counts, band)
    keys = 4 * length + 2 * terms.flags["strike_type"] + terms.flags["average"]
    good = np.ones(counts.size, bool)
    good[list(terms.problems)] = False
    for key in np.unique(keys[good]):
        rows = np.flatnonzero(good & (keys == key))
        size = _FIXINGS_AT_ONCE // max(counts[rows].max(), 1)
        yield from (rows[start : start + size] for start in range(0, rows.size, size))


def _valid(terms: Terms, rows: Column) -> Column:
    given = ~np.isnan(terms.numbers["past_average"][rows])
    start = np.nan_to_num(terms.numbers["start"][rows])
    for row in rows[(terms.counts[rows] > 0) & (start > _end(terms, rows) + SAME_TIME)].tolist():
        if row not in terms.schedules:
            terms.problems[row] = "start is after the averaging ends. Start it sooner."
    for part, with_past in ((rows[given], True), (rows[~given], False)):
        if part.size:
            batch = as_batch(*_trade(terms, part, with_past)[:2], "numpy")
            with batch.backend.context():
                for index, text in row_problems(batch).items():
                    text = f"fixings{text[5:]}" if text.startswith("times ") else text
                    terms.problems.setdefault(int(part[index]), text)
    return rows[~np.isin(rows, list(terms.problems))]


def _end(terms: Terms, rows: Column) -> Column:
    end = terms.numbers["end"][rows]
    return np.where(np.isnan(end), terms.numbers["expiry"][rows], end)


def _trade(terms: Terms, rows: Column, with_past: bool) -> Trade:
    def column(name: str, blank: Any = np.nan) -> Column:
        values = terms.numbers[name][rows]
        return np.where(np.isnan(values), blank, values)

    expiry, start, end = column("expiry"), column("start", 0.0), _end(terms, rows)
    history: dict[str, Any] = {
        "past_average": column("past_average", 1.0) if with_past else None,
        "geometric": bool(terms.flags["average"][rows[0]]),
    }
    averaging: Continuous | Discrete
    if terms.counts[rows[0]] == 0:
        averaging = Continuous(start=start, end=end, **history)
    else:
        averaging = Discrete.evenly(terms.counts[rows], end, np.minimum(start, end), **history)
        for index, row in enumerate(rows.tolist()):
            if (listed := terms.schedules.get(row)) is not None:
                averaging.times[index] = listed.max()
                averaging.times[index, : listed.size] = listed

    shared: dict[str, Any] = {
        "expiry": expiry,
        "call": terms.flags["type"][rows],
        "averaging": averaging,
        "payment": column("payment", expiry),
    }
    model = BlackScholes(
        spot=column("spot"),
        rate=column("rate"),
        vol=column("vol"),
        dividend=column("dividend", 0.0),
    )
    if terms.flags["strike_type"][rows[0]]:
        return Trade(FloatingStrikeAsian(multiplier=column("multiplier", 1.0), **shared), model)
    return Trade(FixedStrikeAsian(strike=column("strike"), **shared), model)
