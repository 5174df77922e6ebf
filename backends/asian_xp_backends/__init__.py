"""Array primitives for NumPy, CuPy and JAX. Internal to asian_xp; it knows no finance."""

from .protocol import Array, Arrays, Backend, BackendUnavailableError
from .registry import NAMES, backend_for, load
from .trees import register_pytree

__all__ = [
    "NAMES",
    "Array",
    "Arrays",
    "Backend",
    "BackendUnavailableError",
    "backend_for",
    "load",
    "register_pytree",
]
