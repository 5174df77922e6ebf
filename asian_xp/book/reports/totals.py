"""The table of a book's totals, of a ladder, or of the parts of its change, once it is valued."""

from typing import Any, NamedTuple

import numpy as np

from ..files.tables import Column
from ..notation.cells import Flags, Floats, name_key
from ..valuation.batching import Shock
from ..valuation.explain import AMOUNTS
from ..valuation.totals import SUMMED, Sums, merge
from ..valuation.whole_book import BookValuation

_WHOLE_BOOK = "(all)"


class _Totals(NamedTuple):
    keys: list[tuple[Any, ...]]
    """A shock, an underlying and a currency."""
    table: Floats
    """A row for each key. It starts with the trades, and those of them that are left out."""
    base: Floats
    """The same with no shock."""
    wholes: Flags
    """The rows that add up several underlyings."""
    currencies: dict[str, Column]
    """A column of them, if there are several."""


def _totals(valuation: BookValuation, width: int) -> _Totals:
    """Names that differ only in case or spacing are one. Each currency has its own totals."""
    sums, shocks = valuation.sums, valuation.context.request.shocks
    currencies = sorted({currency for *_, currency in sums} - {""})
    if mixed := len(currencies) > 1:
        valuation.warn(
            f"the book mixes currencies ({', '.join(currencies)}). Each has its own totals, and "
            "the one across them is left blank."
        )
    spelling: dict[str, str] = {}
    joined: Sums = {}
    wholes = {(_WHOLE_BOOK, "")}
    for (shock, name, currency), row in sums.items():
        own = [(spelling.setdefault(name_key(name), name), currency * mixed), (_WHOLE_BOOK, "")]
        if mixed and currency:
            own.append((f"(all {currency})", currency))
            wholes.add(own[-1])
        merge(joined, (((shock, *line), row) for line in own))
    parts = {key[1:] for key in joined if key[1] or len(spelling) > 1} - wholes
    keys = [
        (shock, *line) for line in sorted(parts) + sorted(wholes) for shock in shocks or [Shock()]
    ]
    table = np.array([joined.get(key, np.zeros(width)) for key in keys])
    table[[mixed and key[1] == _WHOLE_BOOK for key in keys], 2:] = np.nan
    base = np.array([joined.get((Shock(), *key[1:]), np.zeros(width)) for key in keys])
    several = np.array([key[1:] in wholes and len(spelling) > 1 for key in keys])
    column: dict[str, Column] = {"currency": [currency for *_, currency in keys]} if mixed else {}
    return _Totals(keys, table, base, several, column)


def totals_table(valuation: BookValuation) -> dict[str, Column]:
    """With shocks it is a ladder."""
    request = valuation.context.request
    keys, table, base, wholes, currencies = _totals(valuation, 4 + len(SUMMED) * request.greeks)
    columns: dict[str, Column] = {"underlying": [name for _, name, _ in keys]}
    if request.shocks:
        columns["spot_shock"], columns["vol_shock"] = np.array([key[0] for key in keys]).T
    columns |= {"trades": table[:, 0].astype(int), "unpriced": table[:, 1].astype(int)}
    columns |= {"value": table[:, 2], "error": table[:, 3]}
    if request.shocks:  # a change between different sets of trades would mislead
        columns["change"] = np.where(table[:, 1] == base[:, 1], table[:, 2] - base[:, 2], np.nan)
    table[wholes, 4:6] = np.nan  # deltas and gammas in different units do not add
    return columns | dict(zip(SUMMED, table[:, 4:].T, strict=False)) | currencies


def explained_totals(valuation: BookValuation) -> dict[str, Column]:
    keys, table, _, _, currencies = _totals(valuation, 2 + len(AMOUNTS))
    columns: dict[str, Column] = {"underlying": [name for _, name, _ in keys]}
    columns |= {"trades": table[:, 0].astype(int), "unpriced": table[:, 1].astype(int)}
    return columns | dict(zip(AMOUNTS, table[:, 2:].T, strict=True)) | currencies
