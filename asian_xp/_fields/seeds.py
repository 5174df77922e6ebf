"""Seeds: a whole number, or an array that is one, or a JAX PRNG key. The arrays may be traced."""

from typing import TypeAlias

import array_api_compat
import numpy as np

from asian_xp_backends import Array, backend_for

from ..errors import InputError
from .records import Leaf, Shaped
from .settings import whole_number

MAX_SEED = 2**64 - 1
Seed: TypeAlias = int | Shaped


def check_seed(owner: object) -> None:
    """Store `owner.seed` as a Python integer, or leave it as an array and list it in `_arrays`."""
    seed = owner.__dict__["seed"]
    if isinstance(seed, np.generic) or not array_api_compat.is_array_api_obj(seed):
        whole_number(owner, "seed", 0, MAX_SEED)
    else:
        read_seed(seed)
        owner.__dict__["_arrays"] = ("seed",)


def seed_fields(owner: object) -> list[Leaf]:
    """The seed of `owner`, if it has one that is an array, for `choose_backend`."""
    return [Leaf(name, getattr(owner, name), 0) for name in getattr(owner, "_arrays", ())]


def read_seed(seed: Array) -> int | Array:
    """The number that a seed stands for. A traced one gives an integer scalar, or two words."""
    if isinstance(seed, int):
        return seed
    source = backend_for([seed])
    data = source.key_words(seed)
    words = data.shape == (2,) and data.dtype == source.xp.uint32
    if not (words or (data.shape == () and source.xp.isdtype(data.dtype, "integral"))):
        advice = " For several seeds, use jax.vmap or a loop." * bool(seed.shape)
        raise InputError(
            "seed must be one whole number or one JAX PRNG key; got an array of "
            f"{seed.dtype} with shape {tuple(seed.shape)}.{advice}"
        )
    if not source.is_concrete(data):
        return data
    known = source.to_numpy(data).tolist()
    if not words and known < 0:
        raise InputError(f"seed must be one whole number from 0 to {MAX_SEED:,}; got {known}.")
    return known[0] << 32 | known[1] if words else known
