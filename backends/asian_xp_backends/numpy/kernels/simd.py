"""A vector of numbers for Numba kernels, with arithmetic, loads and stores.

LLVM will not vectorise a loop that reads one row of an array and writes the next, and it keeps
the recurrence in memory. With explicit vectors it stays in registers, on any instruction set.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable


class Vector(numba.types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, size: int) -> None:
        self.dtype, self.size = dtype, size
        self.count = size * 8 // dtype.bitwidth
        super().__init__(name=f"Vector({dtype}, {size})")


@register_model(Vector)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Vector) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.count))


def _row(context: Any, builder: Any, kind: Vector, owner: Any, array: Any, index: Any) -> Any:
    data = context.make_array(owner)(context, builder, array).data
    return builder.gep(builder.bitcast(data, context.get_value_type(kind).as_pointer()), [index])


def _splat(context: Any, builder: Any, kind: Vector, value: Any, source: Any) -> Any:
    """`value` as a vector: itself, or a number in every lane."""
    if isinstance(source, Vector):
        return value
    blank = ir.Constant(context.get_value_type(kind), ir.Undefined)
    number = context.cast(builder, value, source, kind.dtype)
    first = builder.insert_element(blank, number, ir.IntType(32)(0))
    lanes = ir.Constant(ir.VectorType(ir.IntType(32), kind.count), None)
    return builder.shuffle_vector(first, blank, lanes)


@intrinsic
def store(_: object, array: Any, index: Any, vector: Any) -> Any:
    """Set row `index` of a C-ordered array whose rows are a vector long. Nothing is checked."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _row(context, builder, vector, array, *arguments[:2]), align=4)
        return context.get_dummy_value()

    return numba.void(array, numba.intp, vector), emit


def makers(size: int) -> tuple[Any, Any]:
    """`load`, the reverse of `store`, and `filled`, for vectors of `size` bytes."""

    @intrinsic
    def load(_: object, array: Any, index: Any) -> Any:
        kind = Vector(array.dtype, size)

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.load(_row(context, builder, kind, array, *arguments), align=4)

        return kind(array, numba.intp), emit

    @intrinsic
    def filled(_: object, array: Any, number: Any) -> Any:
        """A vector of `array`'s type with `number` in every lane."""
        kind = Vector(array.dtype, size)

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return _splat(context, builder, kind, arguments[1], array.dtype)

        return kind(array, array.dtype), emit

    return load, filled


def _lanewise(build: Callable[..., object], *kinds: Any) -> Any:
    """The signature and code of `build(builder, *vectors)`, where numbers stand for vectors."""
    kind = next(kind for kind in kinds if isinstance(kind, Vector))

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        return build(builder, *(_splat(context, builder, kind, *pair) for pair in pairs))

    return kind(*kinds), emit


def _define(function: Callable[..., Any], on_floats: str, on_integers: str) -> None:
    """Lowered directly, since an overload would be compiled once for each use."""

    @type_callable(function)
    def result(_: object) -> Any:
        def typer(left: Any, right: Any) -> Any:
            return next((kind for kind in (left, right) if isinstance(kind, Vector)), None)

        return typer

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if isinstance(signature.return_type.dtype, numba.types.Float):
            build = functools.partial(getattr(ir.IRBuilder, on_floats), flags=("contract",))
        else:
            build = getattr(ir.IRBuilder, on_integers)
        return _lanewise(build, *signature.args)[1](context, builder, signature, arguments)

    for kinds in (Vector, Vector), (Vector, numba.types.Number), (numba.types.Number, Vector):
        lower_builtin(function, *kinds)(emit)


_define(operator.add, "fadd", "add")
_define(operator.sub, "fsub", "sub")
_define(operator.mul, "fmul", "mul")
_define(operator.truediv, "fdiv", "")
_define(operator.and_, "", "and_")
_define(operator.or_, "", "or_")
_define(operator.xor, "", "xor")
_define(operator.lshift, "", "shl")
_define(operator.rshift, "", "lshr")


def _choice(comparison: str) -> Any:
    @intrinsic
    def choose(_: object, left: Any, right: Any, chosen: Any, other: Any) -> Any:
        """`chosen` in the lanes where the comparison holds, and `other` in the rest."""

        def build(builder: Any, left: Any, right: Any, chosen: Any, other: Any) -> Any:
            return builder.select(builder.fcmp_ordered(comparison, left, right), chosen, other)

        return _lanewise(build, left, right, chosen, other)

    return choose


def _function(name: str) -> Any:
    @intrinsic
    def apply(_: object, vector: Any) -> Any:
        def build(builder: Any, value: Any) -> Any:
            full = f"llvm.{name}.v{vector.count}f{vector.dtype.bitwidth}"
            kind = ir.FunctionType(value.type, [value.type])
            return builder.call(cgutils.get_or_insert_function(builder.module, kind, full), [value])

        return _lanewise(build, vector)

    return apply


if_above, if_at_least, if_equal = map(_choice, (">", ">=", "=="))
sqrt, absolute, floor = map(_function, ("sqrt", "fabs", "floor"))


@intrinsic
def is_uniform(_: object, vector: Any) -> Any:
    """Whether all lanes hold the same number."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.extract_element(arguments[0], ir.IntType(32)(0))
        same = _splat(context, builder, vector, first, vector.dtype)
        bits = builder.bitcast(
            builder.fcmp_ordered("==", arguments[0], same), ir.IntType(vector.count)
        )
        return builder.icmp_unsigned("==", bits, bits.type(-1))

    return numba.boolean(vector), emit


@intrinsic
def converted(_: object, vector: Any, example: Any) -> Any:
    """The same lanes, as floats of the example's type."""
    kind = Vector(example, vector.count * example.bitwidth // 8)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        convert = builder.fpext if kind.size > vector.size else builder.fptrunc
        same = kind.size == vector.size
        return arguments[0] if same else convert(arguments[0], context.get_value_type(kind))

    return kind(vector, example), emit


@intrinsic
def polynomial(_: object, vector: Any, terms: Any) -> Any:
    """Horner's rule on a tuple, lowest power first."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        numbers = cgutils.unpack_tuple(builder, arguments[1])
        *lower, total = (_splat(context, builder, vector, n, terms.dtype) for n in numbers)
        for term in reversed(lower):
            product = builder.fmul(total, arguments[0], flags=("contract",))
            total = builder.fadd(product, term, flags=("contract",))
        return total

    return vector(vector, terms), emit


@intrinsic
def recast(_: object, vector: Any) -> Any:
    """The same bits, as uint64 if they were float64, and the reverse."""
    kind = Vector(numba.uint64 if vector.dtype == numba.float64 else numba.float64, vector.size)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(kind))

    return kind(vector), emit


def transposer(size: int) -> Any:
    """Copy a square, transposed, between arrays of vectors of `size` bytes. Each array comes with
    its square's first row, and the distance from one row to the next."""

    @intrinsic
    def transpose(_: object, source: Any, a: Any, b: Any, target: Any, c: Any, d: Any) -> Any:
        kind = Vector(source.dtype, size)
        half, whole = kind.count // 2, ir.VectorType(ir.IntType(32), kind.count)
        zips = [[k + i // 2 + i % 2 * kind.count for i in range(kind.count)] for k in (0, half)]

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            def rows(owner: Any, array: Any, first: Any, pitch: Any) -> list[Any]:
                steps = (builder.mul(pitch, pitch.type(i)) for i in range(kind.count))
                places = (builder.add(first, step) for step in steps)
                return [_row(context, builder, kind, owner, array, at) for at in places]

            square = [builder.load(row, align=4) for row in rows(source, *arguments[:3])]
            for _ in range(half.bit_length()):  # perfect shuffles
                pairs = zip(square[:half], square[half:], strict=True)
                square = [builder.shuffle_vector(*two, whole(z)) for two in pairs for z in zips]
            for vector, row in zip(square, rows(target, *arguments[3:]), strict=True):
                builder.store(vector, row, align=4)
            return context.get_dummy_value()

        return numba.void(source, numba.intp, numba.intp, target, numba.intp, numba.intp), emit

    return transpose
