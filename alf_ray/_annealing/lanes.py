"""Eight numbers as one value, for Numba.

The kernel's loops are too short and too entangled for automatic vectorisation, so it is written on this
type instead. It maps to LLVM's portable vectors: AVX2 where the CPU has it, SSE or NEON elsewhere.
Masks are plain integers, bit j for lane j. Nothing here checks bounds.

Numba's disk cache watches kernel.py alone: after editing this file, delete __pycache__ beside it.
"""

import math
import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 8
ROW_BYTES = 64  # rows passed to add_row are whole multiples of this
_I32, _I64, _F32 = ir.IntType(32), ir.IntType(64), ir.FloatType()


class Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), WIDTH))


def _every(kind: Any, value: Any) -> Any:
    return ir.Constant(ir.VectorType(kind, WIDTH), [value] * WIDTH)


def _spread(builder: Any, value: Any) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    first = builder.insert_element(_every(value.type, None), value, _I32(0))
    return builder.shuffle_vector(first, first, _every(_I32, 0))


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, count: int = WIDTH) -> Any:
    """A pointer to `count` elements from a flat index."""
    data = context.make_array(kind)(context, builder, array).data
    vector = ir.VectorType(context.get_data_type(kind.dtype), count)
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def _row_length(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    return builder.extract_value(context.make_array(kind)(context, builder, array).shape, 1)


def _lanewise(emit: Any, result: Any = None) -> Any:
    """An intrinsic of two values of one number type, each Lanes or a scalar."""

    @intrinsic
    def function(_: Any, a: Any, b: Any) -> Any:
        dtype = getattr(a, "dtype", a)
        if dtype != getattr(b, "dtype", b):
            return None
        signature = (result or Lanes(dtype))(a, b)
        return signature, lambda _, builder, __, args: emit(builder, *(_spread(builder, v) for v in args))

    return function


def _define(symbol: Any, instruction: str) -> None:
    function = _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b))
    overload(symbol)(lambda a, b: (lambda a, b: function(a, b)) if isinstance(a, Lanes) else None)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
least = _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
below = _lanewise(  # the mask of a < b
    lambda builder, a, b: builder.zext(builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(WIDTH)), _I64),
    types.int64,
)


@intrinsic
def choose(_: Any, mask: Any, yes: Any, no: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
        flags = builder.bitcast(builder.trunc(args[0], ir.IntType(WIDTH)), ir.VectorType(ir.IntType(1), WIDTH))
        return builder.select(flags, _spread(builder, args[1]), _spread(builder, args[2]))

    return Lanes(getattr(yes, "dtype", yes))(types.int64, yes, no), emit


@intrinsic
def load(_: Any, array: Any, at: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, *args), align=1)

    return Lanes(array.dtype)(array, types.int64), emit


@intrinsic
def store(_: Any, array: Any, at: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, array, *args[:2]), align=1)

    return types.void(array, types.int64, Lanes(array.dtype)), emit


@intrinsic
def column(_: Any, array: Any, at: Any, i: Any, like: Any) -> Any:
    """array[at : at + WIDTH, i], as the number type of `like`."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        length = _row_length(context, builder, array, args[0])
        pointer = builder.gep(data, [builder.add(builder.mul(args[1], length), args[2])])
        values = _every(context.get_data_type(array.dtype), None)
        for lane in range(WIDTH):
            element = builder.load(builder.gep(pointer, [builder.mul(length, _I64(lane))]))
            values = builder.insert_element(values, element, _I32(lane))
        convert = builder.sitofp if isinstance(array.dtype, types.Integer) else builder.fpext
        return convert(values, context.get_value_type(Lanes(like)))

    return Lanes(like)(array, types.int64, types.int64, like), emit


@intrinsic
def add_row(_: Any, target: Any, i: Any, source: Any, j: Any) -> Any:
    """target[i] += source[j]."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        count = ROW_BYTES * 8 // target.dtype.bitwidth
        length = _row_length(context, builder, target, args[0])
        add = builder.add if isinstance(target.dtype, types.Integer) else builder.fadd
        starts = builder.mul(args[1], length), builder.mul(args[3], length)
        with cgutils.for_range_slice(builder, _I64(0), length, _I64(count)) as (at, _):
            into = _address(context, builder, target, args[0], builder.add(starts[0], at), count)
            row = _address(context, builder, source, args[2], builder.add(starts[1], at), count)
            builder.store(add(builder.load(into, align=1), builder.load(row, align=1)), into, align=1)

    return types.void(target, types.int64, source, types.int64), emit


@intrinsic
def lowest_bit(_: Any, mask: Any) -> Any:
    return types.int64(types.int64), lambda _, builder, __, args: builder.cttz(args[0], cgutils.true_bit)


@intrinsic
def exponential(_: Any, random: Any, at: Any, like: Any) -> Any:
    """One Exp(1) variate per lane. `random[at // WIDTH]` holds four state words for each of them."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        first = builder.mul(args[1], _I64(4))
        places = [_address(context, builder, random, args[0], builder.add(first, _I64(w * WIDTH))) for w in range(4)]
        bits = _xoshiro128plus(builder, places)
        return builder.fpext(_minus_log_uniform(builder, bits), context.get_value_type(Lanes(like)))

    return Lanes(like)(random, types.int64, like), emit


def _xoshiro128plus(builder: Any, places: list) -> Any:
    """Blackman and Vigna's generator: period 2^128 − 1, and only 32-bit shifts, xors and an add."""
    a, b, c, d = (builder.load(place, align=1) for place in places)
    result = builder.add(a, d)
    c, d = builder.xor(c, a), builder.xor(d, b)
    rotated = builder.or_(builder.shl(d, _every(_I32, 11)), builder.lshr(d, _every(_I32, 21)))
    words = builder.xor(a, d), builder.xor(b, c), builder.xor(c, builder.shl(b, _every(_I32, 9))), rotated
    for place, word in zip(places, words, strict=True):
        builder.store(word, place, align=1)
    return result


def _minus_log_uniform(builder: Any, bits: Any) -> Any:
    """−ln u for u = (31 random bits, made odd) / 2^31, to within 4e-6 and always above 0."""
    floats, ints = ir.VectorType(_F32, WIDTH), ir.VectorType(_I32, WIDTH)
    whole = builder.sitofp(builder.or_(builder.lshr(bits, _every(_I32, 1)), _every(_I32, 1)), floats)
    # u = m·2^e with m in [√½, √2), read off the float's bits. 0x3F3504F3 is √½.
    shifted = builder.sub(builder.bitcast(whole, ints), _every(_I32, 0x3F3504F3))
    minus_e = builder.sitofp(builder.sub(_every(_I32, 31), builder.ashr(shifted, _every(_I32, 23))), floats)
    m = builder.bitcast(builder.add(builder.and_(shifted, _every(_I32, 0x7FFFFF)), _every(_I32, 0x3F3504F3)), floats)
    # ln m = 2 artanh z = 2z + 2z³/3 + 2z⁵/5 + …, with z = (m − 1)/(m + 1) and |z| < 0.172.
    z = builder.fdiv(builder.fsub(m, _every(_F32, 1.0)), builder.fadd(m, _every(_F32, 1.0)))
    square = builder.fmul(z, z)
    series = builder.fadd(builder.fmul(square, _every(_F32, 2 / 5)), _every(_F32, 2 / 3))
    series = builder.fmul(z, builder.fadd(builder.fmul(square, series), _every(_F32, 2.0)))
    octaves = builder.fadd(builder.fmul(minus_e, _every(_F32, math.log(2))), _every(_F32, 2.0**-31))
    return builder.fsub(octaves, series)
