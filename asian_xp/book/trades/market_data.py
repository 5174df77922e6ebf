"""Fill the cells that trades leave blank from the market file, and make an asset's model."""

import math
from collections.abc import Mapping

import numpy as np

from asian_xp_backends import Array

from ...curves import Curve, ForwardCurve, VolCurve
from ...errors import InputError
from ...models import Bachelier, Black, BlackScholes, Futures
from ..market.curves import Market
from ..market.values import ContractVols, Fault, MarketValue, levels, unless_faulty
from ..notation.cells import Ints
from .partition import Categorical, Partition

NUMBERS = ("spot", "rate", "vol", "dividend")
_OTHERS = ("decay", "cash_dividend")
_ONE_FACTOR = "a barrier, early exercise or a geometric average"


def apply_market(book: Partition, market: Market | None) -> None:
    """Fill blank numbers, and set `on_future` and `curves`. Baskets are filled later."""
    numbers, names, single = book.numbers, book.underlying, ~book.flags(book.baskets)
    plain = book.geometric | (book.provisions > 0)
    book.fault(book.normal & ~single, "model is normal, but a basket's prices must be lognormal.")
    book.fault(book.normal & plain, f"model is normal, which cannot price {_ONE_FACTOR}.")
    # Rows of one underlying read its market in one of three ways.
    keys = 3 * names.codes + np.where(book.normal, 2, plain)
    _, firsts, codes = np.unique(keys, return_index=True, return_inverse=True)
    given = Categorical(
        [fields_for(market, names.at(r), book.normal[r], plain[r]) for r in firsts.tolist()], codes
    )
    book.on_future = (given.spread(lambda f: "future" in f, np.bool) | book.normal) & single
    curved = {}
    for name in NUMBERS:
        found = Categorical([fields.get(name) for fields in given.values], codes)
        blank = np.isnan(numbers[name]) & single
        numbers[name] = np.where(blank, found.spread(_level, np.float64), numbers[name])
        curved[name] = blank & found.spread(lambda v: isinstance(v, Curve | ContractVols), np.bool)
        for row in np.flatnonzero(np.isnan(numbers[name]) & single).tolist():
            if isinstance(value := found.at(row), Fault):
                book.fault([row], value.text)
            elif name != "dividend":
                lacking = f"the market file has none for {names.at(row)!r}"
                reason = lacking if market else "there is no market file"
                book.fault([row], f"{name} is blank, and {reason}.")
    for name in _OTHERS:
        curved[name] = single & given.spread(lambda fields, name=name: name in fields, np.bool)  # type: ignore[misc]
    book.note(curved["decay"] & plain, f"decay is not used for {_ONE_FACTOR}")
    curved["decay"] &= ~plain
    text = f"the underlying has cash dividends, which cannot go with {_ONE_FACTOR}."
    book.fault(curved["cash_dividend"] & plain, text)

    # Rows share a model if they take the same curves of one underlying, or take none.
    keys = np.dot(1 << np.arange(8), [book.on_future, book.normal, *curved.values()])
    keys = np.where(keys > 3, keys + 256 * codes, keys)
    _, firsts, codes = np.unique(keys, return_index=True, return_inverse=True)
    curves = [{n: given.at(row)[n] for n in curved if curved[n][row]} for row in firsts.tolist()]
    book.curves = Categorical(curves, codes)


def fields_for(
    market: Market | None, name: str, normal: bool = False, plain: bool = False
) -> dict[str, MarketValue]:
    """With the vol that suits the trade as `vol`. A `plain` one needs a model of one factor."""
    fields = market.fields(name, normal) if market else {}
    own = fields.pop("contract_vol", None)
    if normal:
        fields = {name: value for name, value in fields.items() if name not in _OTHERS}
    if own is not None and not ((normal or plain) and "vol" in fields):
        needs = "a normal model" if normal else _ONE_FACTOR
        usable = not (normal or plain) or (plain and isinstance(own, float))
        fields["vol"] = (
            own if usable else Fault(f"{needs} needs a vol, and {name} has only contract_vol.")
        )
    return fields


def _level(value: MarketValue | None) -> float:
    """A number that stands in for a curve, where only its presence or its scale matters."""
    if isinstance(value, ForwardCurve):
        return float(levels(value)[0])
    return (
        value if isinstance(value, float) else math.nan if isinstance(value, Fault | None) else 0.0
    )


def model_of(book: Partition, rows: Ints | int) -> Bachelier | Black | BlackScholes | Futures:
    """For rows that share their `curves`."""
    first = int(np.ravel(rows)[0])
    fields = {name: np.nan_to_num(book.numbers[name][rows]) for name in NUMBERS}
    return asset_model(fields | book.curves.at(first), book.on_future[first], book.normal[first])


def asset_model(
    fields: Mapping[str, Array], on_future: bool, normal: bool = False
) -> Bachelier | Black | BlackScholes | Futures:
    """From the market file's fields, or numbers in their place."""
    given: list[Array] = [unless_faulty(fields.get(name)) for name in NUMBERS + _OTHERS]
    spot, rate, vol, dividend, decay, cash = given
    if normal:
        return Bachelier(forward=spot, rate=rate, vol=vol)
    if isinstance(spot, ForwardCurve) and (decay or isinstance(vol, ContractVols)):
        if isinstance(vol, VolCurve):
            raise InputError(
                "decay needs a contract_vol for each future or one vol, and not a curve."
            )
        vols = (
            np.nan_to_num(vol.vols) if isinstance(vol, ContractVols) else np.asarray(vol)[..., None]
        )
        return Futures(
            times=spot.times, prices=spot.prices, vols=vols, rate=rate, decay=decay or 0.0
        )
    if isinstance(vol, ContractVols):
        raise InputError("spot is given, so contract_vol has no futures to go with. Give vol too.")
    if on_future:
        return Black(forward=spot, rate=rate, vol=vol)
    dividend = 0.0 if dividend is None else dividend
    return BlackScholes(spot=spot, rate=rate, vol=vol, dividend=dividend, cash_dividends=cash)


def require_contract_vols(book: Partition) -> None:
    gaps = book.curves.spread(
        lambda c: isinstance(v := c.get("vol"), ContractVols) and np.isnan(v.vols).any(), np.bool
    )
    for row in np.flatnonzero(gaps & book.good() & ~book.has_legs).tolist():
        first, last = unknown_span(book, row)
        with book.blaming([row]):
            if isinstance(vols := book.curves.at(row)["vol"], ContractVols) and last > 0:
                vols.require(first, book.numbers["expiry"][row] if book.floating[row] else last)


def unknown_span(book: Partition, row: int, averaged: bool = True) -> tuple[float, float]:
    """The first and last times whose prices are still unknown."""
    expiry, start, end = (book.numbers[name][row] for name in ("expiry", "start", "end"))
    if (times := book.times.at(row)) is not None:
        last = max(times.max(), 0.0)
        return times[times >= 0].min(initial=last), last
    last = max(end if averaged else expiry, 0.0)
    return (float(np.fmax(start, 0.0)) if averaged else last), last
