"""Check a method's settings, and store them as plain Python values, which can be hashed."""

import math
import numbers

import numpy as np

from ..errors import InputError


def above_zero(owner: object, name: str, example: str = "1e-6") -> None:
    value = getattr(owner, name)
    if not (isinstance(value, numbers.Real) and 0 < float(value) < math.inf):
        raise InputError(f"{name} must be one number above zero, such as {example}; got {value!r}.")
    owner.__dict__[name] = float(value)


def whole_number(owner: object, name: str, least: int, most: int) -> None:
    value = getattr(owner, name)
    usable = isinstance(value, int | float | np.integer | np.floating) and not isinstance(
        value, bool
    )
    if not (usable and least <= value <= most and value == int(value)):
        traced = " It cannot be traced by JAX." * type(value).__name__.endswith("Tracer")
        raise InputError(
            f"{name} must be one whole number from {least:,} to {most:,}; got {value!r}.{traced}"
        )
    owner.__dict__[name] = int(value)


def fraction(owner: object, name: str) -> None:
    value = getattr(owner, name)
    if not (isinstance(value, numbers.Real) and 0 <= float(value) <= 1):
        raise InputError(f"{name} must be one number from 0 to 1; got {value!r}.")
    owner.__dict__[name] = float(value)


def interval(owner: object, name: str) -> None:
    """Two numbers, with zero from the first up to just short of the second."""
    value = getattr(owner, name)
    try:
        low, high = map(float, value)
    except (TypeError, ValueError):
        low = high = math.nan
    if not -math.inf < low <= 0 < high < math.inf:
        raise InputError(
            f"{name} must be two numbers, the first at most 0 and the second above; got {value!r}."
        )
    owner.__dict__[name] = low, high


def flag(owner: object, name: str) -> None:
    value = getattr(owner, name)
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False; got {value!r}.")
    owner.__dict__[name] = bool(value)
