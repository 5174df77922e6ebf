"""The warning for a column that is not read.

In a market file or a history, every such column gets one. A book may carry any columns of its
own, so it gets one only where the heading or the cells look like a term of the trade.
"""

import difflib
import re
from collections.abc import Sequence

from .cells import Cell, as_text, bare, keyword, month_of, quote
from .headings import rank
from .models import MODELS
from .schemas import BASKET_COLUMNS, HISTORY, LENIENT_COLUMNS, MARKET, SPREADS, Schema
from .units import TIMES, is_other_scale, is_unit_of, tokens
from .vocabulary import fits

# Words of a heading that matter even beside the column that they suggest, as in `Strike 2`.
_TERMS = (
    "strike strikes barrier knock knockout knockin ko ki rebate trigger cap floor collar leverage "
    "gearing participation quanto compo fx spread differential weight weights weighting period "
    "tenor delivery strip month model averaging average avg fixing fixings pricing frequency "
    "notional volume quantity qty lots lot side direction payoff exercise dividend dividends "
    "buy sell buyer seller bought sold receive payer receiver"
)
# Words that suggest a column, where the file lacks it.
_HINTS = {
    "quantity": "notional amount volume qty size position nominal barrels bbl bbls tonnes tons",
    "payment": "settlement settle pay",
    "start": "effective from begin first",
    "end": "termination to last",
    "calendar": "holiday holidays",
    "underlying": "underlier",
    "dividend": "q div carry borrow",
    "vol": "iv volatility",
    "spot": "future futures forward fwd",
    "date": "expiry expiration maturity",
    "future": "settle settlement",
}
_RESULTS = re.compile(
    r"(input_)*(position_)?(strike_delta|dividend_rho|value|delta|gamma|vega|rho|theta|status|"
    + "|".join(name for family in MODELS.values() for name in family.greeks)
    + ")"
)
_OTHER_TERMS = re.compile(
    r"(up|down)\W*(and)?\W*(in|out)|knock\W*(in|out)|swap|future|forward|vanilla|digital|binary|"
    r"collar|straddle|strangle|(call|put) spread|average strike|quanto|"
    r"(q[1-4]|[1-4]q|h[12]|cal)\W*(20)?\d\d|[a-z]{3}\W?\d\d\W+[a-z]{3}\W?\d\d"
)
_ASIAN = {"asian", "apo", "average price", "asian option", "average price option"}
# With one of these, a heading is not the column that its other words suggest.
_ELSE = {"fx", "updated", "update", "modified", "amended", "edited", "seen", "name"}
_NEVER_SUGGESTED = (
    "id",
    "currency",
    "contract_vol",
    "cash_dividend",
    "period",
    "contract",
    "delta",
    *LENIENT_COLUMNS,
    *SPREADS,
)
_MARKET_ONLY = ("contract_vol", "decay", "cash_dividend", "long_variance", "vol_of_vol")
_BY_CELLS = ("side", "type", "exercise", "average", "strike_type", "fixings")


def unused_columns(
    schema: Schema,
    headings: Sequence[str],
    samples: Sequence[Sequence[Cell]],
    places: dict[str, int],
) -> list[str]:
    absent = [name for name in schema.names() if name not in (*places, *_NEVER_SUGGESTED)]
    if schema is not MARKET:
        absent = [name for name in absent if name not in BASKET_COLUMNS]
    found = []
    for place, (heading, cells) in enumerate(zip(headings, samples, strict=True)):
        if place in places.values() or not (cells or heading.strip()):
            continue
        column = repr(heading) if heading.strip() else f"{place + 1}, with no heading,"
        advice = _by_heading(schema, heading, cells, absent)
        if schema.is_book:
            if _RESULTS.fullmatch(heading) or (cells and {*map(keyword, cells)} <= _ASIAN):
                continue
            advice = _as_unit(heading, cells, absent) or _by_cells(cells, absent) or advice
            advice = advice or _as_term(heading, cells, absent)
        if advice or not schema.is_book:
            found.append((column, advice))
    # A statistical office's history has dozens of columns of attributes.
    if schema is HISTORY and len(found) > 1 and not any(advice for _, advice in found):
        return [f"columns {', '.join(column for column, _ in found)} are not used."]
    return [f"column {column} is not used.{advice}" for column, advice in found]


def _by_heading(schema: Schema, heading: str, cells: Sequence[Cell], absent: Sequence[str]) -> str:
    words = tokens(heading)
    if schema.is_book and "_".join(words).removesuffix("s") in _MARKET_ONLY:
        return " It belongs in the market file."
    if schema is MARKET and bare(heading) in ("model", "longvariance", "volofvol", "intensity"):
        return " A model needs one column headed 'model', and one for each of its parameters."
    for name in absent:
        if rank(schema, name, heading) is not None and cells and not fits(name, cells[0]):
            return f" It holds {quote(as_text(cells[0]))}, which cannot be read as {name}."
    near = [name for name in absent if set(_HINTS.get(name, "").split()) & set(words[:1])]
    if _ELSE & set(words) or (near and cells and _is_word(near[0], cells[0])):
        return ""
    # Short names are near too many words: `side` to `id`, and `lots` to `notes`.
    spelt = [n for n in absent if (n in schema.columns or len(n) > 4) and n != "strike_type"]
    near += difflib.get_close_matches("_".join(words), spelt, n=1, cutoff=0.7)
    near += [name for name in absent if name in words]
    if near[:1] == ["quantity"] and is_other_scale(heading):
        return " If it is the position, convert it to the price's units, and rename it 'quantity'."
    if near[:1] == ["spot"] and heading[0] in "fF":
        return " If it means 'spot', rename it, and set dividend equal to rate."
    return f" If it means {near[0]!r}, rename it." if near else ""


def _is_word(name: str, cell: Cell) -> bool:
    """As in `Settlement: Cash`, where a date would be needed."""
    return name in TIMES and as_text(cell).isalpha()


def _mostly(flags: Sequence[object]) -> bool:
    return 2 * sum(map(bool, flags)) > len(flags)


def _as_unit(heading: str, cells: Sequence[Cell], absent: Sequence[str]) -> str:
    if {"unit", "units", "uom"} & set(tokens(heading)) and "quantity" not in absent:
        for text in map(as_text, cells):
            if is_other_scale(text) or ("lot_size" in absent and is_unit_of("lots", tokens(text))):
                return f" It holds {quote(text)}, but each quantity is taken in the price's units."
    return ""


def _by_cells(cells: Sequence[Cell], absent: Sequence[str]) -> str:
    for name in _BY_CELLS:
        # One letter is a term only beside its opposite: `B` is also a book, and a rating.
        words = {keyword(cell) for cell in cells}
        if _mostly([fits(name, c) for c in cells]) and (len(words) > 1 or len(min(words)) > 1):
            advice = f"If it means {name!r}, rename it." if name in absent else "Check it."
            return f" Its cells, such as {quote(as_text(cells[0]))}, look like a term. {advice}"
    return ""


def _as_term(heading: str, cells: Sequence[Cell], absent: Sequence[str]) -> str:
    if "calendar" in absent and bare(heading) in ("exchange", "venue", "market") and cells:
        return "" if "fixings" in absent else " If trades fix on its days, rename it 'calendar'."
    terms = [_OTHER_TERMS.fullmatch(keyword(c)) or month_of(c) is not None for c in cells]
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z\d])", " ", heading)
    if _mostly(terms) or any(_OTHER_TERMS.fullmatch(keyword(cell)) for cell in cells[:1]):
        return f" Its cells, such as {quote(as_text(cells[0]))}, look like a term of the trade."
    if set(_TERMS.split()) & set(tokens(spaced)):
        return " It looks like a term of the trade, and the price leaves it out."
    return ""
