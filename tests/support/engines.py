"""Every back end behind one face: NumPy arrays in, NumPy arrays out."""

import dataclasses
import functools
from typing import NamedTuple

import array_api_strict
import jax
import numpy as np

import asian_xp as ax
import asian_xp_backends
from asian_xp._batches import Trade
from asian_xp_backends import Backend, portable_backend

NAMES = ("numpy", "portable", "jax", "jax-jit", "jax-traced", "strict", "cupy")


def has_gpu():
    try:
        asian_xp_backends.load("cupy")
    except ax.BackendUnavailableError:
        return False
    return True


@functools.cache
def _jitted(verb, method):
    return jax.jit(lambda contract, model: verb(contract, model, method=method))


class Engine(NamedTuple):
    name: str
    backend: Backend

    @property
    def traced(self):
        return self.name == "jax-jit"

    def call(self, verb, contract, model, method=None, dtype=np.float64):
        """The result as the library returns it. Real back ends are found from the arrays."""
        trade = Trade(contract, model)
        trade = trade.replace_fields(
            self.backend.asarray(np.asarray(field.value, dtype)) for field in trade.fields()
        )
        if self.traced:
            return _jitted(verb, method)(trade.contract, trade.model)
        choice = self.backend if self.name in ("portable", "jax-traced") else None
        return verb(trade.contract, trade.model, method=method, backend=choice)

    def price(self, contract, model, method=None, dtype=np.float64):
        result = self.call(ax.price, contract, model, method, dtype)
        return self.backend.to_numpy(result.value), self.backend.to_numpy(result.error)


def make(name):
    if name == "portable":
        return Engine(name, portable_backend(np))
    if name == "strict":
        return Engine(name, portable_backend(array_api_strict, array_api_strict.Device("device1")))
    if name == "jax-traced":  # what a GPU runs without CuPy
        return Engine(name, dataclasses.replace(asian_xp_backends.load("jax"), native=False))
    return Engine(name, asian_xp_backends.load(name.removesuffix("-jit")))
