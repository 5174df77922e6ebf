"""All the work on one part of a book, as a function that can be sent to another process."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from asian_xp_backends import Backend

from .baskets import complete_baskets, find_baskets
from .cells import Cell, Style
from .columns import Clock, Terms, parse_terms
from .history import History
from .market import Market, apply_market
from .provisions import parse_provisions
from .seasoning import apply_schedules
from .totals import SUMMED, Sums, add_up
from .trades import Shock
from .valuation import BY_ASSET, GREEKS, Request, unused_cells, value_terms

TEXT_RESULTS = ("status", *(f"{name}s" for name in BY_ASSET))


class Setting(NamedTuple):
    """What all the parts share."""

    request: Request
    clock: Clock
    history: History | None
    market: Market | None
    style: Style
    percentages: set[str]
    shocks: Sequence[Shock] = ()


class Part(NamedTuple):
    size: int
    cells: dict[str, Sequence[Cell]]
    problems: dict[int, str]


class Priced(NamedTuple):
    results: dict[str, Any]
    problems: dict[int, str]
    notes: list[tuple[Any, str]]
    sums: Sums


def result_names(columns: Any, greeks: bool) -> list[str]:
    """The columns that are added to a book with these known ones."""
    names = ["price", "error", *(GREEKS if greeks else ())]
    names += [f"{name}s" for name in BY_ASSET if greeks and "weights" in columns]
    if "quantity" in columns:
        names += [f"position_{name}" for name in ("value", *(SUMMED if greeks else ()))]
    return [*names, "status"]


def price_part(backend: Backend, setting: Setting, part: Part) -> Priced:
    request, clock, history, market, style, percentages, shocks = setting
    terms = Terms(part.size, part.cells, dict(part.problems))
    parse_terms(terms, style, percentages, clock)
    find_baskets(terms, style)
    parse_provisions(terms, style, clock)
    apply_market(terms, market)
    apply_schedules(terms, clock, history)
    complete_baskets(terms, style, market)

    parsed = dict(terms.problems)
    results = value_terms(terms, request, backend, Shock())
    notes, sums = list(unused_cells(terms)), add_up(terms, results, Shock())
    for shock in dict.fromkeys(shock for shock in shocks if any(shock)):
        moved = dataclasses.replace(terms, problems=dict(parsed))
        sums |= add_up(moved, value_terms(moved, request, backend, shock), shock)
        for row, text in moved.problems.items():
            terms.fault([row], f"with spot {shock.spot:+.4g} and vol {shock.vol:+.4g}, {text}")

    columns: dict[str, Any] = dict(results)
    for name in results.keys() & {f"{name}s" for name in BY_ASSET}:
        lists = results[name]
        columns[name] = ["" if v is None else " ".join(map(repr, v.tolist())) for v in lists]
    quantity = np.nan_to_num(terms.numbers["quantity"], nan=1.0)
    for name in results.keys() & {"price", *SUMMED}:
        columns[f"position_{'value' if name == 'price' else name}"] = quantity * results[name] + 0.0
    columns["status"] = ["ok"] * part.size
    for row, text in terms.problems.items():
        columns["status"][row] = text
    wanted = {name: columns[name] for name in result_names(part.cells, request.greeks)}
    return Priced(wanted, terms.problems, notes, sums)
