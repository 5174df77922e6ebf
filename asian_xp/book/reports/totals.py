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
    shocks, mixed = request.shocks, len({currency for *_, currency in sums} - {""}) > 1
    spelling: dict[str, str] = {}
    joined: Sums = {}
    for (shock, name, currency), row in sums.items():
        names = spelling.setdefault(name_key(name), name), _WHOLE_BOOK
        merge(joined, (((shock, own, currency * mixed), row) for own in names))
    width = 4 + len(SUMMED) * request.greeks
    lines = {key[1:] for key in joined if key[1] or len(spelling) > 1} or {(_WHOLE_BOOK, "")}
    ordered = sorted(lines, key=lambda line: (line[0] == _WHOLE_BOOK, line))
    keys = [(shock, *line) for line in ordered for shock in shocks or [Shock()]]
    table = np.array([joined.get(key, np.zeros(width)) for key in keys])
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
        table[[name == _WHOLE_BOOK for _, name, _ in keys], 4:6] = np.nan
    columns |= dict(zip(SUMMED, table[:, 4:].T, strict=False))
    return columns | ({"currency": [currency for *_, currency in keys]} if mixed else {})
