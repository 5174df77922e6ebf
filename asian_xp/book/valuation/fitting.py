"""Fit a model to each underlying of a book of quotes."""

import itertools
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from asian_xp_backends import Backend

from ...calibration.fit import calibrate
from ...errors import InputError, held_warnings
from ...implied import EXPLANATIONS, Reason, implied_vol, with_flat_vol
from ...models import Model
from ...sensitivities import greeks
from ..market.models import StatedModel
from ..notation.cells import Cell, Floats, Ints, as_text, name_key
from ..notation.models import MODELS
from ..trades.market_data import plain_model_of
from ..trades.partition import Partition
from .batching import Shock, build, fixing_counts
from .pipeline import PartitionResult, PricingContext, conclude, parse_partition
from .pricing import prepared_batches
from .starts import Choices

_LEAST_VEGA = 0.01
"""Of spot times the root of the life. Far from the money, a vol says little of the price."""


class Fit(NamedTuple):
    underlying: str
    model: StatedModel | None
    """None if there could be no fit."""
    status: str
    lines: Ints
    """Of the quotes that were used."""
    misses: Floats
    """The model's prices less the premiums."""
    vol_misses: Floats
    """The same in implied vol, with NaN where either price has none."""
    market: dict[str, float]
    """The spot, rate and dividend, where only the quotes give them."""


@dataclass
class Fitting:
    """The work on a book of quotes, which must be one partition. It fills in `fits`."""

    choices: Choices
    european: bool
    """Whether a quote that says nothing of its average is a plain option."""
    max_evaluations: int
    fits: list[Fit] = field(default_factory=list)

    def __call__(
        self, backend: Backend, context: PricingContext, book: Partition, /
    ) -> PartitionResult:
        _parse_quotes(book, context, self.european)
        for _ in prepared_batches(book, context.request, backend, Shock()):
            pass
        names, none = book.underlying.spread(str, np.str_), np.empty(0)
        for name in dict.fromkeys(filter(None, names[~book.flags(book.others)].tolist())):
            rows = np.flatnonzero((names == name) & book.good() & (book.numbers["weight"] > 0))
            try:
                with held_warnings():
                    self.fits.append(self._fit(backend, context, book, name, rows))
            except InputError as error:
                self.fits.append(Fit(name, None, str(error), rows[:0], none, none, {}))
        return conclude(book, book.good(), {}, {})

    def _fit(
        self, backend: Backend, context: PricingContext, book: Partition, name: str, rows: Ints
    ) -> Fit:
        premiums, vols, weights = _in_both_terms(backend, book, rows)
        kept = book.good()[rows]
        rows, premiums, vols, weights = rows[kept], premiums[kept], vols[kept], weights[kept]
        if np.isnan(vols).all():
            raise InputError("no premium implies a vol, so the quotes cannot settle a model.")
        known = context.market and context.market.model(name)
        start = self.choices.start(known, float(np.nanmedian(vols)))
        free, trade = self.choices.free(start), build(book, rows, Shock(), backend).trade
        if rows.size < len(free):
            raise InputError(
                f"{len(free)} parameters need as many quotes, and it has {rows.size}. Give more, "
                "or hold some parameters with --fix."
            )
        market = trade.affine
        found = calibrate(
            trade.contract,
            start.on(market.spot, market.rate, market.dividend),
            premiums,
            fields=free,
            weights=weights,
            method=context.request.method_for(trade),
            max_evaluations=self.max_evaluations,
            backend=backend,
        )
        jumps = MODELS[start.name].jump_parameters
        values = {n: getattr(found.model.jumps if n in jumps else found.model, n) for n in free}
        model = start._replace(parameters=start.parameters | values)
        try:
            model.checked()
        except InputError as error:
            raise InputError(
                f"the fit ran away: {str(error).partition('. ')[0]}. Hold a parameter with --fix."
            ) from error
        text = found.message.replace("the model that it returned", "the market file that it wrote")
        text = text.replace("fit fewer fields", "hold some parameters with --fix")
        text = text.removeprefix("jumps.").replace(" jumps.", " ")
        status = "ok" if found.converged else f"not converged: {text}"
        vol_misses = _implied(backend, book, rows, premiums + found.residuals)[0] - vols
        lines, own = np.array(book.lines)[book.owners[rows]], _own_market(context, book, name, rows)
        return Fit(name, model, status, lines, found.residuals, vol_misses, own)


def _parse_quotes(book: Partition, context: PricingContext, european: bool) -> None:
    spelling: dict[str, Cell] = {}  # one for each underlying, so that its quotes share a batch
    names = book.cells["underlying"]
    book.cells["underlying"] = [spelling.setdefault(name_key(name), name) for name in names]
    if european:
        given = [book.cells.get(n, ("",) * book.size) for n in ("fixings", "start", "period")]
        book.cells["fixings"] = [
            row[0] if any(map(as_text, row)) else "1" for row in zip(*given, strict=True)
        ]
    parse_partition(book, context)
    numbers = book.numbers

    def weight(cell: Cell) -> float:
        if (value := book.locale.number("weight", cell) if as_text(cell) else 1.0) < 0:
            raise InputError(f"weight is {value:g}, but cannot be negative.")
        return value

    numbers["weight"] = book.floats("weight", weight)
    priced, used = ~np.isnan(numbers["premium"]), numbers["weight"] > 0
    for rows, text in (
        (
            book.underlying.spread(name_key, np.str_) == "",
            "underlying is blank, but a fit needs it.",
        ),
        (book.linear, "a swap or a future says nothing of the model. Quote options."),
        (book.normal, "model is normal, but a quote's vol must be lognormal. Give its premium."),
        (book.provisions > 0, "a quote can have no barrier."),
        (np.bincount(book.owners)[book.owners] > 1, "a quote cannot be a strip. Quote each month."),
        (used & ~priced & ~(numbers["vol"] > 0), "a quote needs a premium, or a vol above zero."),
    ):
        book.fault(rows, text)
    book.note(priced & (numbers["vol"] > 0), "vol is not used, as the quote has a premium")


def _require_alike(book: Partition, rows: Ints) -> None:
    """A fit prices its quotes as one batch."""
    if not rows.size:
        raise InputError("it has no quote that can be used.")
    for kinds, text in (
        (fixing_counts(book) == 0, "continuous averages with fixings"),
        (book.floating, "fixed and floating strikes"),
        (book.geometric, "arithmetic and geometric averages"),
        (book.curves.codes, "the market file's curves with cells of their own"),
    ):
        if (other := kinds[rows] != kinds[rows[0]]).any():
            first, second = (book.lines[book.owners[r]] for r in (rows[0], rows[other][0]))
            raise InputError(
                f"the quotes mix {text}, as in lines {first} and {second}. Fit one kind, and give "
                "the others a weight of 0."
            )


def _flat(backend: Backend, book: Partition, rows: Ints, vol: Any) -> tuple[Any, Model]:
    """The quoted options, and a model with their forwards and a flat vol."""
    contract = build(book, rows, Shock(), backend).trade.contract
    return contract, with_flat_vol(plain_model_of(book, rows), vol)


def _implied(backend: Backend, book: Partition, rows: Ints, prices: Floats) -> list[Floats]:
    """The vols, and the reason for each that is NaN."""
    found = implied_vol(*_flat(backend, book, rows, 0.0), prices, backend=backend, reasons=True)
    return list(map(backend.to_numpy, found))


def _in_both_terms(backend: Backend, book: Partition, rows: Ints) -> tuple[Floats, Floats, Floats]:
    """Each quote's premium, its vol, and its weight. Quotes that are all vols are fitted in vol."""
    _require_alike(book, rows)
    premiums, vols, weights = (book.numbers[name][rows] for name in ("premium", "vol", "weight"))
    if (by_vol := np.isnan(premiums)).any():
        own = rows[by_vol]
        found = greeks(*_flat(backend, book, own, vols[by_vol]), backend=backend)
        premiums[by_vol] = np.maximum(backend.to_numpy(found.value), 0.0)
        if by_vol.all():
            life = np.maximum(book.numbers["expiry"][own], 1e-4)
            least = _LEAST_VEGA * book.numbers["spot"][own] * np.sqrt(life)
            return premiums, vols, weights / np.maximum(backend.to_numpy(found.vega), least)
    vols[~by_vol], reasons = _implied(backend, book, own := rows[~by_vol], premiums[~by_vol])
    for reason in (Reason.TOO_LOW, Reason.TOO_HIGH):
        text = f"premium {EXPLANATIONS[reason]}. It must be the price of one unit."
        book.fault(own[reasons == reason], text)
    return premiums, vols, weights


def _own_market(
    context: PricingContext, book: Partition, name: str, rows: Ints
) -> dict[str, float]:
    known, found = context.market.fields(name) if context.market else {}, {}
    for own in itertools.filterfalse(known.__contains__, ("spot", "rate", "dividend")):
        values = np.nan_to_num(book.numbers[own][rows])
        if np.ptp(values):
            book.note(rows, f"the quotes of {name} differ in {own}, so the market file gets none")
        elif own != "dividend" or (values[0] and "future" not in known):
            found[own] = float(values[0])
    return found
