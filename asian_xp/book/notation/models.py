"""The models of stochastic vol and jumps that a market file may name, and their columns."""

from collections.abc import Sequence
from difflib import get_close_matches
from typing import NamedTuple

from ...models import (
    CGMY,
    Heston,
    Jumps,
    KouJumps,
    Levy,
    MertonJumps,
    NormalInverseGaussian,
    VarianceGamma,
)
from .cells import Cell, as_text, bare
from .units import tokens


class Family(NamedTuple):
    model: type[Heston | Levy]
    law: type[Jumps] | None

    @property
    def jump_parameters(self) -> tuple[str, ...]:
        return tuple(self.law._ranges) if self.law else ()

    @property
    def parameters(self) -> tuple[str, ...]:
        return (*self.model._ranges, *self.jump_parameters)

    @property
    def optional(self) -> tuple[str, ...]:
        """Laws with endless small jumps need no Brownian motion beside them."""
        return ("vol",) if self.model is Levy and "intensity" not in self.parameters else ()

    @property
    def greeks(self) -> tuple[str, ...]:
        """Beyond the usual ones, of which vega is that of `vol`."""
        own = [name for name in self.model._ranges if name != "vol"]
        return tuple(f"{n}_delta" for n in (*own, *(f"jumps_{n}" for n in self.jump_parameters)))


MODELS = {
    "heston": Family(Heston, None),
    "bates": Family(Heston, MertonJumps),
    "merton": Family(Levy, MertonJumps),
    "kou": Family(Levy, KouJumps),
    "vg": Family(Levy, VarianceGamma),
    "nig": Family(Levy, NormalInverseGaussian),
    "cgmy": Family(Levy, CGMY),
}
_LONG_NAMES = {"variancegamma": "vg", "normalinversegaussian": "nig"}
SHARED = ("vol", "delta", "correlation")
"""The parameters whose columns mean something else in a row that names no model."""
PARAMETERS = tuple(
    dict.fromkeys(p for f in MODELS.values() for p in f.parameters if p not in SHARED)
)


def model_named(cell: Cell) -> str:
    """Its key in `MODELS`, or nothing."""
    name = bare(as_text(cell))
    return name if name in MODELS else _LONG_NAMES.get(name, "")


def model_like(cell: Cell) -> str:
    """The model that a misspelt or a longer name may mean, or nothing."""
    text = as_text(cell)
    words = bare(text), *tokens(text)
    near = (n for word in words for n in get_close_matches(word, [*MODELS, *_LONG_NAMES], 1, 0.8))
    return model_named(next(near, ""))


def model_columns(headings: Sequence[str], samples: Sequence[Sequence[Cell]]) -> dict[str, int]:
    """Where `model` and the `PARAMETERS` are. Without the other, either is a file's own column."""
    keys = list(map(bare, headings))
    found = {n: keys.index(bare(n)) for n in ("model", *PARAMETERS) if keys.count(bare(n)) == 1}
    if "model" not in found:
        return {}
    if "nu" not in found or "vg" not in map(model_named, samples[found["model"]]):
        # Otherwise `sigma` is a heading for the vol, unless that has its own name.
        found = {name: place for name, place in found.items() if name != "sigma" or "vol" in keys}
    return found if len(found) > 1 else {}
