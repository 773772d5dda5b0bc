"""A vector of eight doubles for Numba, which LLVM maps to the processor's own instructions.

Kriging's inner loops are too short for automatic vectorization to pay, so the kernels state theirs.
Arithmetic is IEEE, apart from `fma`, which rounds once where the processor can. Indices are not
checked: arrays are C-contiguous float64, padded to a multiple of `LANES`.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
Vector: TypeAlias = Any

_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_WORDS = ir.VectorType(ir.IntType(64), LANES)
_INT = ir.IntType(32)


class VectorType(types.Type):
    """Numba's type for eight doubles, or for eight truth values."""


_vector, _mask = VectorType("geokrige_vector"), VectorType("geokrige_mask")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: VectorType) -> None:
        machine = _DOUBLES if kind == _vector else ir.VectorType(ir.IntType(1), LANES)
        super().__init__(manager, kind, machine)


def padded(count: int) -> int:
    """Round a count up to whole vectors."""
    return -(-count // LANES) * LANES


def aligned(*shape: int) -> Any:
    """Zeros that start on a cache line, so that no vector straddles two."""
    room = np.zeros(math.prod(shape) + LANES)
    start = -room.ctypes.data // 8 % LANES
    return room[start : start + math.prod(shape)].reshape(shape)


def _broadcast(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, LANES), ir.Undefined)
    first = builder.insert_element(empty, value, _INT(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INT, LANES), None))


def _operand(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """Pass vectors through, and spread numbers over the lanes."""
    if isinstance(kind, VectorType):
        return value
    return _broadcast(builder, context.cast(builder, value, kind, types.float64))


def _lanewise(result: Any, emit: Callable[..., Any], *kinds: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_operand(context, builder, *pair) for pair in pairs))

    return result(*map(types.unliteral, kinds)), generate


def _builtin(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *values: Any) -> Any:
        signature = ir.FunctionType(_DOUBLES, [_DOUBLES] * len(values))
        function = cgutils.get_or_insert_function(
            builder.module, signature, f"llvm.{name}.v{LANES}f64"
        )
        return builder.call(function, values)

    return emit


def _unary(result: Any, emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda context, a: _lanewise(result, emit, a))


def _binary(result: Any, emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda context, a, b: _lanewise(result, emit, a, b))


def _ternary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda context, a, b, c: _lanewise(_vector, emit, a, b, c))


def _operator(symbol: Any, result: Any, emit: Callable[..., Any]) -> None:
    def typer(a: Any, b: Any) -> Any:
        return result if isinstance(a, VectorType) or isinstance(b, VectorType) else None

    type_callable(symbol)(lambda context: typer)
    generate = _lanewise(result, emit)[1]
    for kinds in (VectorType, VectorType), (VectorType, types.Number), (types.Number, VectorType):
        lower_builtin(symbol, *kinds)(generate)


_operator(operator.add, _vector, ir.IRBuilder.fadd)
_operator(operator.sub, _vector, ir.IRBuilder.fsub)
_operator(operator.mul, _vector, ir.IRBuilder.fmul)
_operator(operator.truediv, _vector, ir.IRBuilder.fdiv)
_operator(operator.and_, _mask, ir.IRBuilder.and_)
_operator(operator.or_, _mask, ir.IRBuilder.or_)
_operator(operator.lt, _mask, lambda builder, a, b: builder.fcmp_ordered("<", a, b))
_operator(operator.le, _mask, lambda builder, a, b: builder.fcmp_ordered("<=", a, b))
_operator(operator.gt, _mask, lambda builder, a, b: builder.fcmp_ordered(">", a, b))
_operator(operator.ge, _mask, lambda builder, a, b: builder.fcmp_ordered(">=", a, b))

splat = _unary(_vector, lambda builder, a: a)
sqrt = _unary(_vector, _builtin("sqrt"))
absolute = _unary(_vector, _builtin("fabs"))
fma = _ternary(_builtin("fmuladd"))
where = _ternary(ir.IRBuilder.select)
minimum = _binary(_vector, lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))
maximum = _binary(_vector, lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))
#: A mask as an integer, lane 0 in the lowest bit.
bits = _unary(types.int64, lambda b, m: b.zext(b.bitcast(m, ir.IntType(LANES)), ir.IntType(64)))


def _bitwise(emit: Callable[..., Any]) -> Any:
    """Make f(vector, integer, integer) that works on the lanes' bit patterns."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first, second = (_broadcast(builder, value) for value in values[1:])
        words = emit(builder, builder.bitcast(values[0], _WORDS), first, second)
        return builder.bitcast(words, _DOUBLES)

    return intrinsic(
        lambda context, v, a, b: (_vector(_vector, types.int64, types.int64), generate)
    )


#: (pattern & keep) | put
replace_bits = _bitwise(lambda b, words, keep, put: b.or_(b.and_(words, keep), put))
#: (pattern << left) >> right
shift_bits = _bitwise(lambda b, words, left, right: b.lshr(b.shl(words, left), right))


def _address(context: Any, builder: Any, kind: Any, array: Any, offset: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, array).data, [offset])


def _is_doubles(kind: Any) -> bool:
    return isinstance(kind, types.Array) and kind.dtype == types.float64 and kind.layout == "C"


def _load(context: Any, array: Any, offset: Any) -> Any:
    """Read eight doubles from a flat offset."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, array, *values)
        return builder.load(builder.bitcast(address, _DOUBLES.as_pointer()), align=8)

    return (_vector(array, types.int64), generate) if _is_doubles(array) else None


def _item(context: Any, array: Any, offset: Any) -> Any:
    """Read one double from a flat offset, with no test for a negative index."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values))

    return (types.float64(array, types.int64), generate) if _is_doubles(array) else None


def _store(context: Any, array: Any, offset: Any, vector: Any) -> Any:
    """Write eight doubles at a flat offset."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, array, *values[:2])
        builder.store(values[2], builder.bitcast(address, _DOUBLES.as_pointer()), align=8)
        return context.get_dummy_value()

    return (types.void(array, types.int64, _vector), generate) if _is_doubles(array) else None


def _gather(context: Any, array: Any, offset: Any, indices: Any) -> Any:
    """Read one double a lane, at a flat offset plus that lane's index (rounded toward zero)."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        base = _address(context, builder, array, *values[:2])
        whole = builder.fptosi(values[2], ir.VectorType(_INT, LANES))
        result = ir.Constant(_DOUBLES, ir.Undefined)
        for lane in map(_INT, range(LANES)):
            index = builder.zext(builder.extract_element(whole, lane), ir.IntType(64))
            result = builder.insert_element(result, builder.load(builder.gep(base, [index])), lane)
        return result

    return (_vector(array, types.int64, _vector), generate) if _is_doubles(array) else None


def _lowest_bit(context: Any, word: Any) -> Any:
    """The position of an integer's lowest set bit."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.IntType(1)(0))

    return types.int64(types.int64), generate


load: Any = intrinsic(_load)
item: Any = intrinsic(_item)
store: Any = intrinsic(_store)
gather: Any = intrinsic(_gather)
lowest_bit: Any = intrinsic(_lowest_bit)
