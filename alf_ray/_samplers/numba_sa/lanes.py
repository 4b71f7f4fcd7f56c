"""One number per read as a single value, for Numba.

The kernel's loops are too short and too entangled for automatic vectorisation, so it is written on this
type instead. It maps to LLVM's portable vectors: AVX-512 or AVX2 where the CPU has them, SSE or NEON
elsewhere. Masks are plain integers, bit j for lane j. Nothing here checks bounds.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from alf_ray._samplers.numba_sa.variates import minus_log_uniform, xoshiro128plus

GROUP = 8  # lanes come in multiples of this
ROW_BYTES = 64  # rows passed to add_rows are whole multiples of this
_I32, _I64 = ir.IntType(32), ir.IntType(64)


class Lanes(types.Type):
    """`count` vectors of `size` numbers. Both are part of the type, so no loop runs over lanes."""

    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype, self.width = dtype, width
        self.size = 2 * GROUP if width % (2 * GROUP) == 0 else GROUP  # AVX-512 holds 16, and AVX2 takes them in halves
        self.count = width // self.size
        super().__init__(f"Lanes({dtype}, {width})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        vector = ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), lanes.size)
        super().__init__(manager, lanes, ir.ArrayType(vector, lanes.count))


def _split(builder: Any, value: Any, like: Lanes) -> list:
    """The vectors of a Lanes value, or a scalar repeated to match."""
    if isinstance(value.type, ir.ArrayType):
        return [builder.extract_value(value, g) for g in range(like.count)]
    first = builder.insert_element(ir.VectorType(value.type, like.size)(None), value, _I32(0))
    return [builder.shuffle_vector(first, first, ir.VectorType(_I32, like.size)(None))] * like.count


def _join(builder: Any, vectors: Iterable) -> Any:
    return cgutils.pack_array(builder, list(vectors))


def _row(context: Any, builder: Any, kind: Any, array: Any, i: Any) -> Any:
    """A pointer to array[i, 0], and the length of a row."""
    view = context.make_array(kind)(context, builder, array)
    length = builder.extract_value(view.shape, 1)
    return builder.gep(view.data, [builder.mul(i, length)]), length


def _vectors(context: Any, builder: Any, kind: Any, array: Any, i: Any, like: Lanes) -> list:
    """Pointers to the vectors that make up row i."""
    data = context.make_array(kind)(context, builder, array).data
    vectors = builder.bitcast(data, ir.VectorType(context.get_data_type(kind.dtype), like.size).as_pointer())
    first = builder.gep(vectors, [builder.mul(i, _I64(like.count))])
    return [builder.gep(first, [_I64(g)]) for g in range(like.count)]


def _lanewise(emit: Callable, as_mask: bool = False) -> Any:
    """An intrinsic of Lanes, and Lanes or a scalar of the same number type."""

    @intrinsic
    def function(_: Any, a: Any, b: Any) -> Any:
        def generate(_: Any, builder: Any, __: Any, args: Any) -> Any:
            pairs = zip(*(_split(builder, value, a) for value in args), strict=True)
            results = [emit(builder, *pair) for pair in pairs]
            if not as_mask:
                return _join(builder, results)
            mask = _I64(0)
            for g, flags in enumerate(results):
                bits = builder.zext(builder.bitcast(flags, ir.IntType(a.size)), _I64)
                mask = builder.or_(mask, builder.shl(bits, _I64(g * a.size)))
            return mask

        return ((types.int64 if as_mask else a)(a, b), generate) if b in (a, a.dtype) else None

    return function


def _define(symbol: Any, function: Any) -> None:
    overload(symbol)(lambda a, b: (lambda a, b: function(a, b)) if isinstance(a, Lanes) else None)


_define(operator.add, _lanewise(lambda builder, a, b: builder.fadd(a, b)))
_define(operator.sub, _lanewise(lambda builder, a, b: builder.fsub(a, b)))
_define(operator.mul, _lanewise(lambda builder, a, b: builder.fmul(a, b)))
_define(operator.lt, _lanewise(lambda builder, a, b: builder.fcmp_ordered("<", a, b), as_mask=True))
least = _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
_define(operator.gt, _lanewise(lambda builder, a, b: builder.fcmp_ordered(">", a, b), as_mask=True))


@intrinsic
def ones_like(_: Any, ones: Any) -> Any:
    """Lanes from a tuple with a 1 for each group: the way to tell the kernel its width and number type."""
    lanes = Lanes(ones.dtype, GROUP * len(ones))
    return lanes(ones), lambda context, builder, _, __: _join(
        builder, _split(builder, context.get_constant(ones.dtype, 1), lanes)
    )


@intrinsic
def widen(_: Any, lanes: Any) -> Any:
    """The same numbers in float64."""
    wide = Lanes(types.float64, lanes.width)

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        vector = context.get_value_type(wide).element
        return _join(builder, (builder.fpext(part, vector) for part in _split(builder, args[0], lanes)))

    return wide(lanes), generate


@intrinsic
def where(_: Any, mask: Any, lanes: Any) -> Any:
    """`lanes` where the mask is set, 0 elsewhere."""

    def generate(_: Any, builder: Any, __: Any, args: Any) -> Any:
        halves = [builder.trunc(builder.lshr(args[0], _I64(shift)), _I32) for shift in (0, 32)]
        words = [_split(builder, half, lanes)[0] for half in halves]
        results = []
        for g, vector in enumerate(_split(builder, args[1], lanes)):
            bits = ir.VectorType(_I32, lanes.size)([1 << (g * lanes.size + j) % 32 for j in range(lanes.size)])
            flags = builder.icmp_unsigned("==", builder.and_(words[g * lanes.size // 32], bits), bits)
            results.append(builder.select(flags, vector, vector.type(None)))
        return _join(builder, results)

    return lanes(types.int64, lanes), generate


@intrinsic
def load(_: Any, array: Any, i: Any, like: Any) -> Any:
    """Row i of the array, taken as rows of the width of `like`."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        places = _vectors(context, builder, array, args[0], args[1], like)
        return _join(builder, (builder.load(place, align=1) for place in places))

    return like(array, types.int64, like), generate


@intrinsic
def store(_: Any, array: Any, i: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, args: Any) -> None:
        places = _vectors(context, builder, array, args[0], args[1], lanes)
        for place, vector in zip(places, _split(builder, args[2], lanes), strict=True):
            builder.store(vector, place, align=1)

    return types.void(array, types.int64, lanes), generate


@intrinsic
def column(_: Any, array: Any, i: Any, like: Any) -> Any:
    """array[:, i], as the number type of `like`."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        first, length = _row(context, builder, array, args[0], _I64(0))
        place = builder.gep(first, [args[1]])
        convert = builder.sitofp if isinstance(array.dtype, types.Integer) else builder.fpext
        results = []
        for _ in range(like.count):
            vector = ir.VectorType(context.get_data_type(array.dtype), like.size)(None)
            for lane in range(like.size):
                vector = builder.insert_element(vector, builder.load(place), _I32(lane))
                place = builder.gep(place, [length])
            results.append(convert(vector, context.get_value_type(like).element))
        return _join(builder, results)

    return like(array, types.int64, like), generate


@intrinsic
def lowest_bit(_: Any, mask: Any) -> Any:
    return types.int64(types.int64), lambda _, builder, __, args: builder.cttz(args[0], cgutils.true_bit)


@intrinsic
def count_bits(_: Any, mask: Any) -> Any:
    return types.int64(types.int64), lambda _, builder, __, args: builder.ctpop(args[0])


@intrinsic
def stepped(_: Any, lanes: Any, step: Any, size: Any) -> Any:
    """lanes + step·size, for steps of 0 and ±1. The product is then exact, so it rounds alike if a CPU fuses it."""

    def generate(_: Any, builder: Any, __: Any, args: Any) -> Any:
        triples = zip(*(_split(builder, value, lanes) for value in args), strict=True)
        fused = ("contract",)
        return _join(builder, (builder.fadd(a, builder.fmul(b, c, flags=fused), flags=fused) for a, b, c in triples))

    return (lanes(lanes, lanes, size), generate) if size in (lanes, lanes.dtype) else None


@intrinsic
def draw_exponentials(_: Any, random: Any, into: Any, count: Any, mean: Any) -> Any:
    """Fill so many rows with exponential variates. `random[w]` holds word w of each lane's generator."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> None:
        def row(array: Any, argument: int, i: Any) -> list:
            return _vectors(context, builder, array, args[argument], i, mean)

        def as_bits(place: Any) -> Any:
            return builder.bitcast(place, ir.VectorType(_I32, mean.size).as_pointer())

        # In two passes, since each takes about all the registers of AVX2.
        for g, places in enumerate(zip(*(row(random, 0, _I64(w)) for w in range(4)), strict=True)):
            state = [cgutils.alloca_once_value(builder, builder.load(place, align=1)) for place in places]
            with cgutils.for_range(builder, args[2]) as loop:
                builder.store(xoshiro128plus(builder, state), as_bits(row(into, 1, loop.index)[g]), align=1)
            for place, word in zip(places, state, strict=True):
                builder.store(builder.load(word), place, align=1)
        with cgutils.for_range(builder, args[2]) as loop:
            for place, factor in zip(row(into, 1, loop.index), _split(builder, args[3], mean), strict=True):
                variates = minus_log_uniform(builder, builder.load(as_bits(place), align=1))
                builder.store(builder.fmul(builder.fpext(variates, factor.type), factor), place, align=1)

    return types.void(random, into, types.int64, mean), generate


@intrinsic
def add_row(_: Any, target: Any, i: Any, source: Any, j: Any) -> Any:
    """target[i] += source[j]."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> None:
        count = 64 * 8 // target.dtype.bitwidth
        vector = ir.VectorType(context.get_data_type(target.dtype), count).as_pointer()
        into, length = _row(context, builder, target, args[0], args[1])
        row, _ = _row(context, builder, source, args[2], args[3])
        add = builder.add if isinstance(target.dtype, types.Integer) else builder.fadd
        with cgutils.for_range_slice(builder, _I64(0), length, _I64(count)) as (at, _):
            a, b = (builder.bitcast(builder.gep(p, [at]), vector) for p in (into, row))
            builder.store(add(builder.load(a, align=1), builder.load(b, align=1)), a, align=1)

    return types.void(target, types.int64, source, types.int64), generate
