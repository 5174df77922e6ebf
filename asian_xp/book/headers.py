"""The columns that each kind of file may have, and how they are found."""

from __future__ import annotations

import difflib
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from ..errors import InputError

HEADER_WITHIN = 20


class Kind(NamedTuple):
    noun: str
    columns: dict[str, str]
    """Each column's name, and its other names."""
    needed: tuple[str, ...]
    texts: tuple[str, ...]
    """Columns that hold no numbers."""
    times: tuple[str, ...]

    def names(self) -> dict[str, str]:
        """From every heading, made bare, to its column."""
        pairs = self.columns.items()
        return {bare(other): name for name, others in pairs for other in (name, *others.split())}

    def score(self, row: Sequence[Any]) -> int:
        """How much the row looks like this kind's header."""
        names = self.names()
        return len({names[key] for cell in row if (key := bare(str(cell))) in names})


_UNDERLYING = "underlyings ticker symbol commodity asset"
_VOL = "volatility sigma implied_vol implied_volatility"
_RATE = "interest_rate risk_free_rate zero_rate r"
_DIVIDEND = "dividend_yield div div_yield yield foreign_rate"
_BARRIER_WORDS = ("barrier_type", "barrier_on", "barrier_watch", "barrier_hit")
BOOK = Kind(
    "book",
    {
        "type": "call_put put_call option_type cp",
        "spot": "spot_price underlying_price s0 s",
        "rate": _RATE,
        "vol": _VOL,
        "expiry": "maturity expiration expiry_date maturity_date expiration_date time_to_expiry t",
        "strike": "strike_price exercise_price k",
        "strike_type": "",
        "multiplier": "",
        "average": "average_type averaging_type",
        "dividend": _DIVIDEND,
        "start": "start_date averaging_start",
        "end": "end_date averaging_end",
        "payment": "payment_date pay_date",
        "fixings": "fixing_dates fixing_frequency number_of_fixings",
        "past_average": "running_average average_to_date realised_average realized_average",
        "barrier": "barrier_level",
        "barrier_type": "",
        "barrier_on": "",
        "barrier_watch": "barrier_monitoring",
        "barrier_hit": "",
        "exercise": "exercise_style exercise_type exercise_dates",
        "calendar": "",
        "underlying": _UNDERLYING,
        "quantity": "qty",
        "id": "trade_id trade deal_id deal reference ref",
        "weights": "",
        "spots": "",
        "vols": "",
        "dividends": "",
        "correlation": "",
    },
    ("type", "expiry"),
    ("type", "strike_type", "average", "calendar", "underlying", "id", *_BARRIER_WORDS),
    ("expiry", "start", "end", "payment", "fixings", "exercise"),
)
HISTORY = Kind(
    "fixing history",
    {
        "date": "fixing_date day",
        "underlying": _UNDERLYING,
        "price": "fixing value close settle settlement",
    },
    ("date", "underlying", "price"),
    ("underlying",),
    ("date",),
)
MARKET = Kind(
    "market file",
    {
        "underlying": _UNDERLYING,
        "date": "roll roll_date time",
        "spot": "spot_price",
        "future": "futures forward",
        "rate": _RATE,
        "dividend": _DIVIDEND,
        "vol": _VOL,
        "with": "",
        "correlation": "",
    },
    ("underlying",),
    ("underlying", "with"),
    ("date",),
)
BASKET_COLUMNS = ("weights", "spots", "vols", "dividends", "correlation")


def bare(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading.lower())


def locate(header: Sequence[str], kind: Kind, warn: Callable[[str], None]) -> dict[str, int]:
    """Where each known column is. Its own name wins over another."""
    keys, names, places = [bare(heading) for heading in header], kind.names(), {}
    for name in kind.columns:
        if kind is BOOK and name in BASKET_COLUMNS and "weights" not in keys:
            continue
        own = [i for i, key in enumerate(keys) if key == bare(name)]
        found = own or [i for i, key in enumerate(keys) if names.get(key) == name]
        if len(found) == 1 or (found and name == "id"):
            places[name] = found[0]
        elif own:
            raise InputError(f"the header has {name} twice. Rename or remove one.")
        elif found:
            warn(
                f"{' and '.join(repr(header[i]) for i in found)} could each be {name}. Rename one."
            )
    absent = [name for name in kind.columns if name not in (*places, *BASKET_COLUMNS, "id")]
    for place, heading in enumerate(header):
        if place in places.values():
            continue
        parts = re.split(r"[\W_]+", heading.strip().lower())
        near = difflib.get_close_matches("_".join(parts), absent, n=1, cutoff=0.7)
        near += [name for name in absent if name in parts or (parts, name) == (["q"], "dividend")]
        if near:
            warn(f"column {heading!r} is not used. If it means {near[0]!r}, rename it.")
    require(places, kind, kind.needed)
    return places


def require(places: dict[str, int], kind: Kind, names: Sequence[str]) -> None:
    if missing := [name for name in names if name not in places and f"{name}s" not in places]:
        raise InputError(
            f"the header has no {' or '.join(missing)} column, which a {kind.noun} needs."
        )


def no_header(kind: Kind, empty: bool) -> InputError:
    problem = "the file is empty" if empty else "no header row was found"
    needed = (*kind.needed, "spot", "rate", "vol") if kind is BOOK else kind.needed
    return InputError(f"{problem}. A {kind.noun} has the columns {', '.join(needed)}.")
