"""Fill the cells that trades leave blank from the market file, and make an asset's model."""

import functools
import math
from collections.abc import Mapping

import numpy as np

from asian_xp_backends import Array

from ...curves import Curve, ForwardCurve, VolCurve, VolSurface
from ...errors import InputError
from ...models import Bachelier, Black, BlackScholes, Futures, Model
from ..market.curves import Market
from ..market.values import ContractVols, Fault, MarketValue, levels, on_each_future, unless_faulty
from ..notation.cells import Flags, Ints, bare, name_key
from .models import modelled_rows
from .partition import Categorical, Partition

NUMBERS = ("spot", "rate", "vol", "dividend")
_OTHERS = ("decay", "cash_dividend")
_ONE_FACTOR = "a barrier, early exercise or a geometric average"


def apply_market(book: Partition, market: Market | None, local_vol: bool = False) -> None:
    """Fill blank numbers, and set `on_future` and `curves`. Baskets are filled later."""
    numbers, names, single = book.numbers, book.underlying, ~book.flags(book.baskets)
    book.contracts = market.contracts if market else None
    plain = book.geometric | (book.provisions > 0)
    book.fault(book.normal & ~single, "model is normal, but a basket's prices must be lognormal.")
    book.fault(book.normal & plain, f"model is normal, which cannot price {_ONE_FACTOR}.")
    book.fault(book.linear & plain, f"a swap or a future cannot have {_ONE_FACTOR}.")
    text = (
        "a future is on one underlying, with a fixed strike and no fx. For a spread, use two rows."
    )
    book.fault(book.future & (~single | book.has_legs | book.floating), text)
    numbers["vol"] = np.where(book.linear, 0.0, numbers["vol"])
    numbers["vol"][modelled_rows(book) & np.isnan(numbers["vol"])] = 0.0
    if local_vol:  # a strip's smiles then become one factor
        smiled = names.spread(lambda n: _has_smile(fields_for(market, n).get("vol")), np.bool)
        plain &= ~(smiled & np.isnan(numbers["vol"]) & ~book.normal)
    # Rows of one underlying read its market in one of three ways.
    keys = 3 * names.codes + np.where(book.normal, 2, plain)
    _, firsts, codes = np.unique(keys, return_index=True, return_inverse=True)
    given = Categorical(
        [fields_for(market, names.at(r), book.normal[r], plain[r]) for r in firsts.tolist()], codes
    )
    book.on_future = (given.spread(lambda f: "future" in f, np.bool) | book.normal) & single
    book.on_future |= book.future & ~np.isnan(numbers["spot"])
    numbers["rate"] = np.where(book.future & book.on_future, 0.0, numbers["rate"])
    curved, lacking = {}, functools.cache(functools.partial(_lacking, market))
    for name in NUMBERS:
        found = Categorical([fields.get(name) for fields in given.values], codes)
        blank = np.isnan(numbers[name]) & single
        numbers[name] = np.where(blank, found.spread(_level, np.float64), numbers[name])
        curved[name] = blank & found.spread(
            lambda v: isinstance(v, Curve | VolSurface | ContractVols), np.bool
        )
        for row in np.flatnonzero(np.isnan(numbers[name]) & single).tolist():
            if isinstance(value := found.at(row), Fault):
                book.fault([row], value.text)
            elif name == "vol" and not math.isnan(numbers["premium"][row]):
                numbers["vol"][row] = 0.0
                book.no_vol.add(row)
            elif name != "dividend":
                book.fault([row], f"{name} is blank, and {lacking(names.at(row))}.")
    for name in _OTHERS:
        curved[name] = single & given.spread(lambda fields, name=name: name in fields, np.bool)  # type: ignore[misc]
    book.note(curved["decay"] & plain, f"decay is not used for {_ONE_FACTOR}")
    curved["decay"] &= ~plain & ~book.linear
    # A swap has no use for a model, and only the normal one takes a price below zero.
    least = given.spread(lambda fields: _least(fields.get("spot")), np.float64)
    least = np.where(curved["spot"], least, numbers["spot"])
    book.normal |= book.linear & book.on_future & (least <= 0)
    text = f"the underlying has cash dividends, which cannot go with {_ONE_FACTOR}."
    book.fault(curved["cash_dividend"] & plain, text)

    # Rows share a model if they take the same curves of one underlying, or take none.
    keys = np.dot(1 << np.arange(8), [book.on_future, book.normal, *curved.values()])
    keys = np.where(keys > 3, keys + 256 * codes, keys)
    _, firsts, codes = np.unique(keys, return_index=True, return_inverse=True)
    curves = [{n: given.at(row)[n] for n in curved if curved[n][row]} for row in firsts.tolist()]
    book.curves = Categorical(curves, codes)
    if not local_vol:
        text = "a barrier or early exercise has no one strike at which to read the smile."
        advice = "Give --local-vol, or give the row a vol."
        book.fault(smiled_rows(book) & (book.provisions > 0), f"{text} {advice}")


def _lacking(market: Market | None, name: str) -> str:
    if market is None:
        return "there is no market file"
    if not name:
        return "no underlying is given to look up in the market file"
    alike = [own for key, own in market.names.items() if key and bare(key) == bare(name)]
    other = alike and name_key(name) not in market.names
    return f"the market file has none for {name!r}" + (f", but has {alike[0]!r}" if other else "")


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
        usable = not (normal or plain) or (plain and isinstance(own, float | VolSurface))
        fields["vol"] = (
            own if usable else Fault(f"{needs} needs a vol, and {name} has only contract_vol.")
        )
    return fields


def _has_smile(vol: MarketValue | None) -> bool:
    return isinstance(vol, VolSurface) or (isinstance(vol, ContractVols) and bool(vol.kind))


def smiled_rows(book: Partition) -> Flags:
    """Those of one asset whose vols are read from a smile."""
    return book.curves.spread(lambda curves: _has_smile(curves.get("vol")), np.bool)


def _least(prices: MarketValue | None) -> float:
    return float(levels(prices).min()) if isinstance(prices, ForwardCurve) else math.nan


def _level(value: MarketValue | None) -> float:
    """A number that stands in for a curve, where only its presence or its scale matters."""
    if isinstance(value, ForwardCurve):
        return float(levels(value)[0])
    return (
        value if isinstance(value, float) else math.nan if isinstance(value, Fault | None) else 0.0
    )


def model_of(book: Partition, rows: Ints) -> Model:
    """For rows that share their `curves` and their `models`."""
    plain = plain_model_of(book, rows)
    if (stated := book.models.at(rows[0])) is None:
        return plain
    if isinstance(plain, Black):  # one future is a spot that yields the rate
        return stated.on(plain.forward, plain.rate, plain.rate)
    assert isinstance(plain, BlackScholes)
    return stated.on(plain.spot, plain.rate, plain.dividend)


def plain_model_of(book: Partition, rows: Ints | int) -> Bachelier | Black | BlackScholes | Futures:
    """With no stochastic vol or jumps."""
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
        if (vols := futures_vols(vol, spot)) is None:
            raise InputError(
                "decay needs a contract_vol for each future or one vol, and not a curve."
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


def futures_vols(vol: Array, strip: ForwardCurve) -> Array | None:
    """The same as the `vols` of a `Futures`. None if it changes with time, as no future's does."""
    if isinstance(vol, ContractVols):
        return vol.surface or np.nan_to_num(vol.vols)
    if isinstance(vol, VolSurface):
        return on_each_future(vol, np.asarray(strip.times)) if vol.vols.shape[:-1] == (1,) else None
    return None if isinstance(vol, VolCurve) else np.asarray(vol)[..., None]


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
