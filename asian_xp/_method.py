"""What `price` asks of a method."""

from __future__ import annotations

from abc import ABC, abstractmethod

from asian_xp_backends import Arrays

from ._batch import Batch, Trade


class Method(ABC):
    @abstractmethod
    def _refusal(self, trade: Trade) -> str | None:
        """Why this method cannot price the trade, and which can."""

    @abstractmethod
    def _price(self, batch: Batch) -> Arrays:
        """Flat arrays of value and error for a valid batch that is not empty."""
