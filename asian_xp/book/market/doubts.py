"""Market data that is legal, but more often a slip. It gets a warning, and is used as it is."""

import itertools
import statistics
from collections.abc import Iterable, Iterator, Mapping, Sequence
from difflib import SequenceMatcher
from typing import NamedTuple

from ..notation.cells import Floats, bare
from ..notation.clock import day_text

LARGE_YIELD = 0.15
AS_MONEY = "If that is a sum of money, divide it by spot. If it is a yield, write it with a % sign"
HEADED_AS_MONEY = "dividend is read as a yield, though its heading says that it is money"
SMALL_VOL = 0.02
AS_DECIMAL = "as its heading has a % sign. If the cells are decimals, take the sign out"
_FAR_FUTURE = 5.0
_FAR_SMILE = 1.1
_NEIGHBOURS = 5
_NEAR_DAYS = 200


class MarketRow(NamedTuple):
    where: str
    date: str
    time: float | None
    fields: frozenset[str]


def odd_fixing(name: str, prices: Mapping[float, float], day: float) -> str:
    """A warning if it is zero, or far from its neighbours both by their level and their scatter."""
    price, near = prices[day], [*_beside(prices, day, -1), *_beside(prices, day, 1)]
    usual = statistics.median(near or [price])
    scatter = statistics.median([abs(other - usual) for other in near] or [0.0])
    if price == 0 or abs(price - usual) > max(0.25 * abs(usual), 8 * scatter):
        return (
            f"the fixing of {name} on {day_text(day)} is {price:g}, and those around it are "
            f"near {usual:g}. It is used as it is, so check it"
        )
    return ""


def _beside(prices: Mapping[float, float], day: float, step: int) -> Iterator[float]:
    found = (prices[d] for n in range(1, _NEAR_DAYS) if (d := day + step * n) in prices)
    return itertools.islice(found, _NEIGHBOURS)


def odd_value(field: str, value: float, percent: bool) -> str:
    """For a cell with no % sign. With `percent`, its heading has one."""
    if field == "dividend" and value > LARGE_YIELD and not percent:
        return f"dividend is {value:.0%} a year. {AS_MONEY}."
    small = field in ("vol", "contract_vol") and 0 < value < SMALL_VOL and percent
    return f"{field} is read as {value:.2%}, {AS_DECIMAL}." if small else ""


def odd_futures(name: str, prices: Iterable[float]) -> Iterator[str]:
    for first, second in itertools.pairwise(prices):
        if max(first, second) > _FAR_FUTURE * min(first, second) >= 0:
            yield f"{name} has futures of {first:g} and {second:g} side by side. Check them."


def odd_strikes(name: str, strikes: Floats, prices: Floats) -> Iterator[str]:
    """A row of strikes for each smile, and the prices that the smiles may go with."""
    low, high = strikes[:, :1], strikes[:, -1:]
    near = (low == high) | ((prices < _FAR_SMILE * high) & (_FAR_SMILE * prices > low))
    if not near.any(axis=1).all():
        yield (
            f"{name} has a smile whose strikes are all far from its price. They must be prices in "
            "the same units, and not shares of the forward."
        )


def odd_rows(name: str, rows: Sequence[MarketRow]) -> Iterator[str]:
    live = [row for row in rows if row.time is not None and row.time >= 0]
    futures = [row for row in live if "future" in row.fields]
    if len({row.time for row in futures if "vol" in row.fields}) > 1:
        yield (
            f"{name} has a vol beside each future. They are read as one curve, of the vol of the "
            "fixings up to each date, and not as each contract's own vol, which gives another "
            "price. If the curve is meant, put the vols on rows of their own. If not, rename the "
            "column 'contract_vol'."
        )
    rolls, shapes = {row.time or 0.0 for row in futures}, {row.fields for row in futures}
    for row in live:
        like_one = not row.fields or row.fields | {"future"} in shapes
        if like_one and row.time not in rolls and (row.time or 0.0) < max(rolls, default=0.0):
            yield (
                f"{row.where}: the future of {name} that rolls on {row.date} is blank, so its "
                "fixings take the price of the next one."
            )


def similar_names(
    rows: dict[str, list[MarketRow]], names: Iterable[str]
) -> Iterator[tuple[str, str]]:
    """Pairs of names that may be one, since a slip would quietly take a node off its curve."""
    alike: dict[str, str] = {}
    curves = [name for name, own in rows.items() if name and len({row.time for row in own}) > 1]
    for name in names:
        own = rows.get(name, [])
        if (first := alike.setdefault(bare(name), name)) != name:
            yield first, name
        elif (
            name
            and len(own) == 1
            and (row := own[0]).time is not None
            and len(row.fields - {"contract_vol"}) == 1
        ):
            near = (c for c in curves if c in name or SequenceMatcher(None, c, name).ratio() > 0.6)
            for curve in itertools.islice(near, 1):
                if not any(r.time == row.time and row.fields <= r.fields for r in rows[curve]):
                    yield name, curve
