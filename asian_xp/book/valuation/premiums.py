"""The one vol at which each trade is worth its `premium`."""

import itertools
import math
from dataclasses import replace
from typing import cast

import numpy as np

import asian_xp_backends
from asian_xp_backends import Backend

from ..._batches import Batch
from ..._solving import Calculation, Method
from ..._solving.vol_search import search_for_vol
from ...errors import held_warnings
from ...implied import (
    EXPLANATIONS,
    MOST_VARIANCE,
    Reason,
    at_vol,
    ceilings,
    implied_vol,
    with_flat_vol,
)
from ...models import Model
from ..notation.cells import Floats, Ints
from ..trades.market_data import plain_model_of
from ..trades.models import modelled_rows
from ..trades.partition import Partition
from .batching import Shock
from .pricing import PricingRequest, prepared_batches

_PER_UNIT = ". It must be the price of one unit, with no sign for the side."


def implied_vols(book: Partition, request: PricingRequest, backend: Backend) -> Floats:
    """For each row, with NaN where there is none. A row that has no vol of its own takes it."""
    premium, vols = book.numbers["premium"], np.full(book.size, math.nan)
    wanted = ~np.isnan(premium) & ~book.linear
    several = book.flags(book.baskets) | book.flags(book.conversions) | (book.provisions > 0)
    text = "a basket, fx, a barrier or early exercise gives no implied_vol"
    book.note(wanted & several, text)
    book.fault(book.flags(book.no_vol) & several, f"vol is blank, and {text}.")

    def flat(rows: Ints, model: Model) -> Model:
        return with_flat_vol(plain_model_of(book, rows) if book.models.at(rows[0]) else model, 0.0)

    strips, reasons = [], np.zeros(book.size, int)
    alone = np.bincount(book.owners)[book.owners] == 1
    # A method that was chosen for stochastic vol or jumps may not price on a flat vol.
    parts = (request, ~modelled_rows(book)), (replace(request, method=None), modelled_rows(book))
    for own, (asked, part) in itertools.product((alone, ~alone), parts):
        given = book, asked, backend, Shock(), wanted & own & part & ~several
        for rows, batch, method in prepared_batches(*given, flat):
            if own is not alone:
                strips.append((rows, batch, method))
                continue
            with book.blaming(rows), held_warnings():
                trade = batch.trade.contract, cast(Model, batch.trade.model), premium[rows]
                found = implied_vol(*trade, method, backend=batch.backend, reasons=True)
                vols[rows], reasons[rows] = map(batch.backend.to_numpy, found)
    if strips:
        vols[~alone], reasons[~alone] = (x[book.owners][~alone] for x in _of_strips(book, strips))

    for reason, text in EXPLANATIONS.items():
        text += _PER_UNIT if reason in (Reason.TOO_LOW, Reason.TOO_HIGH) else "."
        for row in np.flatnonzero((reasons == reason) & book.good()).tolist():
            (book.problems if row in book.no_vol else book.misses)[row] = f"premium {text}"
    for row in book.no_vol - book.problems.keys():
        book.numbers["vol"][row] = vols[row]
        if row in book.legs:
            book.legs[row] = book.legs[row][0], with_flat_vol(book.legs[row][1], vols[row])
    return vols


def _of_strips(book: Partition, parts: list[tuple[Ints, Batch, Method]]) -> tuple[Floats, Ints]:
    """For each of the book's rows: the vol at which the mean of its months is its premium."""

    def solve(vols: Floats) -> Floats:
        found = np.full((2, book.size), math.nan)
        for rows, batch, method in parts:
            backend = batch.backend
            with held_warnings(), backend.context():
                vol = backend.asarray(vols[book.owners[rows]], batch.trade.contract.expiry.dtype)
                moved = batch._replace(trade=at_vol(batch.trade, vol, batch_first=True))
                found[:, rows] = list(map(backend.to_numpy, method._run(moved, Calculation())))
        return np.array([book.mean(found[0]), book.mean(np.nan_to_num(found[1]))])

    premium, spot, strike, life = (
        book.mean(book.numbers[name]) for name in ("premium", "spot", "strike", "expiry")
    )
    floor, _ = solve(np.zeros_like(premium))
    unit = np.where(book.mean(book.normal) > 0, 1 + abs(spot) + abs(premium), 1.0)
    most = math.sqrt(MOST_VARIANCE) * unit / np.sqrt(np.fmax(life, 1e-3))
    rounding = 1e-12 * (abs(spot) + abs(premium))
    tops = np.full(book.size, math.nan)
    for rows, batch, _ in parts:
        with batch.backend.context():
            tops[rows] = batch.backend.to_numpy(ceilings(batch))
    ceiling = book.mean(np.where(book.geometric, math.inf, tops))  # its put can be worth more
    going = (premium > floor + rounding) & (premium < ceiling) & (life > 0)
    # Solves are slow at the highest vols, so one of them stands in for a search that ends there.
    if (high := going & (premium > (floor + ceiling) / 2)).any():
        going &= ~high | (premium < solve(np.where(high, most, 0.0))[0])
    host = asian_xp_backends.load("numpy")
    with host.context():
        gain, start = np.nan_to_num(spot - strike), np.where(going, 0.3 * unit, 0.0)
        vols = search_for_vol(host, lambda vols: solve(vols)[0], premium, floor, gain, start, most)
    value, error = solve(vols)
    reasons = np.select(
        [
            premium < floor - rounding,
            premium > ceiling + rounding,
            (life <= 0) | (going & (premium - floor < error)),
            abs(value - premium) > 2 * error + 1e3 * rounding,
        ],
        [Reason.TOO_LOW, Reason.TOO_HIGH, Reason.UNDETERMINED, Reason.OUT_OF_REACH],
        Reason.FOUND,
    )
    return np.where((reasons == Reason.FOUND) & ~np.isnan(value), vols, math.nan), reasons
