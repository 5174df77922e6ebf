"""Find a back end by name, or from the arrays that it is to work on."""

import functools
import importlib
from collections.abc import Iterable
from typing import Literal, TypeAlias, get_args

import array_api_compat
import numpy as np

from .array_types import Array
from .portable import backend as portable
from .protocol import Backend, BackendUnavailableError

BackendName: TypeAlias = Literal["numpy", "jax", "cupy"]
NAMES = get_args(BackendName)
_EXTRAS = {"jax": "the 'jax' extra", "cupy": "the 'cuda12' or 'cuda13' extra, to match the driver"}


def load(name: str) -> Backend:
    """The named back end, on its default device."""
    if name not in NAMES:
        raise ValueError(f"backend must be one of {', '.join(NAMES)}; got {name!r}")
    path = f"{__package__}.{name}.backend"
    try:
        module = importlib.import_module(path)
    except ImportError as error:
        fix = f"Install asian-xp with {_EXTRAS[name]}" if name in _EXTRAS else "Reinstall asian-xp"
        raise BackendUnavailableError(
            f"the {name} back end cannot be imported ({str(error).strip()}). {fix}."
        ) from error
    backend: Backend = module.create()
    return backend


def backend_for(arrays: Iterable[Array]) -> Backend:
    """The back end of the arrays. NumPy's count as data that may go to any other."""
    found = {_owner(array) for array in arrays if not isinstance(array, np.ndarray | np.generic)}
    if len(found) > 1:
        devices = {
            b: "its default device" if b.device is None else f"device {b.device}" for b in found
        }
        places = sorted(f"{b.xp.__name__} on {device}" for b, device in devices.items())
        raise ValueError(
            f"the inputs mix arrays from {' and '.join(places)}. "
            "Move them to one library and device, or choose one with backend=."
        )
    return found.pop() if found else _default()


@functools.cache
def _default() -> Backend:
    return load("numpy")


def _owner(array: Array) -> Backend:
    if array_api_compat.is_jax_array(array):
        return load("jax")
    if array_api_compat.is_cupy_array(array):
        from .cupy import backend as cupy_backend

        return cupy_backend.create(array.device.id)
    return portable.create(array_api_compat.array_namespace(array), array_api_compat.device(array))
