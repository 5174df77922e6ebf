"""What the verbs ask of a method.

A verb hands a method a `Calculation`, which the method runs on every tile with its own `Pricer`.
So tiling and refinement are written once, and serve prices, Greeks and implied vols alike.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any, ClassVar, NamedTuple, Protocol, TypeAlias, TypeVar, dataclass_transform

from asian_xp_backends import Array, Arrays, Backend, register_settings

from .._batches import Batch, Check, Feature, Kind, Trade

M = TypeVar("M", bound="Method")
KeptLayout: TypeAlias = Any
"""A method's own record of its choices, such as its grid. Nothing else looks inside it."""


class SpotRisk(NamedTuple):
    """For a basket, each has an axis along the assets, and the gammas have two."""

    delta: Array
    gamma: Array
    gamma_error: Array
    held_delta: Array
    """Delta with today's fixing, if there is one, held where it is."""
    held_gamma: Array


class Solution(NamedTuple):
    value: Array
    error: Array
    diagnostics: Arrays = ()
    """What the method needs to decide on another attempt."""
    layout: KeptLayout = None
    """The method's choices, which a later solve can be told to keep."""
    risk: SpotRisk | None = None
    vol_step: float = 1e-4
    """The relative move in vol that suits differences of its Greeks."""
    policy: Array | None = None
    """What the holder does best to do, where there is a choice."""
    theta: Array | None = None
    """Theta where the pricing equation does not hold, and NaN where it does."""
    time_slope: Array | None = None
    """Under `Heston` or `Levy`, which have no pricing equation in gamma alone: the derivative in
    extra time for the price's random moves, put in after today's fixing and before any other.
    Forwards and discounting stay as they are. It is needed only with `risk`."""
    field_step: float | None = None
    """The move in other fields for differences, if the usual one is too wide."""
    deviation: Array | None = None
    """Of the log price over the life, which sets the natural size of each Greek."""
    greek_error: Array | None = None
    """The largest error among the Greeks, as a share of their sizes, if they were checked."""


class Pricer(Protocol):
    def __call__(
        self, backend: Backend, trade: Trade, layout: KeptLayout = None, risk: bool = False
    ) -> Solution: ...


@dataclass(frozen=True)
class Calculation:
    """Work on one tile: here, a price. It must be hashable, since JAX compiles once for each."""

    scalar: ClassVar[bool] = True
    """Whether only the first result needs derivatives."""
    gives_price: ClassVar[bool] = True
    """Whether the first two results are a price and its error."""
    gives_greeks: ClassVar[bool] = False
    """Whether the rest are Greeks."""
    searches: ClassVar[bool] = False
    """Whether it repeats a solve until some test is met, which a program cannot do."""

    def names(self, trade: Trade) -> list[str]:
        """Of the results, if it `gives_price`."""
        return ["value", "error"]

    def __call__(self, backend: Backend, trade: Trade, pricer: Pricer) -> tuple[Arrays, Solution]:
        """Results, with the batch last, and the solution that they rest on."""
        solution = pricer(backend, trade)
        return (solution.value, solution.error), solution


class Method(ABC):
    _kinds: ClassVar[tuple[Kind, ...]]
    """The kinds of trade that it prices."""
    _features: ClassVar[tuple[Feature, ...]] = ()
    _recorded: ClassVar[bool] = False
    """Whether to run a solve as one program, which has a reverse pass. See docs/programs.md."""
    _reads_shifts: ClassVar[bool] = False
    """Whether it lowers every trade by way of its legs, and so takes Greeks from `Shifts`."""
    _ignores_padding: ClassVar[bool] = False
    """Whether fixings of no weight leave its results as they are."""

    def _refusal(self, trade: Trade) -> str | None:
        """Why this method cannot price such a trade, in words that follow its name."""
        known = (*self._kinds, *self._features)
        beyond = [need for need in (trade.kind(), *trade.features()) if need not in known]
        return f"does not price {beyond[0].value}" if beyond else None

    def _tolerance(self, trade: Trade) -> float | None:
        """The error, over spot, that it aims for."""
        return getattr(self, "tolerance", None)

    def _checks(self, batch: Batch) -> Iterable[Check]:
        """The contracts of a valid batch that are beyond this method's settings."""
        return ()

    @abstractmethod
    def _run(self, batch: Batch, calculation: Calculation) -> Arrays:
        """The results, a row for each contract, for a valid batch that is not empty."""


@dataclass_transform(kw_only_default=True, frozen_default=True)
def method(cls: type[M]) -> type[M]:
    """Make a `Method` an immutable, keyword-only dataclass, and a JAX pytree of static settings."""
    cls = dataclass(frozen=True, kw_only=True)(cls)
    register_settings(cls, tuple(field.name for field in fields(cls)))  # type: ignore[arg-type]
    return cls
