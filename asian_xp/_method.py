"""What the verbs ask of a method.

A verb hands a method a `Job`, which the method runs on every tile with a `Quoter` of its own. So
tiling and refinement are written once a method, and serve prices, Greeks and implied vols alike.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

from asian_xp_backends import Array, Arrays, Backend

from ._batch import Batch, Trade


class SpotRisk(NamedTuple):
    """For a basket, each has an axis along the assets, and the gammas have two."""

    delta: Array
    gamma: Array
    gamma_error: Array
    held_delta: Array
    """Delta with today's fixing, if there is one, held where it is."""
    held_gamma: Array


class Quote(NamedTuple):
    value: Array
    error: Array
    verdict: Arrays = ()
    """What the method needs to decide on another attempt."""
    layout: Any = None
    """The method's choices, which a later quote can be told to keep."""
    risk: SpotRisk | None = None
    vol_step: float = 1e-4
    """The relative move in vol that suits differences of its Greeks."""


class Quoter(Protocol):
    def __call__(
        self, backend: Backend, trade: Trade, layout: Any = None, risk: bool = False
    ) -> Quote: ...


@dataclass(frozen=True)
class Job:
    """Work on one tile: here, a price. It must be hashable, since JAX compiles once for each."""

    scalar: ClassVar[bool] = True
    """Whether only the first result needs derivatives."""

    def __call__(self, backend: Backend, trade: Trade, quoter: Quoter) -> tuple[Arrays, Quote]:
        """Results, with the batch last, and the quote that they rest on."""
        quote = quoter(backend, trade)
        return (quote.value, quote.error), quote


class Method(ABC):
    @abstractmethod
    def _objection(self, trade: Trade) -> str | None:
        """Why this method cannot price such a trade, in words that follow its name."""

    @abstractmethod
    def _run(self, batch: Batch, job: Job) -> Arrays:
        """The job's results, a row for each contract, for a valid batch that is not empty."""
