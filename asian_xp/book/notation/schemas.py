"""The columns that each kind of file may have, and the headings that mean them."""

from typing import NamedTuple


class Schema(NamedTuple):
    noun: str
    columns: dict[str, str]
    """Each column's name, and the other headings that always mean it."""
    likely: dict[str, str]
    """Headings that mean a column if none of those is there and their cells fit it, best first.

    A file may have one for its own ends, so it is never an error to have it, or to have it twice.
    """
    needed: tuple[str, ...]
    texts: tuple[str, ...]
    """Columns that hold no numbers."""
    times: tuple[str, ...]
    is_book: bool = False

    def names(self) -> list[str]:
        return list(self.columns | self.likely)


_UNDERLYING = "underlyings ticker symbol commodity asset"
_VOL = "volatility sigma implied_vol implied_volatility"
_RATE = "interest_rate risk_free_rate zero_rate r"
_DIVIDEND = "dividend_yield div div_yield yield foreign_rate"
_WORDS = ("type", "strike_type", "average")
_BARRIER_WORDS = ("barrier_type", "barrier_on", "barrier_watch", "barrier_hit")
_LIKELY_UNDERLYING = "underlier underlying_name underlying_asset index product instrument"
_LIKELY_VOL = "atm_vol imp_vol impl_vol iv"
_WINDOWS = ("fixing", "pricing", "average", "avg", "period")
BASKET_COLUMNS = ("weights", "spots", "vols", "dividends", "correlation")
STRIKE_WINDOW = ("strike_start", "strike_end")
LENIENT_COLUMNS = ("fx", "model", "fixing_weights", *STRIKE_WINDOW)
"""A book may have one for its own ends, so a cell that means nothing here gets only a warning."""
POSITION_COLUMNS = ("quantity", "lots", "lot_size", "side")
SPREADS: dict[str, tuple[str, float | None]] = {
    "risk_reversal": ("risk_reversal", None),
    "butterfly": ("butterfly", None),
    "rr25": ("risk_reversal", 0.25),
    "bf25": ("butterfly", 0.25),
    "rr10": ("risk_reversal", 0.1),
    "bf10": ("butterfly", 0.1),
}
"""Each column of an FX desk's smile: what it holds, and at which delta unless the row says."""

BOOK = Schema(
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
        "period": "",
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
    }
    | dict.fromkeys(BASKET_COLUMNS, ""),
    {
        "type": "p_c call_or_put put_or_call opt_type option right",
        "strike": "strike_px strike_level",
        "expiry": "option_expiry expires exp",
        "average": "avg_type averaging_method average_method averaging",
        "start": "first_fixing first_pricing first_observation averaging_from "
        + " ".join(f"{word}_start" for word in _WINDOWS),
        "end": "last_fixing final_fixing last_pricing last_observation averaging_to "
        + " ".join(f"{word}_end" for word in _WINDOWS),
        "period": "pricing_period averaging_period delivery_period contract_month strip",
        "fixings": "fixing_freq averaging_frequency pricing_frequency frequency averaging",
        "past_average": "avg_to_date average_so_far running_avg realised_avg realized_avg",
        "exercise": "option_style style",
        "calendar": "fixing_calendar pricing_calendar holiday_calendar holidays",
        "side": "side buy_sell b_s buy_or_sell bought_sold long_short l_s direction position "
        "purchase_sale p_s sign pay_receive pay_rec payer_receiver",
        "lots": "lots number_of_lots no_of_lots contracts number_of_contracts no_of_contracts",
        "lot_size": "lot_size contract_size units_per_lot contract_multiplier",
        "quantity": "volume total_volume total_quantity notional_quantity notional_volume units "
        "position size",
        "currency": "currency ccy settlement_currency payment_currency trade_currency "
        "strike_currency strike_ccy curr",
        "fx": "fx fx_pair currency_pair ccy_pair",
        "model": "model",
        "fixing_weights": "fixing_weights",
        "strike_start": "strike_start",
        "strike_end": "strike_end",
        "id": "trade_ref deal_ref trade_number deal_number trade_no deal_no ticket",
    },
    ("type", "expiry"),
    (
        *_WORDS,
        "calendar",
        "underlying",
        "id",
        "side",
        "currency",
        "fx",
        "model",
        "period",
        *_BARRIER_WORDS,
    ),
    ("expiry", "start", "end", "payment", "fixings", "exercise", *STRIKE_WINDOW),
    is_book=True,
)
HISTORY = Schema(
    "fixing history",
    {
        "date": "fixing_date day",
        "underlying": _UNDERLYING,
        "price": "fixing value close settle settlement",
    },
    {
        "date": "observation_date dates trade_date price_date time_period period datetime "
        "timestamp datum time",
        "underlying": f"series series_id {_LIKELY_UNDERLYING} key name",
        "price": "settlement_price settle_price px_settle fixing_price closing_price close_price "
        "close_last obs_value px_last last_price last",
    },
    ("date", "underlying", "price"),
    ("underlying",),
    ("date",),
)
MARKET = Schema(
    "market file",
    {
        "underlying": _UNDERLYING,
        "date": "roll roll_date time",
        "spot": "spot_price",
        "future": "futures forward",
        "rate": _RATE,
        "dividend": _DIVIDEND,
        "vol": _VOL,
        "contract_vol": "contract_volatility",
        "decay": "",
        "cash_dividend": "cash_dividends",
        "with": "",
        "correlation": "",
    },
    {
        "underlying": _LIKELY_UNDERLYING,
        "future": "futures_price future_price forward_price",
        "vol": f"{_LIKELY_VOL} atm",
        "currency": "currency ccy",
        "contract": "contract contract_month contract_code",
        "lot_size": "lot_size contract_size",
        "strike": "strike strike_price",
        "delta": "delta call_delta",
        "risk_reversal": "risk_reversal rr",
        "butterfly": "butterfly bf fly",
    }
    | {
        f"{short}{delta}": " ".join(
            f"{word}{delta} {word}{delta}d {delta}{word} {delta}d_{word}" for word in words.split()
        )
        for delta in (25, 10)
        for short, words in (("rr", "rr risk_reversal"), ("bf", "bf fly butterfly"))
    },
    ("underlying",),
    ("underlying", "with", "currency", "contract", "model"),
    ("date",),
)


def book_schema(with_market: bool, with_premium: bool = False) -> Schema:
    """A book's `IV` must not override a market file, and `Product` is a name only to match one."""
    more = {"underlying": _LIKELY_UNDERLYING} if with_market else {"vol": _LIKELY_VOL}
    own = {"premium": "unit_premium option_premium"} if with_premium else {}
    return BOOK._replace(columns=BOOK.columns | own, likely=BOOK.likely | more)


def quotes_schema() -> Schema:
    """A book of quotes. None is a basket, so `weights` are those of the fit."""
    book = book_schema(with_market=False, with_premium=True)
    columns = {name: words for name, words in book.columns.items() if name not in BASKET_COLUMNS}
    more = {"underlying": _LIKELY_UNDERLYING, "premium": "price mid"}
    return book._replace(columns=columns | {"weight": "weights"}, likely=book.likely | more)
