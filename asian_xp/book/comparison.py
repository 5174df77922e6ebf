"""One contract by every method."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

from asian_xp_backends import Backend

from .._methods import METHODS
from ..errors import InputError
from .columns import parse_terms
from .valuation import Request, unused_cells, value_terms


def comparison(
    cells: dict[str, str], backend: Backend, warn: Callable[[str], None]
) -> list[list[str]]:
    """A header, and a row for each method that takes this kind of contract."""

    def attempt(name: str | None) -> tuple[float, float, float, str]:
        terms = parse_terms(list(cells), [list(cells.values())], warn)
        start = time.perf_counter()
        found = value_terms(terms, Request(backend, METHODS.get(name or ""), {}, False))
        seconds = time.perf_counter() - start
        for _, text in unused_cells(terms) if name is None else ():
            warn(f"{text}.")
        return found["price"][0], found["error"][0], seconds, terms.problems.get(0, "")

    best, _, _, fault = attempt(None)
    if math.isnan(best):
        raise InputError(fault)
    rows = [["method", "price", "error", "difference", "ms", "note"]]
    for name in METHODS:
        price, error, seconds, fault = attempt(name)
        if "For this contract, use" in fault:
            continue
        if math.isnan(price):
            rows.append([name, "", "", "", "", fault])
            continue
        seconds = min(seconds, attempt(name)[2])  # the first call may have compiled
        bar = "" if math.isnan(error) else f"{error:.1e}"
        rows.append(
            [name, f"{price:#.9g}", bar, f"{price - best:+.1e}", f"{1e3 * seconds:.1f}", fault]
        )
    return rows
