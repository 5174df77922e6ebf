"""The points of a market file's smiles: by strike, by delta, or as an FX desk quotes them."""

import re
from collections.abc import Mapping

from ...errors import InputError
from ..files.sources import Source
from ..notation.cells import Cell, Percent, Warn, as_text, bare, is_gap, is_unmarked, must_be
from ..notation.schemas import SPREADS
from ..notation.units import in_percent
from .values import Points, Smile

_AT_THE_MONEY = re.compile(r"atm|atmf|dns|at.the.money", re.I)
_DELTA = re.compile(r"(c|p|call|put)?\s*([-+\u2212]?[\d.,]+)\s*%?\s*(?:d|delta|\u03b4)?\s*(\w*)")
_SIDES = {"": 1, "c": 1, "call": 1, "p": -1, "put": -1}


def smile_point(source: Source, cells: Mapping[str, Cell]) -> tuple[str, float] | None:
    """`strike` and its value, or `delta` and that of the call. None if the row's vol is plain."""
    given = {
        name: cell
        for name in ("strike", "delta")
        if not is_gap(cell := cells.get(name, "")) and not _AT_THE_MONEY.fullmatch(as_text(cell))
    }
    if "strike" in given:  # an exchange lists each strike's delta beside it
        if not (strike := source.locale.number("strike", given["strike"])) > 0:
            raise must_be("strike", given["strike"], "above zero")
        if in_percent(source.heading("strike")) or isinstance(given["strike"], Percent):
            raise InputError("strike is a percentage, but must be a price.")
        return "strike", strike
    if "delta" not in given or _spreads(cells).keys() & {"risk_reversal", "butterfly"}:
        return None
    return "delta", round(_delta(source, given["delta"]) % 1, 12)


def _delta(source: Source, cell: Cell) -> float:
    """Negative for a put. 25 and 0.25 are the same, so 1 could be either."""
    text, wanted = (
        as_text(cell).lower(),
        "such as 0.25 or 25C for a call, or -0.25 or 25P for a put",
    )
    found = _DELTA.fullmatch(text)
    if not found or (found[1] and found[3]) or (side := found[1] or found[3]) not in _SIDES:
        raise must_be("delta", cell, wanted)
    value = cell if isinstance(cell, float) else source.locale.number("delta", found[2])
    marked = bool(re.search(r"[%a-z]", text)) and abs(value) == 1
    value = value / 100 if abs(value) > 1 or marked or "%" in text else value
    if not 0 < abs(value) < 1 or (value < 0 and side.startswith("c")):
        raise must_be("delta", cell, wanted)
    return -abs(value) if _SIDES[side] < 0 else value


def _spreads(cells: Mapping[str, Cell]) -> dict[str, Cell]:
    return {name: cells[name] for name in SPREADS if not is_gap(cells.get(name, ""))}


def spread_readings(source: Source) -> str:
    """A warning for headings that are not ours, since desks differ in what they mean by them."""
    own = [name for name in SPREADS if name in source.places]
    theirs = {source.heading(n): n for n in own if not bare(source.heading(n)).startswith(bare(n))}
    if not theirs or len(own) < 2:
        return ""
    return (
        f"the smile is read from {' and '.join(map(repr, theirs))}, by forward delta, with the "
        "risk reversal as the call's vol less the put's, and the butterfly as their mean less "
        f"the vol. If that is meant, rename them {' and '.join(map(repr, theirs.values()))}."
    )


def has_spreads(cells: Mapping[str, Cell]) -> bool:
    return bool(_spreads(cells))


class Quotes:
    """One underlying's points, gathered row by row."""

    def __init__(self) -> None:
        self._smiles: dict[str, dict[float | None, Smile]] = {}
        self._kinds: dict[str, str] = {}
        self._spreads: dict[tuple[float | None, float], dict[str, float]] = {}
        self._headings: dict[tuple[str, float], str] = {}
        self.marked = False
        """Whether a plain vol was written as a percentage."""
        self._unmarked = ""

    def add(self, field: str, when: float | None, point: tuple[str, float], vol: float) -> float:
        """Returns the vol that the point already had, or else this one."""
        if self._kinds.setdefault(field, point[0]) != point[0]:
            raise InputError(f"{field} is given both by strike and by delta. Keep one kind.")
        return self._smiles.setdefault(field, {}).setdefault(when, {}).setdefault(point[1], vol)

    def has_smile(self, field: str) -> bool:
        return field in self._kinds

    def add_spreads(self, source: Source, cells: Mapping[str, Cell], when: float | None) -> None:
        for name, cell in _spreads(cells).items():
            (kind, own), given = SPREADS[name], cells.get("delta", "")
            delta = own or (0.5 if is_gap(given) else round(abs(_delta(source, given)), 12))
            if delta >= 0.5:
                raise InputError(f"{name} needs a delta below 50 beside it, such as 25.")
            percent = in_percent(source.heading(name))
            # Most are below 1%, so under a % sign their size does not make them doubtful.
            shown = cell if isinstance(cell, Percent) else as_text(cell) if percent else cell
            value = source.locale.number(name, shown, percent)
            if value and is_unmarked(cell) and not percent:
                self._unmarked = self._unmarked or f"{name} is {as_text(cell)}"
            self._headings[kind, delta] = source.heading(name)
            earlier = self._spreads.setdefault((when, delta), {}).setdefault(kind, value)
            if earlier != value:
                raise InputError(f"{name} is {value:g}, but was {earlier:g} above. Remove one.")

    def settle(self, field: str, plain: Points, warn: Warn) -> None:
        """Turn the risk reversals and butterflies into points of this field's smiles."""
        for (when, delta), spreads in self._spreads.items():
            where = f"at a delta of {100 * delta:g}"
            if len(spreads) < 2:
                heading = self._headings[next(iter(spreads)), delta]
                warn(f"needs a risk reversal and a butterfly {where}, so {heading!r} is not used.")
                continue
            if self.marked and self._unmarked:
                raise InputError(
                    f"{self._unmarked}, though the vol is a percentage. Give them both a % sign."
                )
            if (middle := plain.get(when)) is None:
                raise InputError(f"the risk reversal {where} needs a {field} with the same date.")
            reversal, butterfly = spreads["risk_reversal"], spreads["butterfly"]
            if max(abs(reversal), abs(butterfly)) > middle:
                raise InputError(
                    f"the risk reversal or the butterfly {where} is larger than the vol. "
                    "For half a point of vol, write 0.5% or 0.005."
                )
            for point, side in (delta, 0.5), (round(1 - delta, 12), -0.5):
                vol = middle + butterfly + side * reversal
                if abs(self.add(field, when, ("delta", point), vol) - vol) > 1e-12:
                    raise InputError(f"the smile {where} is given twice. Remove one.")

    def smiles(
        self, field: str, plain: Points, warn: Warn
    ) -> tuple[str, dict[float | None, Smile]]:
        """Their kind, or nothing, and a smile for each date. A plain vol is that at the money."""
        kind = self._kinds.get(field, "")
        smiles = {when: dict(smile) for when, smile in self._smiles.get(field, {}).items()}
        if kind == "strike" and plain.keys() & smiles.keys():
            warn(f"has a {field} with no strike, which is not used where there is a smile.")
        for when, vol in plain.items():
            if kind == "delta" and smiles.setdefault(when, {}).setdefault(0.5, vol) != vol:
                raise InputError(f"{field} at the money is given twice. Remove one.")
            smiles.setdefault(when, {1.0: vol})
        if negative := [vol for smile in smiles.values() for vol in smile.values() if vol < 0]:
            raise InputError(f"{field} is {negative[0]:g}, but a vol cannot be negative.")
        return kind, smiles
