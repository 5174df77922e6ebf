"""A contract with its model, and the facts about the pair that decide which methods suit it."""

from __future__ import annotations

from collections.abc import Iterable
from enum import Enum
from typing import NamedTuple, TypeAlias, get_args

from asian_xp_backends import Array, Backend

from .._fields import Leaf, Numbers, Record, leaves, rebuild, record, widen
from ..contracts import (
    Asian,
    Averaging,
    Basket,
    Contract,
    Discrete,
    FloatingStrikeAsian,
    TradedAccount,
)
from ..curves import Curve, LocalVolSurface
from ..models import Black, BlackScholes, LocalVol, MultiBlackScholes, VolFunction
from ..provisions import Barrier, Bermudan
from .breaks import Breaks
from .local_vol import ShiftedLocalVol

BatchModel: TypeAlias = BlackScholes | Black | MultiBlackScholes | ShiftedLocalVol
Dated = Discrete | Bermudan | Curve | LocalVolSurface | Breaks
_DATED = frozenset(get_args(Dated))


class Kind(Enum):
    """Every trade is of one kind. The values are for messages."""

    FIXED = "arithmetic averages with a fixed strike"
    FLOATING = "arithmetic averages with a floating strike"
    GEOMETRIC = "geometric averages"
    BASKET = "baskets"
    ACCOUNT = "options on a traded account"


class Feature(Enum):
    """What takes a trade beyond a sum of lognormals. A method refuses any it does not list."""

    LOCAL_VOL = "local vol"
    BARRIER = "barriers"
    EXERCISE = "early exercise"


@record
class TargetPrice(Record):
    """A price to be matched."""

    price: Numbers


@record
class ValuationTime(Record):
    """A time to stand at, in place of today."""

    time: Numbers


class Trade(NamedTuple):
    """In a `Batch`, fields have the user's shapes. In a tile, they have the batch last.

    The properties are for code that knows that the contract is of that sort.
    """

    contract: Contract
    model: BatchModel
    target: TargetPrice | ValuationTime | None = None

    @property
    def asian(self) -> Asian:
        assert isinstance(self.contract, Asian)
        return self.contract

    @property
    def averaging(self) -> Averaging:
        assert self.contract.averaging is not None
        return self.contract.averaging

    @property
    def fixings(self) -> Discrete:
        assert isinstance(self.contract.averaging, Discrete)
        return self.contract.averaging

    @property
    def barrier(self) -> Barrier:
        assert self.contract.barrier is not None
        return self.contract.barrier

    def fields(self) -> list[Leaf]:
        return [leaf for part in self if part is not None for leaf in leaves(part)]

    def replace_fields(self, values: Iterable[Array]) -> Trade:
        remaining = iter(values)
        return Trade._make([part and rebuild(part, remaining) for part in self])

    def kind(self) -> Kind:
        if isinstance(self.contract, Basket | TradedAccount):
            return Kind.BASKET if isinstance(self.contract, Basket) else Kind.ACCOUNT
        if self.averaging.geometric:
            return Kind.GEOMETRIC
        return Kind.FLOATING if isinstance(self.contract, FloatingStrikeAsian) else Kind.FIXED

    def features(self) -> list[Feature]:
        found = {
            Feature.LOCAL_VOL: isinstance(self.model, (LocalVol, ShiftedLocalVol)),
            Feature.BARRIER: self.contract.barrier is not None,
            Feature.EXERCISE: self.contract.exercise is not None,
        }
        return [feature for feature, present in found.items() if present]

    def has_curves(self) -> bool:
        return any(isinstance(part, Dated) for part in vars(self.model).values())

    def has_vol_function(self) -> bool:
        return isinstance(self.model, ShiftedLocalVol) and isinstance(self.model.local, VolFunction)

    def breaks(self) -> Breaks | None:
        return self.model.breaks if isinstance(self.model, ShiftedLocalVol) else None

    def length(self) -> int:
        """The number of fixings and curve nodes, before tiling."""
        parts = (*vars(self.contract).values(), *vars(self.model).values())
        return sum([part.times.shape[-1] for part in parts if type(part) in _DATED])

    def assets(self) -> int:
        """Before tiling."""
        return self.model.spot.shape[-1] if isinstance(self.model, MultiBlackScholes) else 1

    def size(self) -> int:
        """The number of contracts in a tile."""
        return max(int(field.value.shape[-1]) for field in self.fields())

    def widened(self, backend: Backend) -> Trade:
        """A tile in which no field is shared."""
        size = self.size()
        return self.replace_fields(widen(backend, field.value, size) for field in self.fields())
