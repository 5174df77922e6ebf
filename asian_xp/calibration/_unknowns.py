"""The fields that a fit may move, with their ranges."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from asian_xp_backends import Backend

from .._batches import PRICE_FIELDS, VOL_FIELDS, smiles
from .._fields import (
    ABOVE_ZERO,
    ANY,
    NOT_NEGATIVE,
    Leaf,
    Range,
    leaves,
)
from ..errors import InputError
from ..models import Affine, Bachelier, LocalVol, Model

Floats = NDArray[np.float64]
_RANGES = {
    **dict.fromkeys(PRICE_FIELDS, ABOVE_ZERO),
    **dict.fromkeys((*VOL_FIELDS, "decay"), NOT_NEGATIVE),
    **dict.fromkeys(("rate", "rate.rates", "dividend", "dividend.rates"), ANY),
    "correlation": Range(-1, 1),
}


class Unknown(NamedTuple):
    name: str
    start: Floats
    allowed: Range


def unknowns_of(backend: Backend, model: Model, fields: Sequence[str]) -> list[Unknown]:
    if isinstance(model, LocalVol) or smiles(model):
        raise InputError(
            "calibrate does not fit a surface of vols. Find each quote's vol with implied_vol."
        )
    ranges = _RANGES | (dict.fromkeys(PRICE_FIELDS, ANY) if isinstance(model, Bachelier) else {})
    if isinstance(model, Affine):
        laws = model.jumps._ranges if model.jumps else {}
        ranges |= model._ranges | {f"jumps.{name}": allowed for name, allowed in laws.items()}
    free = {f.name: f for f in leaves(model) if f.name.rpartition("].")[2] in ranges and f.axes < 2}
    names = [fields] if isinstance(fields, str) else fields
    if not (isinstance(names, list | tuple) and names):
        raise InputError(f"fields must be a list of names, from {', '.join(free)}; got {fields!r}.")
    chosen: dict[str, Leaf] = {}
    for name in names:
        own = {n: f for n, f in free.items() if name in (n, n.removeprefix("jumps."))}
        if not (own := own or {n: f for n, f in free.items() if n.startswith(f"{name}.")}):
            raise InputError(
                f"fields has {name!r}, which this {type(model).__name__} cannot fit. "
                f"It has {', '.join(free)}."
            )
        chosen |= own
    found = []
    for name, value, axes in chosen.values():
        start = np.array(backend.to_numpy(backend.asarray(value)), float)
        if start.ndim > axes:
            raise InputError(
                f"{name} has the shape {start.shape}, but a fitted field has one value for all the "
                "quotes. Start it from one number."
            )
        found.append(Unknown(name, start, ranges[name.rpartition("].")[2]]))
    return found
