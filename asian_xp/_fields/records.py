"""Frozen records of numeric fields: how they are declared, walked and rebuilt."""

import dataclasses
import sys
import typing
from collections.abc import Iterator, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any, ClassVar, NamedTuple, Never, Protocol, Self, TypeAlias, TypeVar

import array_api_compat
import numpy as np

from asian_xp_backends import Array, register_pytree

from ..errors import InputError

R = TypeVar("R", bound="Record")
Other = TypeVar("Other")


class Shaped(Protocol):
    """An array of any library, or a column of a dataframe."""

    @property
    def shape(self) -> object: ...


_Entry: TypeAlias = float | Shaped
_Row: TypeAlias = Sequence[_Entry]
ArrayLike: TypeAlias = _Entry | Decimal | Fraction | Sequence[_Entry | Sequence[_Entry | _Row]]
"""A number, or a list or array of numbers that broadcasts into the batch."""


class NumbersOr(Protocol[Other]):  # type: ignore[misc]
    """Annotates a field that is given as an `ArrayLike` and read as an array, or is an `Other`."""

    def __get__(self, record: object, owner: object = None) -> Array | Other: ...
    def __set__(self, record: object, value: ArrayLike | Other) -> None: ...


Numbers: TypeAlias = NumbersOr[Never]


class Plain(np.ndarray):
    """Numbers that came as a list. Like Python floats, they have no say in the float type."""

    def __repr__(self) -> str:
        return np.array2string(np.asarray(self), separator=", ")


sys.modules["asian_xp._records"] = sys.modules[__name__]  # where pickles of 0.1.0 look for `Plain`


class Leaf(NamedTuple):
    """A numeric field. Its last `axes` axes run along dates or assets, not the batch."""

    name: str
    value: Array
    axes: int


class Record:
    """Base of contracts, models, curves and results."""

    _numeric: ClassVar[tuple[str, ...]]
    _static: ClassVar[tuple[str, ...]] = ()
    _series: ClassVar[tuple[str, ...]] = ()
    """Fields with a trailing axis."""
    _lists: ClassVar[tuple[tuple[str, int], ...]] = ()
    """Fields that hold a tuple of records, each with the most that it may hold."""
    _nested: ClassVar[dict[str, tuple[type, ...]]]
    """The other records that each field may hold, from its annotation."""
    _optional: ClassVar[set[str]]

    def __post_init__(self) -> None:
        lists = dict(self._lists)
        for name in self._numeric:
            value = getattr(self, name)
            if value is None and name in self._optional:
                continue
            kinds = self._nested[name]
            if name in lists:
                self.__dict__[name] = _as_records(name, value, kinds, lists[name])
            elif not isinstance(value, kinds):
                self.__dict__[name] = as_numbers(name, value, kinds)
        self._check_shapes()

    def __setstate__(self, state: dict[str, object]) -> None:
        """An older pickle lacks the optional fields that were added since."""
        self.__dict__.update(dict.fromkeys(self._optional) | state)

    @classmethod
    def _trusted(cls, **fields: object) -> Self:
        """Skip the checks, for fields that are laid out as a tile's."""
        node = object.__new__(cls)
        node.__dict__.update(fields)
        return node

    def _replace(self, **fields: object) -> Self:
        return self._trusted(**vars(self) | fields)

    def _axes(self, name: str) -> int:
        return name in self._series

    def _check_shapes(self) -> None:
        lengths = {}
        for name in self._series:
            value = getattr(self, name)
            if value is None:
                continue
            shape = getattr(value, "shape", ())
            if not shape or shape[-1] == 0:
                raise InputError(
                    f"{name} of {type(self).__name__} needs at least one entry along its last "
                    "axis. Pass a list or an array, such as [1.0]."
                )
            lengths[name] = shape[-1]
        if len(set(lengths.values())) > 1:
            found = " and ".join(f"{name} has {length}" for name, length in lengths.items())
            raise InputError(
                f"{' and '.join(lengths)} of {type(self).__name__} need the same length along "
                f"their last axis, but {found}."
            )


@typing.dataclass_transform(kw_only_default=True, frozen_default=True, eq_default=False)
def record(cls: type[R]) -> type[R]:
    """Make a `Record` an immutable, keyword-only dataclass and a JAX pytree."""
    cls = dataclasses.dataclass(frozen=True, kw_only=True, eq=False)(cls)
    fields = dataclasses.fields(cls)  # type: ignore[arg-type]
    cls._numeric = tuple(field.name for field in fields if field.name not in cls._static)
    cls._optional = {field.name for field in fields if field.default is None}
    cls._nested = {name: _records_in(hint) for name, hint in typing.get_type_hints(cls).items()}
    register_pytree(cls, cls._numeric, cls._static)
    return cls


def _records_in(hint: object) -> tuple[type, ...]:
    if isinstance(hint, type) and Record in hint.__mro__:
        return (hint,)
    return tuple(kind for part in typing.get_args(hint) for kind in _records_in(part))


def _as_records(name: str, items: object, kinds: tuple[type, ...], most: int) -> tuple[Record, ...]:
    allowed = " or ".join(kind.__name__ for kind in kinds)
    if not isinstance(items, list | tuple):
        raise InputError(f"{name} must be a list of {allowed}; got a {type(items).__name__}.")
    if not 0 < len(items) <= most:
        raise InputError(f"{name} has {len(items):,} entries, but must have from 1 to {most:,}.")
    for place, item in enumerate(items):
        if not isinstance(item, kinds):
            raise InputError(f"{name}[{place}] must be a {allowed}; got a {type(item).__name__}.")
    return tuple(items)


def as_numbers(name: str, value: Any, kinds: tuple[type, ...] = ()) -> Array:
    """`value` as a Python number or a real array. `kinds` are its other allowed types."""
    if isinstance(value, float | bool):
        return value
    if isinstance(value, int | Decimal | Fraction):
        return float(value)  # JAX differentiates floats alone
    if isinstance(value, list | tuple | range):
        value = _from_list(name, value)
    elif isinstance(value, np.ma.MaskedArray):
        value = np.where(np.ma.getmaskarray(value), np.nan, value.data)
    elif not array_api_compat.is_array_api_obj(value) and hasattr(value, "__array__"):
        value = np.asarray(value)  # a dataframe column, say
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind in "biuf":
            return value
    elif array_api_compat.is_array_api_obj(value) and "complex" not in str(value.dtype):
        return value
    allowed = "".join(f", or a {kind.__name__}" for kind in kinds)
    got = f"an array of {value.dtype}" if hasattr(value, "dtype") else repr(value)
    raise InputError(
        f"{name} must be a real number, or a list or array of them{allowed}; got {got}."
    )


def _from_list(name: str, items: Sequence[object]) -> Array:
    foreign = _foreign_array(items)
    try:
        if foreign is not None:
            return array_api_compat.array_namespace(foreign).asarray(items)
        array = np.array(items)
        return (array.astype(float) if array.dtype.kind in "iu" else array).view(Plain)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"{name} must be a list of numbers, or of lists of one length. To batch schedules "
            "of different lengths, pad the short ones and give the padding zero weight."
        ) from error


def _foreign_array(items: Sequence[object]) -> Array | None:
    """An array in nested lists that NumPy should not swallow, such as a JAX tracer."""
    for item in items:
        if isinstance(item, float | int | np.ndarray | np.generic):
            continue
        if isinstance(item, list | tuple):
            item = _foreign_array(item)
        if array_api_compat.is_array_api_obj(item):
            return item
    return None


def leaves(node: Record, prefix: str = "") -> list[Leaf]:
    """The numeric fields that are set, depth first."""
    found = []
    for name in node._numeric:
        value = node.__dict__[name]
        if isinstance(value, Record):
            found += leaves(value, f"{prefix}{name}.")
        elif type(value) is tuple:
            for place, item in enumerate(value):
                found += leaves(item, f"{prefix}{name}[{place}].")
        elif value is not None:
            found.append(Leaf(prefix + name, value, node._axes(name)))
    return found


def rebuild(node: R, values: Iterator[Array]) -> R:
    """A copy of `node` that takes new leaves from `values`, in the order of `leaves`."""
    copy = object.__new__(type(node))
    fields = copy.__dict__
    fields.update(node.__dict__)
    for name in node._numeric:
        value = fields[name]
        if isinstance(value, Record):
            fields[name] = rebuild(value, values)
        elif type(value) is tuple:
            fields[name] = tuple([rebuild(item, values) for item in value])
        elif value is not None:
            fields[name] = next(values)
    return copy
