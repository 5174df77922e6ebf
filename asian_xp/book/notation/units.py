"""Units, in a heading or beside a number. One that would change a number's scale is never known."""

import math
import re
from collections.abc import Sequence

from .schemas import SPREADS

_SIGNS = {"$": "USD", "us$": "USD", "\u20ac": "EUR", "\u00a3": "GBP", "\u00a5": "JPY"}
_SIGNS |= {"euro": "EUR", "euros": "EUR", "dollar": "USD", "dollars": "USD", "rmb": "CNY"}
_CODES = (
    "usd eur gbp jpy chf cad aud nzd cny cnh hkd sgd inr krw myr thb idr brl mxn zar nok sek dkk "
    "pln czk huf try rub aed sar"
)
_MONEY = {*_SIGNS, *_CODES.split()}
_CENTS = {"c", "ct", "cts", "cent", "cents", "usc", "usx", "\u00a2", "p", "pence", "gbx"}
_MEASURES = (
    "bbl barrel mt t ton tonne metric dmt wmt kg lb oz ozt toz troy ounce gal gallon usg bu bushel "
    "mmbtu therm th gj mwh unit share"
)
_PHYSICAL = {word + plural for word in _MEASURES.split() for plural in ("", "s")}
_PER = {"/", "per"}
_PERCENT = {"%", "pct", "percent"}
_YEARLY = {"pa", "p", "a", "annual", "annualised", "annualized", "annum", "year", "yr", "decimal"}
_DATES = {"date", "dates", "dt", "years", "year", "yrs", "yr", "y", "utc", "iso", "/"}
_DATE_PATTERN = re.compile("(dd|mmm?|yy|yyyy)+")
_LOTS = {"lot", "lots", "contract", "contracts"}
_OTHER_SCALES = {"days", "months", "weeks", "bp", "bps", "kbbl", "kb", "kt", "mw", "000", "000s"}
_FLOWS = {"d", "day", "month", "mth", "mo", "bpd", "kbd", "mbbl", "mmbbl", "thousand", "thousands"}

PRICES = (
    "spot",
    "future",
    "strike",
    "barrier",
    "past_average",
    "price",
    "cash_dividend",
    "premium",
)
RATES = ("rate", "vol", "contract_vol", "dividend", "correlation", "delta", *SPREADS)
TIMES = ("expiry", "start", "end", "payment", "date", "strike_start", "strike_end")
# A bare number beyond these is more likely a percentage than a decimal.
PERCENT_ABOVE = {
    "vol": 5.0,
    "contract_vol": 5.0,
    "rate": 1.0,
    "dividend": 1.0,
    "multiplier": math.inf,
    "correlation": 1.0,
    "vol_of_vol": 10.0,
    "sigma": 5.0,
    "theta": 5.0,
} | dict.fromkeys((*SPREADS, "mean", "deviation", "up_chance"), 1.0)


def tokens(text: str) -> list[str]:
    return re.findall(r"us\$|[^\W_]+|[%/$\u20ac\u00a3\u00a5\u00a2]", text.lower())


def is_unit_of(name: str, words: Sequence[str]) -> bool:
    """Whether the column `name` can be in this unit, and be read as it is."""
    unit = set(words) - {"in"}
    if name in PRICES:
        money = _MONEY | _CENTS
        return bool(unit & (money | _PER)) and unit <= money | _PER | _PHYSICAL | {"us"}
    if name in RATES:
        return bool(unit) and unit <= _PERCENT | _YEARLY | _PER
    if name in TIMES:
        return bool(unit) and all(_DATE_PATTERN.fullmatch(word) for word in unit - _DATES)
    if name == "quantity":
        return bool(unit) and unit <= _PHYSICAL
    if name == "lots":
        return bool(unit) and unit <= _LOTS
    return name == "lot_size" and bool(unit) and unit <= _PHYSICAL | _PER | _LOTS


def is_cell_unit_of(name: str, text: str) -> bool:
    """As `is_unit_of`, beside one number, whose neighbours may not be in cents."""
    words = tokens(text)
    return name not in (*RATES, *TIMES) and is_unit_of(name, words) and not _CENTS & set(words)


def is_unit(text: str) -> bool:
    """Whether a cell holds some unit and nothing else."""
    known = _MONEY | _CENTS | _PHYSICAL | _PER | _PERCENT | _YEARLY | _DATES | _LOTS | _OTHER_SCALES
    return all(word in known or _DATE_PATTERN.fullmatch(word) for word in tokens(text))


def is_other_scale(text: str) -> bool:
    """Whether it names thousands, or an amount for each day or month."""
    return bool((_OTHER_SCALES | _FLOWS).intersection(tokens(text)))


def in_percent(heading: str) -> bool:
    return bool(_PERCENT.intersection(tokens(heading)))


def in_physical_units(heading: str) -> bool:
    return bool(_PHYSICAL.intersection(tokens(heading)))


def currency_in(text: str) -> str:
    """The code of the first currency that the text names, or nothing."""
    words = tokens(re.sub(r"\d", " ", text))
    return next((_SIGNS.get(word, word.upper()) for word in words if word in _MONEY), "")


def currency_code(text: str) -> str:
    """What a cell that should name a currency calls it. Pence and cents end in X, as `GBX`."""
    if minor := re.match(r"(GBp|US[cd]|EUc|ZAc)\b", text):
        return f"{minor[0][:2]}X"
    return currency_in(text) or text.upper()


def currency_pair(text: str) -> tuple[str, str] | None:
    """The two codes in `EURUSD` or `EUR/USD`, which is the price of the first in the second."""
    found = re.fullmatch(r"([A-Z]{3})[/_.-]?([A-Z]{3})(=X)?", text.upper())
    known = found and found[1] != found[2] and {found[1].lower(), found[2].lower()} & _MONEY
    return (found[1], found[2]) if found and known else None


def date_order_in(heading: str) -> str | None:
    """What a heading such as `Date (dd/mm/yyyy)` says."""
    found = re.search(r"\b(dd\Wmm|mm\Wdd)\Wyy", heading.lower())
    return ("dmy" if found[1][0] == "d" else "mdy") if found else None
