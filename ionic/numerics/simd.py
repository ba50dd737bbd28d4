"""A numba type for several floats in SIMD lanes, so that one source serves one cell and many.

Arithmetic and comparisons on a vector compile to LLVM's vector instructions. Nothing depends on the
auto-vectoriser, and no lane can affect another. The functions here take a plain float as well.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from ionic.base.arrays import Real
from ionic.numerics.compiling import inlined

_DOUBLE, _SINGLE, _BIT, _INT32 = ir.DoubleType(), ir.FloatType(), ir.IntType(1), ir.IntType(32)
_FUSE = ["contract"]  # a product and a sum may become one instruction


class Vector(types.Type):
    """`width` floats, or as many booleans."""

    def __init__(self, dtype: types.Type, width: int) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(f"Vector({dtype} x {width})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        element = _BIT if kind.dtype == types.boolean else _DOUBLE
        super().__init__(manager, kind, ir.VectorType(element, kind.width))


def _like(dtype: types.Type, *kinds: types.Type) -> types.Type:
    """`dtype`, in as many lanes as the widest of `kinds`."""
    return next((Vector(dtype, kind.width) for kind in kinds if isinstance(kind, Vector)), dtype)


def _widen(context: Any, builder: Any, value: Any, kind: types.Type, target: types.Type) -> Any:
    """`value` as a `target`, copied to every lane if it is a scalar."""
    if not isinstance(target, Vector) or isinstance(kind, Vector):
        return context.cast(builder, value, kind, target)
    blank = context.get_value_type(target)(ir.Undefined)
    first = builder.insert_element(blank, context.cast(builder, value, kind, target.dtype), _INT32(0))
    return builder.shuffle_vector(first, blank, ir.VectorType(_INT32, target.width)(None))


def _define(function: Any, arity: int, emit: Callable[..., Any], result: types.Type | None = None) -> None:
    """Make `function` work on vectors, and on a vector with a scalar, as emit(builder, *operands)."""

    def result_type(*kinds: types.Type) -> types.Type | None:
        vector = next((kind for kind in kinds if isinstance(kind, Vector)), None)
        return vector and Vector(result or vector.dtype, vector.width)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = next(kind for kind in signature.args if isinstance(kind, Vector))
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_widen(context, builder, value, kind, vector) for value, kind in pairs))

    typer = (lambda a: result_type(a)) if arity == 1 else (lambda a, b: result_type(a, b))
    type_callable(function)(lambda _context: typer)
    for kinds in (
        [(Vector,)] if arity == 1 else [(Vector, Vector), (Vector, types.Number), (types.Number, Vector)]
    ):
        lower_builtin(function, *kinds)(lower)


def _llvm_function(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *operands: Any) -> Any:
        kind = operands[0].type
        signature = ir.FunctionType(kind, [kind] * len(operands))
        function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{kind.count}f64")
        return builder.call(function, operands)

    return emit


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)


_define(operator.add, 2, lambda builder, a, b: builder.fadd(a, b, flags=_FUSE))
_define(operator.sub, 2, lambda builder, a, b: builder.fsub(a, b, flags=_FUSE))
_define(operator.mul, 2, lambda builder, a, b: builder.fmul(a, b, flags=_FUSE))
_define(operator.truediv, 2, lambda builder, a, b: builder.fdiv(a, b))
_define(operator.neg, 1, lambda builder, a: builder.fneg(a, flags=_FUSE))
_define(operator.pow, 2, _llvm_function("pow"))
_define(abs, 1, _llvm_function("fabs"))
_define(operator.and_, 2, lambda builder, a, b: builder.and_(a, b))
_define(operator.or_, 2, lambda builder, a, b: builder.or_(a, b))
_define(operator.invert, 1, lambda builder, a: builder.not_(a))
_define(operator.lt, 2, _comparison("<"), types.boolean)
_define(operator.le, 2, _comparison("<="), types.boolean)
_define(operator.gt, 2, _comparison(">"), types.boolean)
_define(operator.ge, 2, _comparison(">="), types.boolean)


def _lanes_pointer(context: Any, builder: Any, field: Any, value: Any) -> tuple[types.Type, Any]:
    kind = types.float64 if field.nitems == 1 else Vector(types.float64, field.nitems)
    data = context.make_array(field)(context, builder, value).data
    return kind, builder.bitcast(data, context.get_value_type(kind).as_pointer())


@intrinsic
def load(_typing: Any, field: Any) -> Any:
    """The lanes of a record's array field: a vector, or a float if there is one lane."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.load(_lanes_pointer(context, builder, field, values[0])[1], align=8)

    return (types.float64 if field.nitems == 1 else Vector(types.float64, field.nitems))(field), emit


@intrinsic
def store(_typing: Any, field: Any, value: Any) -> Any:
    """The inverse of `load`."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        kind, pointer = _lanes_pointer(context, builder, field, values[0])
        builder.store(_widen(context, builder, values[1], value, kind), pointer, align=8)
        return context.get_dummy_value()

    return types.void(field, value), emit


@intrinsic
def where(_typing: Any, condition: Any, yes: Any, no: Any) -> Any:
    """`yes` in the lanes where `condition` holds, else `no`."""
    result = _like(types.float64, condition)

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        chosen = (_widen(context, builder, v, k, result) for v, k in zip(values[1:], (yes, no), strict=True))
        return builder.select(values[0], *chosen)

    return result(condition, yes, no), emit


@intrinsic
def bits(_typing: Any, condition: Any) -> Any:
    """An integer with bit i set if `condition` holds in lane i."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        packed = builder.bitcast(values[0], ir.IntType(getattr(condition, "width", 1)))
        return builder.zext(packed, ir.IntType(64))

    return types.int64(condition), emit


@intrinsic
def weighted_sum(_typing: Any, first: Any, weights: Any, values: Any) -> Any:
    """first + sum of weights[j] values[j], unrolled. `first` may be None."""

    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        total = arguments[0] if first == values.dtype else None
        for j in range(len(values)):
            weight, value = (builder.extract_value(argument, j) for argument in arguments[1:])
            term = builder.fmul(
                _widen(context, builder, weight, weights.dtype, values.dtype), value, flags=_FUSE
            )
            total = term if total is None else builder.fadd(term, total, flags=_FUSE)
        return total

    return values.dtype(first, weights, values), emit


@inlined
def minimum(a: Real, b: Real) -> Real:
    """The smaller; `b` if either is NaN."""
    return where(a < b, a, b)


@inlined
def maximum(a: Real, b: Real) -> Real:
    """The larger; `b` if either is NaN."""
    return where(a > b, a, b)


def _in_lanes(element: Any, like: Any) -> Any:
    return ir.VectorType(element, like.type.count) if isinstance(like.type, ir.VectorType) else element


@intrinsic
def _bit_pattern(_typing: Any, x: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        (value,) = values
        single = builder.fptrunc(value, _in_lanes(_SINGLE, value))
        return builder.sitofp(builder.bitcast(single, _in_lanes(_INT32, value)), value.type)

    return x(x), emit


@intrinsic
def _from_bit_pattern(_typing: Any, x: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        (value,) = values
        pattern = builder.fptosi(value, _in_lanes(_INT32, value))
        return builder.fpext(builder.bitcast(pattern, _in_lanes(_SINGLE, value)), value.type)

    return x(x), emit


# Read as an integer, a single-precision float is its own logarithm, interpolated between powers of two.


@inlined
def rough_log2(x: Real) -> Real:
    """log2(x) within 0.09, for 1e-37 < x < 1e38."""
    return _bit_pattern(x) * 2.0**-23 - 127.0


@inlined
def rough_exp2(x: Real) -> Real:
    """The inverse of `rough_log2`."""
    return _from_bit_pattern(x * 2.0**23 + 127 * 2.0**23)
