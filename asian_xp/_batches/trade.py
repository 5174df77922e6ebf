"""A contract with its model, and the facts about the pair that decide which methods suit it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from enum import Enum
from typing import NamedTuple, TypeAlias, TypeVar, get_args

from asian_xp_backends import Array, Backend

from .._fields import Leaf, Numbers, NumbersOr, Record, leaves, rebuild, record, widen
from ..contracts import (
    Asian,
    Averaging,
    Basket,
    Contract,
    Discrete,
    FloatingStrikeAsian,
    MultiLegAsian,
    TradedAccount,
)
from ..curves import CashDividends, Curve, LocalVolSurface, VolSurface
from ..models import (
    Affine,
    Bachelier,
    Black,
    BlackScholes,
    Correlated,
    Futures,
    Heston,
    LocalVol,
    MultiBlackScholes,
    SeveralAssets,
    VolFunction,
)
from ..provisions import Barrier, Bermudan
from .breaks import Breaks
from .local_vol import ShiftedLocalVol

C = TypeVar("C", bound=Contract)
AssetModel: TypeAlias = BlackScholes | Black | Bachelier | MultiBlackScholes | ShiftedLocalVol
"""A model that has a `rate` and a `vol`."""
BatchModel: TypeAlias = AssetModel | Futures | Correlated | Affine
PRICE_FIELDS = ("spot", "forward", "forward.prices", "prices")
VOL_FIELDS = ("vol", "vols", "vol.vols", "vols.vols")
"""The names under which one asset's model may hold its prices, and its vols."""
Dated = Discrete | Bermudan | Curve | VolSurface | LocalVolSurface | Breaks
_DATED = frozenset((*get_args(Dated), CashDividends, Futures))


class Kind(Enum):
    """Every trade is of one kind. The values are for messages."""

    FIXED = "arithmetic averages with a fixed strike"
    FLOATING = "arithmetic averages with a floating strike"
    GEOMETRIC = "geometric averages"
    BASKET = "baskets"
    ACCOUNT = "options on a traded account"
    LEGS = "several legs, correlated models or cash dividends"
    """Those in which one lognormal factor drives every fixing."""
    FACTORS = "futures strips, or averages with more than one factor"
    NORMAL = "normal prices"


BY_LEGS = (Kind.LEGS, Kind.FACTORS, Kind.NORMAL)
"""The kinds that every method lowers by way of `_lowering/sums`."""


class Feature(Enum):
    """What takes a trade beyond a sum of lognormals. A method refuses any it does not list."""

    LOCAL_VOL = "local vol"
    STOCHASTIC_VOL = "stochastic vol"
    JUMPS = "jumps"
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


@record
class Vegas(Record):
    """The derivatives of a price in the vols that were read from its smiles."""

    values: Numbers

    _series = ("values",)


@record
class Shifts(Record):
    """Changes to the market, all of them zero, in which Greeks are the derivatives."""

    lapse: Numbers
    """Time that has passed, with prices held."""
    spot_moves: Numbers
    """`(assets,)`: of each asset's prices, as a share of them, or under `Bachelier` in money."""
    spot_covariance: Numbers
    """`(assets, assets)`: of a jump in those prices today. It is worth half of gamma."""
    future_variances: NumbersOr[None] = None  # type: ignore[assignment]
    """`(futures,)`: the same for a jump in each future alone, strip after strip."""


def schedules(contract: Contract) -> dict[str, Averaging]:
    """Every average of a contract, by the name of its field."""
    if not isinstance(contract, MultiLegAsian):
        return {} if contract.averaging is None else {"averaging": contract.averaging}
    return {
        f"legs[{place}].{name}": averaging
        for place, leg in enumerate(contract.legs)
        for name in ("averaging", "fx_averaging")
        if (averaging := getattr(leg, name)) is not None
    }


def with_schedules(contract: C, new: Mapping[str, Averaging]) -> C:
    """With some of its `schedules` replaced."""
    if not isinstance(contract, MultiLegAsian):
        return contract._replace(**new)  # type: ignore[return-value]
    legs = list(contract.legs)
    for name, averaging in new.items():
        place, field = name.removeprefix("legs[").split("].")
        legs[int(place)] = legs[int(place)]._replace(**{field: averaging})
    return contract._replace(legs=tuple(legs))


def asset_models(model: BatchModel) -> dict[str, AssetModel | Futures]:
    """The models inside a `Correlated`, or else the model itself, by the prefix of their fields.
    There is none under stochastic vol or jumps."""
    if isinstance(model, Affine):
        return {}
    if not isinstance(model, Correlated):
        return {"": model}
    return {f"models[{place}].": own for place, own in enumerate(model.models)}


def with_asset_models(model: BatchModel, models: Sequence[AssetModel | Futures]) -> BatchModel:
    return model._replace(models=tuple(models)) if isinstance(model, Correlated) else models[0]


def smiles(model: Record) -> dict[int, VolSurface]:
    """The model's surfaces, by the number of their asset."""
    models = model.models if isinstance(model, Correlated) else [model]
    vols = (vars(own).get("vols" if isinstance(own, Futures) else "vol") for own in models)
    return {number: vol for number, vol in enumerate(vols) if isinstance(vol, VolSurface)}


class Trade(NamedTuple):
    """In a `Batch`, fields have the user's shapes. In a tile, they have the batch last.

    The properties are for code that knows that the contract is of that sort.
    """

    contract: Contract
    model: BatchModel
    target: TargetPrice | ValuationTime | Shifts | Vegas | None = None

    @property
    def asian(self) -> Asian:
        assert isinstance(self.contract, Asian)
        return self.contract

    @property
    def asset_model(self) -> AssetModel:
        assert not isinstance(self.model, Futures | Correlated | Affine)
        return self.model

    @property
    def affine(self) -> Affine:
        assert isinstance(self.model, Affine)
        return self.model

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
        contract, model, _ = self
        if isinstance(contract, TradedAccount):
            return Kind.ACCOUNT
        if isinstance(model, Bachelier):
            return Kind.NORMAL
        if isinstance(contract, Basket) and isinstance(model, MultiBlackScholes):
            return Kind.BASKET
        if isinstance(model, Futures | SeveralAssets):
            return Kind.LEGS if self._has_one_factor() else Kind.FACTORS
        if isinstance(contract, MultiLegAsian) or getattr(model, "cash_dividends", None):
            return Kind.LEGS
        if self.averaging.geometric:
            return Kind.GEOMETRIC
        return Kind.FLOATING if isinstance(self.contract, FloatingStrikeAsian) else Kind.FIXED

    def _has_one_factor(self) -> bool:
        """Whether, whatever the numbers, every fixing is of one lognormal price."""
        contract, models = self.contract, list(asset_models(self.model).values())
        if isinstance(contract, MultiLegAsian):
            used = {(leg.asset, leg.fx) for leg in contract.legs}
            if len(used) > 1 or any(leg.fx_averaging for leg in contract.legs):
                return False
            return not isinstance(models[min(contract.legs[0].asset, len(models) - 1)], Futures)
        return len(models) == 1 and not isinstance(models[0], Futures)

    def features(self) -> list[Feature]:
        found = {
            Feature.LOCAL_VOL: isinstance(self.model, (LocalVol, ShiftedLocalVol)),
            Feature.STOCHASTIC_VOL: isinstance(self.model, Heston),
            Feature.JUMPS: isinstance(self.model, Affine) and self.model.jumps is not None,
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
        parts = [*vars(self.contract).values(), self.model, *vars(self.model).values()]
        if isinstance(self.contract, MultiLegAsian):
            parts += schedules(self.contract).values()
        for own in self.model.models if isinstance(self.model, Correlated) else ():
            parts += own, *vars(own).values()
        return sum([vars(part)["times"].shape[-1] for part in parts if type(part) in _DATED])

    def assets(self) -> int:
        """Before tiling."""
        if isinstance(self.model, Correlated):
            return len(self.model.models)
        return self.model.spot.shape[-1] if isinstance(self.model, MultiBlackScholes) else 1

    def size(self) -> int:
        """The number of contracts in a tile."""
        return max(int(field.value.shape[-1]) for field in self.fields())

    def widened(self, backend: Backend, unless: tuple[str, ...] = ()) -> Trade:
        """A tile in which no field is shared, unless all are but those named."""
        if unless and all(f.name in unless or f.value.shape[-1] == 1 for f in self.fields()):
            return self
        size = self.size()
        return self.replace_fields(widen(backend, field.value, size) for field in self.fields())
