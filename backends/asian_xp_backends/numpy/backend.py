"""The NumPy back end."""

import functools
from dataclasses import dataclass

import numba
import numpy as np

from ..array_types import Namespace
from .arrays import NumpyArrays
from .derivatives import NumpyDerivatives
from .marches import NumpyMarches
from .paths import NumpyPaths
from .tiles import NumpyTiles


@dataclass(frozen=True)
class NumpyBackend(NumpyArrays, NumpyDerivatives, NumpyMarches, NumpyPaths, NumpyTiles):
    xp: Namespace = np

    name = "numpy"

    def describe(self) -> str:
        return f"NumPy {np.__version__}, Numba {numba.__version__}, {self.threads} threads"


@functools.cache
def create() -> NumpyBackend:
    return NumpyBackend()
