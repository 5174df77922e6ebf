"""Which rows follow the market file's model of stochastic vol or jumps, and which cannot."""

import numpy as np

from ...curves import ForwardCurve
from ..market.curves import Market
from ..market.models import StatedModel
from ..market.values import Fault
from ..notation.cells import Flags, as_text, bare
from ..notation.models import model_named
from ..notation.vocabulary import NORMAL_MODELS
from .partition import Categorical, Exercise, Partition

_INSTEAD = "Or set model to lognormal, to price the row on a vol."


def choose_models(
    book: Partition, market: Market | None, local_vol: bool, fitted: StatedModel | None
) -> None:
    """Set `models`. A model that is being `fitted` serves every row, whose vol is then a quote."""

    def stated(name: str) -> StatedModel | Fault | None:
        return fitted or (market.model(name) if market else None)

    found = Categorical(list(map(stated, book.underlying.values)), book.underlying.codes)
    asked = book.code("model", model_named, "").spread(str, np.str_)
    plain = book.code("model", lambda c: bare(as_text(c)) in NORMAL_MODELS.keys() - {""}, False)
    free = ~book.linear & ~(book.normal if fitted else plain.spread(bool, np.bool))
    single = ~book.flags(book.baskets)
    has = found.spread(bool, np.bool) & single & free
    own_vol = ~np.isnan(book.numbers["vol"]) & (not fitted)
    follows = has & ~own_vol
    book.models = Categorical(
        [None, *(model if isinstance(model, StatedModel) else None for model in found.values)],
        np.where(follows, found.codes + 1, 0),
    )

    text = "model is not used, as a model with parameters must be given in the market file"
    book.note((asked != "") & ~has & ~book.linear, text)
    text = "the row has a vol, so it is priced as lognormal, and not under the market file's model"
    book.note(has & own_vol, text)
    for code in np.unique(found.codes[has]).tolist():
        name, model, rows = book.underlying.values[code], found.values[code], found.codes == code
        if isinstance(model, Fault):
            book.fault(rows & has & (follows | (asked != "")), model.text)
        elif model:
            lead, named = f"{name} follows {model.name}", rows & has & (asked != "") & (not fitted)
            text = f"model names another, but in the market file {lead}. Leave it blank."
            book.fault(named & (asked != model.name), text)
            book.fault(named & own_vol, f"model is {model.name}, which takes no vol from a row.")
            for flags, what in _unsupported(book, market, name, local_vol):
                advice = "" if fitted else f" {_INSTEAD}"
                book.fault(rows & follows & flags, f"{lead}, {what}{advice}")
    if market and market.has_models():
        _refuse_legs(book, market, free & (~single | book.has_legs))


def _unsupported(
    book: Partition, market: Market | None, name: str, local_vol: bool
) -> list[tuple[Flags | bool, str]]:
    fields = market.fields(name) if market else {}
    strip = isinstance(fields.get("spot"), ForwardCurve) & np.isnan(book.numbers["spot"])
    return [
        (local_vol, "which has no local vol. Leave out --local-vol."),
        (book.provisions % len(Exercise) > 0, "under which exercise must be european."),
        (book.has_legs, "which takes no fx or strike_start."),
        (strip, "which takes a spot, or one future with no date or contract, and not a strip."),
        ("cash_dividend" in fields, "which takes no cash_dividend. Give a yield, as dividend."),
    ]


def _refuse_legs(book: Partition, market: Market, rows: Flags) -> None:
    """Several prices move together only if each is lognormal."""
    for row in np.flatnonzero(rows).tolist():
        assets = book.baskets[row].names if row in book.baskets else []
        if assets and (book.text("vols", row) or book.text("vol", row)):
            text = "the row has vols, so it is priced as lognormal, and not under any other model"
            book.note([row] if any(map(market.model, assets)) else [], text)
            assets = []
        pairs = [market.pair(*pair) or "" for pair in book.pairs.at(row) if book.has_legs[row]]
        for name in (name for name in (*assets, *pairs) if market.model(name)):
            text = f"{name} has a model in the market file, which cannot go in a basket or in fx."
            book.fault([row], f"{text} {_INSTEAD}")


def modelled_rows(book: Partition) -> Flags:
    return book.models.codes > 0


def note_idle_vols(book: Partition) -> None:
    """For work that moves the vols, which a law of jumps may not have."""
    idle = book.models.spread(lambda m: m is not None and m.parameters.get("vol") == 0, np.bool)
    text = "vega and vol shocks are in the model's vol, which is 0, and leave its jumps as they are"
    book.note(idle, text)
