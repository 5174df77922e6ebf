"""How much of each trade is held, from its quantity, lots and side."""

import contextlib
import math
import re

import numpy as np

from ...calendars._expiries import product_named
from ...errors import InputError
from ..market.curves import Market
from ..notation.cells import Cell, Flags, Floats, as_text, bare, is_gap, keyword, quote
from ..notation.schemas import POSITION_COLUMNS
from ..notation.units import in_physical_units
from ..notation.vocabulary import PAY_OR_RECEIVE, SIDES
from .partition import Partition

_SIGNS = SIDES | {"p": 1.0, "1": 1.0, "+1": 1.0, "+": 1.0, "-1": -1.0}


def find_positions(book: Partition, market: Market | None) -> None:
    """Set `numbers["position"]`, in units of the underlying, and negative if short."""
    quantity, lots = book.numbers["quantity"], book.numbers["lots"]
    if not book.cells.keys() & POSITION_COLUMNS:
        book.numbers |= {"position": np.ones(book.size), "lot_size": np.full(book.size, math.nan)}
        return
    if "total" in book.headings.get("quantity", "").lower():
        text = "the quantity is a total, so it is shared equally among the strip's months"
        book.note((book.lengths > np.ones(book.size)) & np.isnan(lots) & ~np.isnan(quantity), text)
        quantity = quantity / book.lengths
    size = _lot_sizes(book)
    if (lacking := np.isnan(size) & np.isnan(quantity) & ~np.isnan(lots)).any():
        size = np.where(lacking, _usual_sizes(book, market, lacking), size)
    book.numbers["lot_size"] = size
    counted, sized, both = ~np.isnan(lots), ~np.isnan(size), ~np.isnan(lots + quantity)
    # Beside a count of lots, or in barrels, a quantity is already the whole amount.
    whole = both & (quantity != lots)
    whole |= _in_physical_units(book) & ~np.isnan(quantity) if sized.any() else False
    given = np.where(np.isnan(quantity), lots, quantity)
    position = np.nan_to_num(given, nan=1.0) * np.where(sized & ~whole, size, 1.0)
    text = "quantity is not lots times lot_size, and is used"
    book.note(both & whole & sized & ~np.isclose(abs(quantity), abs(lots) * size), text)
    book.note(
        ~counted & ~whole & (size > 1) & (abs(quantity) >= size),
        "quantity is multiplied by lot_size, but is large enough to be the whole amount. If it is, "
        "take lot_size out; if not, rename it 'lots'",
    )
    text = "size is read as the whole amount. If it is that of one lot, rename it 'lot_size'"
    book.note(both & ~sized & (bare(book.headings.get("quantity", "")) == "size"), text)
    book.note(counted & ~sized & ~both, "lots has no lot_size, so a lot counts as one unit")
    if book.cells.keys() & {"quantity", "lots"}:
        book.note(np.isnan(given), "quantity is blank, so the position is 1")
    book.numbers["position"] = _signed(book, np.where(lots < 0, -abs(position), position))


def _usual_sizes(book: Partition, market: Market | None, lacking: Flags) -> Floats:
    """The market file's. Or else, for a period, a swap or a future, the exchange's."""
    names, product = book.underlying, market.contracts.product if market else product_named
    listed = book.linear | np.not_equal(book.months or "", "")
    sizes = np.full(book.size, math.nan)
    for code in np.unique(names.codes[lacking]).tolist():
        name, rows = names.values[code], lacking & (names.codes == code)
        if market and (size := market.lot_size(name)):
            sizes[rows] = size
        elif own := product(name):
            sizes[rows := rows & listed] = own.lot_size
            text = f"a lot is taken as {own.lot_size:,g} {own.unit}, as for {own.title}"
            book.note(rows, f"lots has no lot_size, so {text}")
    return sizes


def _signed(book: Partition, position: Floats) -> Floats:
    def sign(cell: Cell) -> float:
        return 0.0 if is_gap(cell) else _SIGNS.get(keyword(cell), math.nan)

    signs = book.floats("side", sign)
    if np.nan_to_num(signs).any():
        book.note((signs == 0) & (position > 0), "side is blank, so the trade counts as bought")
    for row in np.flatnonzero(np.isnan(signs) & (position > 0)).tolist():
        book.fault([row], f"side is {quote(book.text('side', row))}, but must be buy or sell.")
    book.note(
        book.code("side", keyword, "").spread(PAY_OR_RECEIVE.__contains__, np.bool),
        "side is read as that of the fixed price or the premium, so pay is buy. If that is meant, "
        "write pay fixed or receive fixed",
    )
    book.note((signs > 0) & (position < 0), "side is buy, but a negative quantity stays short")
    return np.where(signs < 0, -abs(position), position)


def _in_physical_units(book: Partition) -> Flags:
    heading = book.headings.get("quantity", "").lower().replace("units", "")

    def physical(cell: Cell) -> bool:
        return in_physical_units(heading + re.sub(r"^|\d", " ", as_text(cell)))

    return book.code("quantity", physical, False).spread(bool, np.bool)


def _lot_sizes(book: Partition) -> Floats:
    def read(cell: Cell) -> float:
        with contextlib.suppress(InputError):
            if is_gap(cell) or (size := book.locale.number("lot_size", cell)) > 0:
                return math.nan if is_gap(cell) else size
        return 0.0

    sizes = book.floats("lot_size", read)
    if (unknown := sizes == 0).any():
        word = quote(book.text("lot_size", int(unknown.argmax())))
        text = f"lot_size is not used where it is {word}, and not a plain number above 0"
        book.note(unknown, text)
    return np.where(unknown, math.nan, sizes)
