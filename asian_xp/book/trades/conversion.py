"""The assets of a row that has legs, and the exchange rates that convert them."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...curves import ForwardCurve, VolSurface
from ...errors import InputError
from ...models import Bachelier, Black, BlackScholes, Correlated, Futures, Model
from ..market.curves import Market
from ..market.values import MarketValue, levels, unless_faulty
from ..notation.units import currency_pair
from .baskets import correlations, no_value, own_values
from .market_data import asset_model, fields_for, plain_model_of
from .partition import Partition


class Asset(NamedTuple):
    name: str
    model: Bachelier | Black | BlackScholes | Futures
    vols: MarketValue | None
    """As the market file has them, if they are used."""
    foreign: str = ""
    """Its currency, if that is not the payoff's."""
    fx: int | None = None
    """The place of the exchange rate that converts it."""


def assets_and_model(book: Partition, market: Market | None, row: int) -> tuple[list[Asset], Model]:
    """This also settles the row's `currency`."""
    if row in book.baskets:
        market = market if all(book.baskets[row].names) else None
        assets, matrix = _basket_assets(book, market, row), correlations(book, market, row)
    else:
        vols = book.curves.at(row).get("vol")
        assets, matrix = (
            [Asset(book.underlying.at(row), plain_model_of(book, row), vols)],
            np.ones((1, 1)),
        )
    home, own = _currencies(book, market, row, assets)
    rates = list(dict.fromkeys(currency for currency in own if currency != home))
    if not rates:
        if row not in book.baskets:
            return assets, assets[0].model
        return assets, Correlated(models=[a.model for a in assets], correlation=matrix)  # type: ignore[misc]
    if book.normal[row]:
        raise InputError("model is normal, which cannot be converted by fx.")
    if market is None:
        raise InputError("fx needs a market file, for the pair's spot, vol and correlation.")

    book.currency[row], rate = home, unless_faulty(market.rate(home))
    if book.text("rate", row):
        rate = float(book.numbers["rate"][row])
    if rate is None:
        raise InputError(
            f"the market file has no rate for {home}. Give one with a blank underlying."
        )
    for place, (asset, currency) in enumerate(zip(assets, own, strict=True)):
        theirs = market.rate(currency)
        theirs = market.fields(asset.name).get("rate") if theirs is None else theirs
        if currency == home:
            theirs = rate
        elif theirs is None:
            raise InputError(f"the market file has no rate for {currency}.")
        else:
            asset = asset._replace(foreign=currency, fx=len(assets) + rates.index(currency))
        assets[place] = asset._replace(model=replace(asset.model, rate=unless_faulty(theirs)))  # type: ignore[arg-type]

    names, signs, models = [a.name for a in assets], [1.0] * len(assets), [a.model for a in assets]
    for currency in rates:
        if (name := market.pair(currency, home)) is None:
            raise InputError(f"the market file has neither {currency}{home} nor {home}{currency}.")
        for field in (field for field in ("rate", "dividend") if market.has(name, field)):
            book.note(
                [row], f"the {field} of {name} is not used, as fx takes the currencies' rates"
            )
        names.append(name)
        signs.append(1.0 if currency_pair(name) == (currency, home) else -1.0)
        foreign = models[own.index(currency)].rate
        models.append(_exchange_rate(market, name, signs[-1], rate, foreign, book.linear[row]))
    book.conversions[row] = list(zip(names, signs, strict=True))[len(assets) :]
    whole = np.eye(len(names))
    whole[: len(assets), : len(assets)] = matrix
    if row not in book.baskets and book.text("correlation", row):  # with the pair as fx has it
        sign = 1.0 if (own[0], home) in book.pairs.at(row) else -1.0
        whole[0, 1] = whole[1, 0] = sign * book.locale.number(
            "correlation", book.cell("correlation", row)
        )
    elif not book.linear[row]:
        for i in range(len(assets), len(names)):
            quoted = [market.correlation(names[i], other) for other in names[:i]]
            whole[i, :i] = whole[:i, i] = signs[i] * np.multiply(signs[:i], quoted)
    return assets, Correlated(models=models, correlation=whole, rate=rate)  # type: ignore[arg-type]


def _basket_assets(book: Partition, market: Market | None, row: int) -> list[Asset]:
    found: list[Asset] = []
    own = {name: own_values(book, row, name) for name in ("spot", "vol", "dividend")}
    for leg, name in enumerate(book.baskets[row].names):
        fields = fields_for(market, name)
        fields |= {field: float(values[leg]) for field, values in own.items() if values is not None}
        if not math.isnan(rate := book.numbers["rate"][row]):
            fields["rate"] = float(rate)
        elif found and (not book.pairs.at(row) or "rate" not in fields):
            fields["rate"] = found[0].model.rate
        for field in ("spot", "vol", "rate"):
            if field not in fields:
                raise no_value(field)
        found.append(Asset(name, asset_model(fields, "future" in fields), fields["vol"]))
    return found


def _currencies(
    book: Partition, market: Market | None, row: int, assets: list[Asset]
) -> tuple[str, list[str]]:
    """The payoff's and each asset's. A pair and one of its currencies give the other."""
    pairs, home = book.pairs.at(row), book.currency[row]
    if not pairs:
        return home, [home] * len(assets)
    own = [market.currency(asset.name) if market else "" for asset in assets]
    if len(assets) == len(pairs) == 1 and (home + own[0]) in pairs[0]:
        other = pairs[0][1 - pairs[0].index(home + own[0])]
        if not own[0]:
            book.note(
                [row], f"{assets[0].name} has no currency, so by fx it is taken to be in {other}"
            )
        home, own = home or other, [own[0] or other]
    if not home:
        raise InputError("fx is given, but currency is blank. Say which currency the trade pays.")
    for asset, currency in zip(assets, own, strict=True):
        if not currency and len(assets) > 1:
            raise InputError(f"fx is given, but the market file has no currency for {asset.name}.")
        if currency != home and not {(currency, home), (home, currency)} & {*pairs}:
            given = " ".join(map("".join, pairs))
            raise InputError(
                f"fx is {given}, which does not turn {currency or asset.name} into {home}."
            )
    return home, own


def _exchange_rate(
    market: Market, name: str, sign: float, home: MarketValue, foreign: object, linear: bool
) -> Black | BlackScholes:
    """The price of the foreign currency. With a `sign` of -1, the file has its inverse."""
    fields = market.fields(name) | ({"vol": 0.0} if linear else {})
    spot, vol = (unless_faulty(fields.get(field)) for field in ("spot", "vol"))
    if spot is None or vol is None:
        raise InputError(f"the market file has no {'spot' if spot is None else 'vol'} for {name}.")
    prices = levels(spot) if isinstance(spot, ForwardCurve) else np.asarray(spot)
    if (prices <= 0).any():
        raise InputError(f"the market file has a price for {name} that is not above zero.")
    spot = (
        replace(spot, prices=prices**sign)
        if isinstance(spot, ForwardCurve)
        else float(prices**sign)
    )
    if isinstance(vol, VolSurface) and sign < 0:
        vol = _inverted(vol)
    given = {"spot": spot, "rate": home, "vol": vol, "dividend": foreign}
    return asset_model(given, "future" in fields)  # type: ignore[return-value]


def _inverted(smile: VolSurface) -> VolSurface:
    """That of the inverse price. It is read only at the forward, which has one delta in both."""
    if smile.deltas is not None:
        return smile
    order = [np.unique(1 / strikes, return_index=True)[1] for strikes in np.asarray(smile.strikes)]
    places = np.array([np.pad(own, (0, smile.vols.shape[1] - own.size), "edge") for own in order])
    strikes, vols = (
        np.take_along_axis(np.asarray(x), places, 1) for x in (smile.strikes, smile.vols)
    )
    return replace(smile, strikes=1 / strikes, vols=vols)
