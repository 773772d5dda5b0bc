"""A vector of eight doubles for Numba, which LLVM maps to the processor's own instructions.

Kriging's inner loops are too short for automatic vectorization to pay, so the kernels state theirs.
Arithmetic is IEEE, apart from `fma`, which rounds once where the processor can. Indices are not
checked: arrays are C-contiguous float64, padded to a multiple of `LANES`.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext as Context
from numba.core.datamodel import DataModelManager
from numba.core.typing import Signature
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from geokrige.engine.compiler import Array, Compiled

LANES = 8
#: Eight doubles. It exists only inside kernels, so it has no Python type.
Vector: TypeAlias = Any

Builder: TypeAlias = ir.IRBuilder
Value: TypeAlias = ir.Value
Values: TypeAlias = Sequence[Value]
Emitter: TypeAlias = Callable[..., Value]  # writes instructions, and returns their result
Typed: TypeAlias = tuple[Signature, Emitter]  # what defines an intrinsic for its arguments' types

_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_WORDS = ir.VectorType(ir.IntType(64), LANES)
_INT = ir.IntType(32)


class VectorType(types.Type):
    """Numba's type for eight doubles, or for eight truth values."""


_vector, _mask = VectorType("geokrige_vector"), VectorType("geokrige_mask")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, kind: VectorType) -> None:
        machine = _DOUBLES if kind == _vector else ir.VectorType(ir.IntType(1), LANES)
        super().__init__(manager, kind, machine)


def padded(count: int) -> int:
    """Round a count up to whole vectors."""
    return -(-count // LANES) * LANES


def aligned(*shape: int) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two."""
    room = np.zeros(math.prod(shape) + LANES)
    start = -room.ctypes.data // 8 % LANES
    return room[start : start + math.prod(shape)].reshape(shape)


def _broadcast(builder: Builder, value: Value) -> Value:
    empty = ir.Constant(ir.VectorType(value.type, LANES), ir.Undefined)
    first = builder.insert_element(empty, value, _INT(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INT, LANES), None))


def _operand(context: Context, builder: Builder, value: Value, kind: types.Type) -> Value:
    """Pass vectors through, and spread numbers over the lanes."""
    if isinstance(kind, VectorType):
        return value
    return _broadcast(builder, context.cast(builder, value, kind, types.float64))


def _lanewise(result: types.Type, emit: Emitter, *kinds: types.Type) -> Typed:
    def generate(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_operand(context, builder, *pair) for pair in pairs))

    return result(*map(types.unliteral, kinds)), generate


def _builtin(name: str) -> Emitter:
    def emit(builder: Builder, *values: Value) -> Value:
        signature = ir.FunctionType(_DOUBLES, [_DOUBLES] * len(values))
        function = cgutils.get_or_insert_function(
            builder.module, signature, f"llvm.{name}.v{LANES}f64"
        )
        return builder.call(function, values)

    return emit


def _unary(result: types.Type, emit: Emitter) -> Compiled:
    return intrinsic(lambda context, a: _lanewise(result, emit, a))


def _binary(result: types.Type, emit: Emitter) -> Compiled:
    return intrinsic(lambda context, a, b: _lanewise(result, emit, a, b))


def _ternary(emit: Emitter) -> Compiled:
    return intrinsic(lambda context, a, b, c: _lanewise(_vector, emit, a, b, c))


def _operator(symbol: Callable[..., object], result: types.Type, emit: Emitter) -> None:
    def typer(a: types.Type, b: types.Type) -> types.Type | None:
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


def _bitwise(emit: Emitter) -> Compiled:
    """Make f(vector, integer, integer) that works on the lanes' bit patterns."""

    def generate(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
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


def _address(
    context: Context, builder: Builder, kind: types.Type, array: Value, offset: Value
) -> Value:
    return builder.gep(context.make_array(kind)(context, builder, array).data, [offset])


def _is_doubles(kind: types.Type) -> bool:
    return isinstance(kind, types.Array) and kind.dtype == types.float64 and kind.layout == "C"


def _load(context: Context, array: types.Type, offset: types.Type) -> Typed | None:
    """Read eight doubles from a flat offset."""

    def generate(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        address = _address(context, builder, array, *values)
        return builder.load(builder.bitcast(address, _DOUBLES.as_pointer()), align=8)

    return (_vector(array, types.int64), generate) if _is_doubles(array) else None


def _item(context: Context, array: types.Type, offset: types.Type) -> Typed | None:
    """Read one double from a flat offset, with no test for a negative index."""

    def generate(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        return builder.load(_address(context, builder, array, *values))

    return (types.float64(array, types.int64), generate) if _is_doubles(array) else None


def _store(
    context: Context, array: types.Type, offset: types.Type, vector: types.Type
) -> Typed | None:
    """Write eight doubles at a flat offset."""

    def generate(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        address = _address(context, builder, array, *values[:2])
        builder.store(values[2], builder.bitcast(address, _DOUBLES.as_pointer()), align=8)
        return context.get_dummy_value()

    return (types.void(array, types.int64, _vector), generate) if _is_doubles(array) else None


def _gather(
    context: Context, array: types.Type, offset: types.Type, indices: types.Type
) -> Typed | None:
    """Read one double a lane, at a flat offset plus that lane's index (rounded toward zero)."""

    def generate(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        base = _address(context, builder, array, *values[:2])
        whole = builder.fptosi(values[2], ir.VectorType(_INT, LANES))
        result = ir.Constant(_DOUBLES, ir.Undefined)
        for lane in map(_INT, range(LANES)):
            index = builder.zext(builder.extract_element(whole, lane), ir.IntType(64))
            result = builder.insert_element(result, builder.load(builder.gep(base, [index])), lane)
        return result

    return (_vector(array, types.int64, _vector), generate) if _is_doubles(array) else None


def _gather_runs(
    context: Context, array: types.Type, offset: types.Type, indices: types.Type
) -> Typed | None:
    """Eight gathers at consecutive offsets: one load a lane, and a transposition."""
    result = types.UniTuple(_vector, LANES)

    def generate(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        base = _address(context, builder, array, *values[:2])
        whole = builder.fptosi(values[2], ir.VectorType(_INT, LANES))
        runs = []
        for lane in map(_INT, range(LANES)):
            index = builder.zext(builder.extract_element(whole, lane), ir.IntType(64))
            address = builder.bitcast(builder.gep(base, [index]), _DOUBLES.as_pointer())
            runs.append(builder.load(address, align=8))
        for bit in 1, 2, 4:  # swap this bit of the run's number with that of the position in it
            before = runs.copy()
            for i in range(LANES):
                picks = [j & ~bit | i & bit | (LANES if j & bit else 0) for j in range(LANES)]
                mask = ir.Constant(ir.VectorType(_INT, LANES), picks)
                runs[i] = builder.shuffle_vector(before[i & ~bit], before[i | bit], mask)
        return context.make_tuple(builder, result, runs)

    return (result(array, types.int64, _vector), generate) if _is_doubles(array) else None


def _lowest_bit(context: Context, word: types.Type) -> Typed | None:
    """The position of an integer's lowest set bit."""

    def generate(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        return builder.cttz(values[0], ir.IntType(1)(0))

    return types.int64(types.int64), generate


load: Compiled = intrinsic(_load)
item: Compiled = intrinsic(_item)
store: Compiled = intrinsic(_store)
gather: Compiled = intrinsic(_gather)
gather_runs: Compiled = intrinsic(_gather_runs)
lowest_bit: Compiled = intrinsic(_lowest_bit)
