"""The columns `model`, `fixing_weights` and `fx`, and the currency that each row pays in."""

import contextlib
import re
from collections.abc import Callable

import numpy as np

from ..._fields import check_count
from ...errors import InputError
from ..market.curves import Market
from ..notation.cells import Cell, Flags, Floats, as_text, bare, is_gap, is_number, quote, words
from ..notation.models import model_named
from ..notation.units import currency_code, currency_in, currency_pair
from ..notation.vocabulary import NORMAL_MODELS
from .partition import Categorical, Partition


def parse_terms(book: Partition) -> None:
    models = book.code("model", lambda cell: NORMAL_MODELS.get(bare(as_text(cell))), None)
    book.normal = models.spread(bool, np.bool)
    note_unused(book, "model", _is_no_model, "lognormal or normal")
    book.fixing_weights = book.code("fixing_weights", lambda cell: _weights(book, cell), None)
    note_unused(book, "fixing_weights", lambda cell: not _has_numbers(cell), "a list of numbers")
    book.pairs = book.code("fx", _pairs, [])
    note_unused(book, "fx", lambda cell: not _pairs(cell), "a pair such as EURUSD")


def note_unused(book: Partition, name: str, unknown: Callable[[Cell], bool], wanted: str) -> None:
    """A book may have such a column for its own ends, so its rows are priced without it."""
    if name in book.cells:
        flags = book.code(name, lambda c: not is_gap(c) and unknown(c), False).spread(bool, np.bool)
        word = quote(book.text(name, int(flags.argmax())))
        book.note(flags, f"{name} is not used where it is {word}, and not {wanted}")


def _is_no_model(cell: Cell) -> bool:
    return bare(as_text(cell)) not in NORMAL_MODELS and not model_named(cell)


def _has_numbers(cell: Cell) -> bool:
    return any(map(is_number, words(cell)))


def _weights(book: Partition, cell: Cell) -> Floats | None:
    if not _has_numbers(cell):
        return None
    check_count("fixing_weights", len(parts := words(re.sub(r"\s+%", "%", as_text(cell)))))
    if all(part.endswith("%") for part in parts):  # weights are scaled to sum to 1
        parts = [part[:-1] for part in parts]
    return np.array([book.locale.number("fixing_weights", part) for part in parts])


def _pairs(cell: Cell) -> list[tuple[str, str]]:
    text = re.sub(r"\s*/\s*|(?<=^\w{3}) (?=\w{3}$)", "/", as_text(cell))
    found = [currency_pair(word) for word in words(text)]
    return [pair for pair in found if pair] if all(found) else []


def weights_for(book: Partition, row: int, count: int) -> Floats:
    """Those of a schedule of `count` fixings, which is 0 for a continuous average."""
    if (weights := book.fixing_weights.at(row)) is None:
        return np.ones(count)
    if weights.size != count:
        has = f"the row has {count} fixings" if count else "a continuous average has no fixings"
        raise InputError(f"fixing_weights has {weights.size} entries, but {has}.")
    if not weights.sum() > 0:
        raise InputError(
            f"fixing_weights sum to {weights.sum():g}, but must sum to more than zero."
        )
    return weights


def find_currencies(book: Partition, market: Market | None) -> None:
    """Set `currency`, and mark the rows that are converted as having legs."""
    name = "currency" if "currency" in book.cells else "strike"

    def stated(cell: Cell) -> str:
        text = "" if is_gap(cell) or name in book.plain else as_text(cell)
        return currency_code(text) if name == "currency" else currency_in(text)

    def quoted(underlying: str) -> str:
        with contextlib.suppress(InputError):
            return market.currency(underlying) if market else ""
        return ""

    none = Categorical([""], np.zeros(book.size, int))
    given = (none if name in book.plain else book.code(name, stated, "")).spread(str, np.object_)
    own = book.underlying.spread(quoted, np.object_)
    mixed = np.zeros(book.size, bool)
    for row, legs in book.baskets.items():
        first, *others = sorted({*map(quoted, legs.names)} - {""}) or [""]
        own[row], mixed[row] = "" if others else first, bool(others)
    converted: Flags = book.pairs.spread(bool, np.bool)
    idle = converted & (given == own) & (own != "")
    book.note(idle, "fx is not used, as the underlying's prices are in the row's currency")
    book.has_legs |= (converted := converted & ~idle)
    foreign = ~converted & (given != own) & (given != "") & (own != "")
    text = "the market's prices are in another currency, but fx is blank, so none is converted"
    book.note(foreign | (mixed & ~converted), text)
    book.currency = np.where(converted | (own == ""), given, own).tolist()
