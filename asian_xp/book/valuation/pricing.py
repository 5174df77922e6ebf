"""Price parsed rows, and keep each row's fault from the others."""

import contextlib
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from asian_xp_backends import Backend

from ..._batches import Batch, Feature, Kind, Trade, on_worker, row_problems
from ..._dispatch import METHODS, OVERFLOW, choose_method
from ..._fields import SAME_TIME
from ..._solving import Calculation, Method
from ..._solving.arbitrage import arbitrages
from ..._solving.greeks import greeks_calculation
from ..._solving.smiles import solve
from ...analytic.forward import Forward
from ...errors import AccuracyWarning, held_warnings, warn
from ...methods import MonteCarlo, Quadrature
from ..market.models import StatedModel
from ..notation.cells import Flags, Floats, Ints
from ..notation.clock import MOST_YEARS, day_text
from ..trades.partition import Partition
from .batching import Adapt, Shock, batches, build

GREEKS = ("delta", "gamma", "vega", "rho", "theta", "dividend_rho", "strike_delta")
BY_ASSET = ("delta", "gamma", "vega")
"""A basket's are lists, in the columns whose names are their plurals."""
_IN_DOUBT = "the price or the Greeks may be less accurate than the error says"
_MISSED = "the price misses the tolerance, so its Greeks may be less accurate"


@dataclass(frozen=True)
class PricingRequest:
    method: Method | None = None
    """None for each row's default."""
    settings: Mapping[str, float | None] = field(default_factory=dict)
    """Given to each method that has them, unless they are None."""
    greeks: bool = False
    shocks: Sequence[Shock] = ()
    """For a ladder."""
    implied_vol: bool = False
    local_vol: bool = False
    model_greeks: Sequence[str] = ()
    """Those in the parameters of the book's models, which `open_book` finds."""
    fitted: StatedModel | None = None
    """If the book holds quotes, a model of the kind that is fitted to them."""

    def __post_init__(self) -> None:
        for method in METHODS.values():  # refuse bad settings before any work
            self.configured(method)

    def greek_names(self) -> tuple[str, ...]:
        return (*GREEKS, *self.model_greeks) if self.greeks else ()

    def method_for(self, trade: Trade) -> Method:
        method = choose_method(self.method, trade)
        sampled = any(self.settings.get(name) is not None for name in ("paths", "seed"))
        if sampled and self.method is None and isinstance(method, Quadrature):
            method = MonteCarlo()
        return self.configured(method)

    def configured(self, method: Method) -> Method:
        given = {k: v for k, v in self.settings.items() if v is not None and k in vars(method)}
        return replace(method, **given)  # type: ignore[type-var]


class Prices(NamedTuple):
    columns: dict[str, Floats]
    """The price, its error and the Greeks of one unit, with NaN where a row has none."""
    by_asset: dict[int, Floats]
    """For each basket's row, `BY_ASSET` by its assets."""


def price_rows(
    book: Partition,
    request: PricingRequest,
    backend: Backend,
    shock: Shock,
    wanted: Flags | bool = True,
    adapt: Adapt | None = None,
) -> Prices:
    """Faults are added to the book's `problems`."""
    names = ("price", "error", *request.greek_names())
    prices = Prices({name: np.full(book.size, np.nan) for name in names}, {})
    lenient = request.method is None and request.settings.get("tolerance") is None
    for rows, batch, method in prepared_batches(book, request, backend, shock, wanted, adapt):
        with book.blaming(rows):
            _solve(book, rows, batch, method, shock, prices, lenient)
    return prices


def prepared_batches(
    book: Partition,
    request: PricingRequest,
    backend: Backend,
    shock: Shock,
    wanted: Flags | bool = True,
    adapt: Adapt | None = None,
) -> Iterator[tuple[Ints, Batch, Method]]:
    """Each batch with its rows and its method. This adds the faults that need no solving."""
    for rows in batches(book, wanted):
        with book.blaming(rows):
            if (rows := _valid(book, rows, shock, adapt)).size:
                batch = on_worker(build(book, rows, shock, backend, adapt=adapt))
                method: Method = Forward(discounted=not book.future[rows[0]])
                method = method if book.linear[rows[0]] else request.method_for(batch.trade)
                with batch.backend.context():
                    for index, text in row_problems(batch, method._checks(batch)).items():
                        book.fault([rows[index]], text)
                    for asset, flags, text in () if any(shock) else arbitrages(batch):
                        name = asset_names(book, int(rows[flags][0]))[asset]
                        book.note(rows[flags], f"the smile of {name} has an arbitrage {text}")
                yield rows, batch, method


def asset_names(book: Partition, row: int) -> list[str]:
    """With those of its exchange rates."""
    own = book.baskets[row].names if row in book.baskets else [book.underlying.at(row)]
    return own + [name for name, _ in book.conversions.get(row, ())]


@contextlib.contextmanager
def noting_warnings(book: Partition, rows: Ints | None, misses: bool = False) -> Iterator[None]:
    """Note the rows that a solve warns of. A missed tolerance is left out, but for `misses`."""
    with held_warnings() as held:
        yield
    for warning in held:
        if not isinstance(warning, AccuracyWarning) or warning._flags is None:
            warn(warning)
        elif warning._missed:
            book.note(rows[warning._flags] if misses and rows is not None else [], _MISSED)
        else:
            warn(warning)
            book.note([] if rows is None else rows[warning._flags], _IN_DOUBT)


def _solve(
    book: Partition,
    rows: Ints,
    batch: Batch,
    method: Method,
    shock: Shock,
    prices: Prices,
    lenient: bool,
) -> None:
    """With `lenient`, nobody asked for a tolerance, so a basket or a local vol may miss it."""
    backend, results, greeks = batch.backend, prices.columns, "delta" in prices.columns
    calculation = greeks_calculation(method, batch.trade) if greeks else Calculation()
    with noting_warnings(book, None if any(shock) else rows), backend.context():
        # Adding zero leaves no negative zero.
        arrays = [backend.to_numpy(array) + 0.0 for array in solve(batch, method, calculation)]
    found = dict(zip(["price", *calculation.names(batch.trade)[1:]], arrays, strict=True))
    book.fault(rows[~np.isfinite(found["price"])], f"the price {OVERFLOW}")
    kept = book.good()[rows]

    local = Feature.LOCAL_VOL in batch.trade.features()
    as_spot = local or book.models.at(rows[0]) is not None
    if greeks and as_spot and book.on_future[rows[0]]:  # its dividend is the rate
        found["rho"], found["dividend_rho"] = found["rho"] + found["dividend_rho"], 0 * found["rho"]
    if greeks and found["delta"].ndim > 1:
        basket = book.baskets.get(first := int(rows[0]))
        count = basket.weights.size if basket else 1
        # The dividend of a future, or of an exchange rate, is an interest rate.
        rates = np.arange(found["delta"].shape[1]) >= count
        if first not in book.legs:
            rates = np.array([book.baskets[row].futures for row in rows.tolist()])
        found["rho"] = found["rho"] + (found["dividend_rho"] * rates).sum(axis=1)
        found["dividend_rho"] = (found["dividend_rho"] * ~rates).sum(axis=1)
        by_asset = np.stack([found.pop(name)[:, :count] for name in BY_ASSET], axis=1)
        if basket:
            prices.by_asset.update(zip(rows[kept].tolist(), by_asset[kept], strict=True))
        else:
            found |= dict(zip(BY_ASSET, by_asset[:, :, 0].T, strict=True))
    for name in results.keys() & found.keys():
        results[name][rows[kept]] = found[name][kept]
    if (tolerance := method._tolerance(batch.trade)) is not None:
        scale = tolerance * abs(book.numbers["spot"][rows]) * (1 + shock.spot)
        missed, text = (
            rows[results["error"][rows] > scale],
            f"the error is above {tolerance:g} of spot",
        )
        if lenient and (local or batch.trade.kind() is Kind.BASKET):
            book.note([] if any(shock) else missed, text)
        else:
            book.fault(missed, f"priced, but {text}.")


def _valid(book: Partition, rows: Ints, shock: Shock, adapt: Adapt | None) -> Ints:
    late = np.nan_to_num(book.numbers["start"][rows]) > book.numbers["end"][rows] + SAME_TIME
    text = "start is after the averaging ends. Start it sooner."
    book.fault(rows[late & (book.even_count[rows] > 0)], text)
    given = ~np.isnan(book.numbers["past_average"][rows])
    for part, with_past in ((rows[given], True), (rows[~given], False)):
        if part.size:
            batch = build(book, part, shock, "numpy", with_past, adapt)
            with batch.backend.context():
                for index, text in row_problems(batch).items():
                    row = int(part[index])
                    over = book.future[row] or (book.months and book.months[row])
                    if (
                        over
                        and text.startswith("past_average is missing")
                        and not book.numbers["expiry"][row]
                    ):
                        text = (
                            "it has expired, and is paid on its fixings. Give them with --history."
                        )
                    name, text = _whose(book, row, text), _in_book_words(text)
                    text = _with_dates(book, row, name or book.underlying.at(row), text)
                    book.fault([row], f"{name}: {text}" if name else text)
    return rows[book.good()[rows]]


def _whose(book: Partition, row: int, text: str) -> str:
    """The name of the basket's asset that a fault in one of its models is about."""
    found, names = re.match(r"models\[(\d+)\]", text), getattr(book.baskets.get(row), "names", [])
    return "".join(names[int(found[1]) :][:1]) if found else ""


def _with_dates(book: Partition, row: int, name: str, text: str) -> str:
    """In place of years, where the files have dates."""
    if (payment := book.written["payment"][row]) > MOST_YEARS:
        text = re.sub(r"^payment is \S+,", f"payment is {day_text(payment)},", text)
    # The roll of a row that is converted may be its exchange rate's.
    rolls = book.contracts.rolls(name) if book.contracts and not book.pairs.at(row) else []
    if rolls and min(rolls) > MOST_YEARS:
        text = re.sub(r"(?<=last roll is )\S+ years away", f"on {day_text(max(rolls))}", text)
    return text


def _in_book_words(text: str) -> str:
    if text.startswith("past_average is missing"):
        return f"{text} Or give dated fixings, and their prices with --history."
    text = re.sub(r"^(legs|models)\[\d+\]\.(averaging\.)?", "", text)
    text = re.sub(r"that legs\[\d+\] needs", "that the contract needs", text)
    text = re.sub(r"^times end at", "forward.times end at", re.sub(r"^prices ", "future ", text))
    text = re.sub(
        r"^forward\.times end at (\S+),", r"the futures' last roll is \1 years away,", text
    )
    text = re.sub(r"^(barrier|exercise)\.(level|times)", r"\1", text)
    return re.sub(r"^times ", "fixings ", re.sub(r"^forward(\.prices)? ", "future ", text))
