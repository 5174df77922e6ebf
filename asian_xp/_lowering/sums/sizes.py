"""How many terms a `DenseSum` has, which is known from the shapes alone."""

from ..._batches import Trade, asset_models
from ...contracts import Averaging, Discrete, FloatingStrikeAsian, MultiLegAsian

MOST_TERMS = 2_048
LEAST_CUTS = 3


def cell_count(fixings: int, futures: int, cuts: int) -> int:
    """A strip is first taken to roll monthly among daily fixings, and from 15 `cuts` at each."""
    rolls = min(max(futures - 1, 0), -(-fixings * cuts**2 // (24 * LEAST_CUTS**2)))
    return max(cuts, rolls + cuts - 1)


def count_terms(trade: Trade, cuts: int) -> int:
    """At most, for a trade that is not yet in tiles."""
    models = list(asset_models(trade.model).values())

    def nodes(averaging: Averaging | None, *assets: int) -> int:
        own = [models[min(asset, len(models) - 1)] for asset in assets]
        curves = [part for m in own for part in (m, *vars(m).values()) if hasattr(part, "times")]
        if isinstance(averaging, Discrete):
            futures = sum(c.times.shape[-1] for c in curves if hasattr(c, "prices"))
            return min(count := averaging.times.shape[-1], 2 * cell_count(count, futures, cuts))
        return 1 if averaging is None else 2 * (cuts + sum(c.times.shape[-1] for c in curves))

    contract = trade.contract
    if not isinstance(contract, MultiLegAsian):
        each = [nodes(contract.averaging, asset) for asset in range(len(models))]
        return sum(each) * trade.assets() // len(models) + isinstance(contract, FloatingStrikeAsian)
    return sum(
        (nodes(leg.averaging, leg.asset) + 1) * (nodes(leg.fx_averaging, leg.fx or 0) + 1)
        if leg.fx_averaging
        else nodes(leg.averaging, leg.asset, *[leg.fx] if leg.fx is not None else [])
        for leg in contract.legs
    )


def cuts_within(trade: Trade, cuts: int, most: int) -> int:
    """`cuts`, or as many as keep the terms to `most`. It is never below `LEAST_CUTS`."""
    while cuts > LEAST_CUTS and count_terms(trade, cuts) > most:
        cuts = max(cuts * 3 // 4, LEAST_CUTS)
    return cuts


def ample_cuts(trade: Trade) -> int:
    """For a method that does not refine. They leave a month's daily fixings as they are."""
    return cuts_within(trade, 16, 512)


def too_many_terms(trade: Trade) -> str | None:
    """A refusal, in words that follow a method's name."""
    if (count := count_terms(trade, LEAST_CUTS)) <= MOST_TERMS:
        return None
    return f"takes up to {MOST_TERMS:,} terms, and this has {count:,} even with its fixings merged"
