"""Which heading means which column."""

import functools
import re
from collections.abc import Iterator, Sequence

from ...errors import InputError
from .cells import Cell, Warn, as_text, bare, keyword
from .models import model_columns
from .schemas import BASKET_COLUMNS, MARKET, Schema
from .units import is_unit_of, tokens
from .vocabulary import LINEAR, fits

# A lower rank wins. Likely headings follow these, in their order.
_OWN, _SYNONYM, _OWN_WITH_UNIT, _SYNONYM_WITH_UNIT, _LIKELY = range(5)
# Alone, a notional is as often a sum of money.
_ONLY_WITH_UNIT = {"quantity": "notional amount vol", "lots": "quantity qty volume position size"}
_LONGEST_HEADING = 200


def rank(schema: Schema, name: str, heading: str) -> int | None:
    """How surely a heading means the column `name`, or None if it does not."""
    sure, likely, measured = _spellings(name, schema.columns.get(name), schema.likely.get(name, ""))
    for key, unit, bracketed in _readings(heading):
        if not unit and key in sure:
            return _OWN if key == sure[0] else _SYNONYM
        if unit and not (bracketed if name in schema.texts else _measures(name, unit, bracketed)):
            continue
        if key in sure and len(key) > 1:
            return _OWN_WITH_UNIT if key == sure[0] else _SYNONYM_WITH_UNIT
        if key in (known := (*likely, *measured) if unit else likely):
            return _LIKELY + known.index(key)
    return None


def _measures(name: str, unit: Sequence[str], bracketed: bool) -> bool:
    # `Strike C` and `Strike P` are two legs, and not cents and pence.
    return is_unit_of(name, unit) and (bracketed or len(unit) > 1 or len(unit[0]) > 1)


@functools.cache
def _spellings(name: str, sure: str | None, likely: str) -> tuple[tuple[str, ...], ...]:
    lists = "" if sure is None else f"{name} {sure}", likely, _ONLY_WITH_UNIT.get(name, "")
    return tuple(tuple(map(bare, words.split())) for words in lists)


@functools.lru_cache(maxsize=4096)
def _readings(heading: str) -> list[tuple[str, list[str], bool]]:
    """Each way to cut a heading into a name and a unit, and whether the unit is in brackets."""
    if len(heading) > _LONGEST_HEADING:
        return []
    heading = as_text(heading)
    words, outside = tokens(heading), len(tokens(re.split(r"[(\[]", heading)[0]))
    cuts = range(len(words), 0, -1)
    return [(bare("".join(words[:cut])), words[cut:], cut == outside) for cut in cuts]


def named_in(schema: Schema, row: Sequence[object]) -> set[str]:
    """The columns that a row's cells would mean, if it were the header."""
    cells = [cell for cell in row[:4096] if isinstance(cell, str) and cell]
    return {n for n in schema.names() for cell in cells if rank(schema, n, cell) is not None}


def candidates(
    schema: Schema, name: str, headings: Sequence[str], samples: Sequence[Sequence[Cell]]
) -> Iterator[tuple[int, int]]:
    """The rank and place of each column that could be `name`."""
    for place, heading in enumerate(headings):
        if (found := rank(schema, name, heading)) is None:
            continue
        if found < _LIKELY or any(fits(name, cell) for cell in samples[place]):
            yield found, place
        elif not samples[place] and name not in schema.times:
            yield 2 * _LONGEST_HEADING, place  # empty so far, so any other is better


def best(found: Sequence[tuple[int, int]]) -> list[int]:
    return [place for order, place in found if order == min(found)[0]]


def locate(
    headings: Sequence[str], samples: Sequence[Sequence[Cell]], schema: Schema, warn: Warn
) -> dict[str, int]:
    """Where each known column is. `samples` are the first cells of each that are not blank."""
    places = model_columns(headings, samples) if schema is MARKET else {}
    baskets = not schema.is_book or "weights" in map(bare, headings)
    converts = not baskets and any(rank(schema, "fx", h) is not None for h in headings)
    for name in schema.names():
        if name in BASKET_COLUMNS and not (baskets or (converts and name == "correlation")):
            continue
        found = [
            c for c in candidates(schema, name, headings, samples) if c[1] not in places.values()
        ]
        if name == "type":  # `Type` may be the product, with `P/C` beside it
            kinds = {c: {keyword(x) for x in samples[c[1]] if fits(name, x)} for c in found}
            options = [c for c in found if kinds[c] - LINEAR.keys()]
            found = options or [c for c in found if kinds[c]] or found
        chosen = best(found)
        if len(chosen) == 1 or (chosen and name == "id"):
            places[name] = chosen[0]
        elif chosen and min(found)[0] == _OWN:
            raise InputError(f"the header has {name} twice. Rename or remove one.")
        elif chosen:
            both = " and ".join(repr(headings[place]) for place in chosen)
            warn(f"{both} could each be {name}. Rename one.")
    if "end" in places and not any(rank(schema, "expiry", h) is not None for h in headings):
        places["expiry"] = places.pop("end")
    if (
        "expiry" in places
        and "period" in places
        and rank(schema, "period", headings[places["period"]]) != _OWN
    ):
        del places["period"]  # beside an expiry, `Strip` may be only a label
    return places


def require(places: dict[str, int], schema: Schema, names: Sequence[str], advice: str = "") -> None:
    known = places.keys() | {"expiry" for name in places if name == "period"}
    if missing := [name for name in names if name not in known and f"{name}s" not in known]:
        raise InputError(
            f"the header has no {' or '.join(missing)} column, which a {schema.noun} needs.{advice}"
        )
