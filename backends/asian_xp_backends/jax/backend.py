"""The JAX back end. It follows the caller's 64-bit mode, and never sets it."""

import os

import jax
import jax.numpy as jnp

from .arrays import JaxArrays
from .derivatives import JaxDerivatives
from .marches import JaxMarches
from .paths import JaxPaths
from .tiles import JaxTiles


class JaxBackend(JaxArrays, JaxDerivatives, JaxMarches, JaxPaths, JaxTiles):
    name = "jax"

    def describe(self) -> str:
        precision = jnp.result_type(float)
        return f"JAX {jax.__version__} on {jax.devices()[0].device_kind}, {precision}"


def create() -> JaxBackend:
    return JaxBackend(jnp, native=os.environ.get("ASIAN_XP_JAX_TRACE", "0") in ("", "0"))
