"""The last trading days of the main energy futures. docs/calendars.md gives the evidence."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from ..errors import InputError
from ._names import _key
from ._rules import business_days

KNOWN = "WTI, Brent, Henry Hub, heating oil, RBOB and ICE gasoil"


class Product(NamedTuple):
    """A futures product whose expiry rule is known."""

    title: str
    lot_size: float
    """Units in one contract."""
    unit: str
    root: str
    """The exchange's own symbol."""


@functools.lru_cache(maxsize=1024)
def product_named(name: str) -> Product | None:
    """The product that an underlying's name means, unless it could mean another.

    >>> product_named("Brent crude").title, product_named("Dated Brent")
    ('ICE Brent', None)
    """
    # Yahoo's suffix goes before the punctuation does, since CLF is a share.
    key = _key(re.sub(r"(?i)=\s*F\b", "", name))
    for product, terms in _TERMS.items():
        roots = "|".join(root for root in terms.roots.split() if root not in _ONLY_IN_TICKERS)
        root = f"({roots})(C?1)?"  # CL1 and CLc1 are the front month.
        words = f"{terms.words}|FUTURES?|COMDTY"
        rest = f"({terms.names}|{words})*"
        if re.fullmatch(f"({words})*({root}|({terms.names}){rest}({root})?){rest}", key):
            return product
    return None


def product_of_root(root: str) -> Product | None:
    """The product of a ticker's root, such as the B of BM7."""
    key = root.strip().upper()
    return next((product for product, terms in _TERMS.items() if key in terms.roots.split()), None)


@functools.lru_cache(maxsize=4096)
def last_trading_day(product: Product, month: np.datetime64) -> np.datetime64:
    """The last day on which the contract for delivery in `month` trades.

    >>> print(last_trading_day(product_named("WTI"), np.datetime64("2027-07")))
    2027-06-22
    """
    terms = _TERMS[product]
    if not np.datetime64(terms.first) <= month <= np.datetime64(_LAST):
        raise InputError(
            f"the expiry of {product.title} is known for the contracts from {terms.first} to "
            f"{_LAST}, and not for {month}. Give a date instead."
        )
    listed = _EXCEPTIONS.get((product.root, str(month)))
    return np.datetime64(listed) if listed else terms.rule(month)


# The rules. ICE settles on most of England's bank holidays, but does not count them towards an
# expiry, so its rules use London's calendar and not its own.

_MONTH = np.timedelta64(1, "M")


def _day(number: int, month: np.datetime64) -> np.datetime64:
    return np.datetime64(f"{month}-{number:02}")


def _before(
    count: int, day: np.datetime64, calendar: str, roll: Literal["forward", "backward"] = "forward"
) -> np.datetime64:
    """Business days before `day`. If it is shut, "backward" counts from the last open day."""
    return np.busday_offset(day, -count, roll, busdaycal=business_days(calendar, day, day))


def _wti(month: np.datetime64) -> np.datetime64:
    return _before(3, _day(25, month - _MONTH), "NYMEX", "backward")


def _henry_hub(month: np.datetime64) -> np.datetime64:
    return _before(3, _day(1, month), "NYMEX")


def _refined(month: np.datetime64) -> np.datetime64:
    return _before(1, _day(1, month), "NYMEX")


def _brent(month: np.datetime64) -> np.datetime64:
    if month < np.datetime64("2016-03"):
        return _before(1, _day(1, month) - np.timedelta64(15, "D"), "London", "backward")
    # The business days before Christmas and New Year's Day are barred. Only the second can end a
    # month, and the step back from it never reaches the first.
    return _before(2 if str(month).endswith("-02") else 1, _day(1, month - _MONTH), "London")


def _gasoil(month: np.datetime64) -> np.datetime64:
    return _before(2, _day(14, month), "London")


# Published dates that the rules miss, from the R package RTL. In each, NYMEX counted a day beside
# Thanksgiving, Christmas or New Year's Day otherwise than its settlement calendar does.
_EXCEPTIONS = {
    ("CL", "2007-12"): "2007-11-16",
    ("CL", "2008-01"): "2007-12-18",
    ("CL", "2011-12"): "2011-11-18",
    ("CL", "2012-12"): "2012-11-16",
    ("NG", "2003-12"): "2003-11-25",
    ("NG", "2008-12"): "2008-11-24",
    ("NG", "2009-12"): "2009-11-24",
    ("NG", "2010-12"): "2010-11-24",
    ("NG", "2011-01"): "2010-12-28",
}


class _Terms(NamedTuple):
    rule: Callable[[np.datetime64], np.datetime64]
    roots: str
    names: str
    """A pattern of the names that are enough alone."""
    words: str
    """A pattern of the words that may go with a name or a root."""
    first: str = "2003-02"
    """The first contract that was checked against a published date."""


_LAST = "2100-12"  # The calendars end here.
_ONLY_IN_TICKERS = ("B", "G", "GAS")
_NYMEX = "NYMEX|CME|GLOBEX"
_ICE = "ICE|ICEFUTURESEUROPE|IFEU|IPE"
_TERMS = {
    Product("NYMEX WTI", 1000.0, "barrels", "CL"): _Terms(
        _wti,
        roots="CL",
        names="WTI|WESTTEXASINTERMEDIATE|NYMEX(LIGHTSWEET)?CRUDE",
        words=f"{_NYMEX}|LIGHTSWEET|CRUDE|OIL",
    ),
    Product("ICE Brent", 1000.0, "barrels", "B"): _Terms(
        _brent, roots="B BRN CO LCO", names="BRENT", words=f"{_ICE}|CRUDE|OIL"
    ),
    Product("NYMEX Henry Hub", 10000.0, "MMBtu", "NG"): _Terms(
        _henry_hub,
        roots="NG",
        names="HENRYHUB|HH|NYMEXNAT(URAL)?GAS",
        words=f"{_NYMEX}|NAT|NATURAL|GAS",
    ),
    Product("NYMEX heating oil", 42000.0, "gallons", "HO"): _Terms(
        _refined, roots="HO", names="HEATINGOIL|ULSD", words=f"{_NYMEX}|(NY|NEWYORK)HARBOU?R|NYH?"
    ),
    Product("NYMEX RBOB", 42000.0, "gallons", "RB"): _Terms(
        _refined, roots="RB XB", names="RBOB", words=f"{_NYMEX}|GASOLINE", first="2006-01"
    ),
    Product("ICE gasoil", 100.0, "tonnes", "G"): _Terms(
        _gasoil, roots="G GAS LGO QS", names="GASOIL|LSGO", words=f"{_ICE}|LOWSUL(PH|F)UR|LS"
    ),
}
