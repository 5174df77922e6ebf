"""The table of a book's totals, or of a ladder, once it is priced."""

import numpy as np

from ..files.tables import Column
from ..notation.cells import name_key
from ..valuation.batching import Shock
from ..valuation.totals import SUMMED, Sums, merge
from ..valuation.whole_book import BookValuation

_WHOLE_BOOK = "(all)"


def totals_table(valuation: BookValuation) -> dict[str, Column]:
    """With shocks it is a ladder. Names that differ only in case or spacing are one.

    A book in several currencies has totals for each, since they do not add.
    """
    sums, request = valuation.sums, valuation.context.request
    shocks, currencies = request.shocks, sorted({currency for *_, currency in sums} - {""})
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
    width = 4 + len(SUMMED) * request.greeks
    parts = {key[1:] for key in joined if key[1] or len(spelling) > 1} - wholes
    keys = [
        (shock, *line) for line in sorted(parts) + sorted(wholes) for shock in shocks or [Shock()]
    ]
    table = np.array([joined.get(key, np.zeros(width)) for key in keys])
    table[[mixed and key[1] == _WHOLE_BOOK for key in keys], 2:] = np.nan
    columns: dict[str, Column] = {"underlying": [name for _, name, _ in keys]}
    if shocks:
        columns["spot_shock"], columns["vol_shock"] = np.array([key[0] for key in keys]).T
    columns |= {"trades": table[:, 0].astype(int), "unpriced": table[:, 1].astype(int)}
    columns |= {"value": table[:, 2], "error": table[:, 3]}
    if shocks:
        base = np.array([joined.get((Shock(), *key[1:]), np.zeros(width)) for key in keys])
        # A change between different sets of trades would mislead.
        columns["change"] = np.where(table[:, 1] == base[:, 1], table[:, 2] - base[:, 2], np.nan)
    if len(spelling) > 1:  # deltas and gammas in different units do not add
        table[[key[1:] in wholes for key in keys], 4:6] = np.nan
    columns |= dict(zip(SUMMED, table[:, 4:].T, strict=False))
    return columns | ({"currency": [currency for *_, currency in keys]} if mixed else {})
