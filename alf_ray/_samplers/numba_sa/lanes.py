"""A Numba type that holds one number for each read, and the operations on it.

A *lane* is one read's place in a SIMD vector, and a `Lanes` value holds a number for every lane. The kernel's loops are
too short and too entangled for automatic vectorisation, so the kernel is written on this type instead. It maps to
LLVM's portable vectors: AVX-512 or AVX2 where the CPU has them, SSE or NEON elsewhere.

`+`, `-` and `*` work lane by lane, between two `Lanes` or with a scalar on the right. `<` and `>` give a *mask*, which
is a plain integer with bit j for lane j. Nothing here checks bounds.

Each operation is a Numba *intrinsic*, which runs at compile time. It is called with a typing context and the Numba
types of the arguments, and returns a signature and a function `generate`. That function emits LLVM instructions through
`builder`, and its `args` stand for the arguments' values. The kernel calls an intrinsic without the typing context.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from alf_ray._samplers.numba_sa.variates import STATE_WORDS, minus_log_uniform, xoshiro128plus

GROUP = 8  # the number of lanes is a multiple of this
ROW_BYTES = 64  # a cache line. The rows that `add_row` takes are multiples of this long

_I32 = ir.IntType(32)
_I64 = ir.IntType(64)


class Lanes(types.Type):
    """The type of `width` numbers, which are held in `vector_count` LLVM vectors of `vector_size` each.

    The width is part of the type, so the compiled code has no loop over lanes.
    """

    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype = dtype
        self.width = width
        # An AVX-512 register holds 16 float32 numbers, and AVX2 takes such a vector in halves.
        self.vector_size = 2 * GROUP if width % (2 * GROUP) == 0 else GROUP
        self.vector_count = width // self.vector_size
        super().__init__(f"Lanes({dtype}, {width})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    """Tell Numba that a `Lanes` value is an LLVM array of vectors."""

    def __init__(self, manager: Any, lanes: Lanes) -> None:
        number = manager.lookup(lanes.dtype).get_value_type()
        vector = ir.VectorType(number, lanes.vector_size)
        super().__init__(manager, lanes, ir.ArrayType(vector, lanes.vector_count))


# Taking values apart, and finding them in memory. `cgutils.pack_array` puts vectors together again.


def _broadcast(builder: Any, scalar: Any, size: int) -> Any:
    """Return a vector that repeats a scalar."""
    zeros = ir.VectorType(scalar.type, size)(None)
    with_first = builder.insert_element(zeros, scalar, _I32(0))
    always_the_first = ir.VectorType(_I32, size)(None)
    return builder.shuffle_vector(with_first, with_first, always_the_first)


def _vectors_of(builder: Any, value: Any, like: Lanes) -> list:
    """Return the vectors of a `Lanes` value, or of a scalar that is repeated in every lane."""
    if isinstance(value.type, ir.ArrayType):
        return [builder.extract_value(value, index) for index in range(like.vector_count)]
    return [_broadcast(builder, value, like.vector_size)] * like.vector_count


def _row_start(context: Any, builder: Any, array_type: Any, array: Any, row: Any) -> tuple[Any, Any]:
    """Return a pointer to array[row, 0], and the length of a row."""
    view = context.make_array(array_type)(context, builder, array)
    length = builder.extract_value(view.shape, 1)
    return builder.gep(view.data, [builder.mul(row, length)]), length


def _vector_pointers(context: Any, builder: Any, array_type: Any, array: Any, row: Any, like: Lanes) -> list:
    """Return a pointer to each vector of a row, if the array's memory is cut into rows as wide as `like`."""
    memory = context.make_array(array_type)(context, builder, array).data
    vector_type = ir.VectorType(context.get_data_type(array_type.dtype), like.vector_size)
    vectors = builder.bitcast(memory, vector_type.as_pointer())
    first = builder.gep(vectors, [builder.mul(row, _I64(like.vector_count))])
    return [builder.gep(first, [_I64(index)]) for index in range(like.vector_count)]


# Arithmetic and comparisons


def _lanewise(emit: Callable, gives_mask: bool = False) -> Any:
    """Return an intrinsic that applies `emit(builder, a, b)` to each pair of vectors of its two operands.

    The first operand is a `Lanes`. The second is the same type, or a scalar of its number type.
    """

    @intrinsic
    def operation(typing_context: Any, left: Any, right: Any) -> Any:
        if right not in (left, left.dtype):
            return None  # Numba then reports a typing error

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            left_vectors, right_vectors = (_vectors_of(builder, operand, left) for operand in args)
            results = [emit(builder, a, b) for a, b in zip(left_vectors, right_vectors, strict=True)]
            if gives_mask:
                return _mask_of(builder, results, left.vector_size)
            return cgutils.pack_array(builder, results)

        result_type = types.int64 if gives_mask else left
        return result_type(left, right), generate

    return operation


def _mask_of(builder: Any, flag_vectors: list, vector_size: int) -> Any:
    """Pack vectors of truth values into one mask."""
    mask = _I64(0)
    for index, flags in enumerate(flag_vectors):
        bits = builder.zext(builder.bitcast(flags, ir.IntType(vector_size)), _I64)
        mask = builder.or_(mask, builder.shl(bits, _I64(index * vector_size)))
    return mask


def _define_operator(python_operator: Any, operation: Any) -> None:
    """Make an operator call an intrinsic, in compiled code, where its left operand is a `Lanes`."""

    @overload(python_operator)
    def implementation_for(left: Any, right: Any) -> Any:
        if not isinstance(left, Lanes):
            return None

        def implementation(left: Any, right: Any) -> Any:
            return operation(left, right)

        return implementation


_define_operator(operator.add, _lanewise(lambda builder, a, b: builder.fadd(a, b)))
_define_operator(operator.sub, _lanewise(lambda builder, a, b: builder.fsub(a, b)))
_define_operator(operator.mul, _lanewise(lambda builder, a, b: builder.fmul(a, b)))
_define_operator(operator.lt, _lanewise(lambda builder, a, b: builder.fcmp_ordered("<", a, b), gives_mask=True))
_define_operator(operator.gt, _lanewise(lambda builder, a, b: builder.fcmp_ordered(">", a, b), gives_mask=True))
minimum = _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))


@intrinsic
def multiply_add(typing_context: Any, lanes: Any, step: Any, factor: Any) -> Any:
    """Return lanes + step·factor, where each lane's step is 0 or ±1.

    The product is then exact, so the sum rounds alike whether or not the CPU fuses the two operations.
    """
    if factor not in (lanes, lanes.dtype):
        return None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        may_fuse = ("contract",)
        addends, steps, factors = (_vectors_of(builder, operand, lanes) for operand in args)
        sums = []
        for addend_vector, step_vector, factor_vector in zip(addends, steps, factors, strict=True):
            product = builder.fmul(step_vector, factor_vector, flags=may_fuse)
            sums.append(builder.fadd(addend_vector, product, flags=may_fuse))
        return cgutils.pack_array(builder, sums)

    return lanes(lanes, lanes, factor), generate


@intrinsic
def ones(typing_context: Any, lane_type: Any) -> Any:
    """Return a `Lanes` that is 1 everywhere.

    Python cannot pass a `Lanes` to the kernel. So it passes `lane_type`, a tuple with one number for each GROUP of
    lanes, whose length and number type the compiler knows.
    """
    lanes = Lanes(lane_type.dtype, GROUP * len(lane_type))

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        one = context.get_constant(lanes.dtype, 1)
        return cgutils.pack_array(builder, _vectors_of(builder, one, lanes))

    return lanes(lane_type), generate


@intrinsic
def to_float64(typing_context: Any, lanes: Any) -> Any:
    """Return the same numbers in float64."""
    wide = Lanes(types.float64, lanes.width)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        wide_vector = context.get_value_type(wide).element
        widened = [builder.fpext(vector, wide_vector) for vector in _vectors_of(builder, args[0], lanes)]
        return cgutils.pack_array(builder, widened)

    return wide(lanes), generate


# Masks


@intrinsic
def where(typing_context: Any, mask: Any, lanes: Any) -> Any:
    """Return `lanes` where the mask is set, and 0 elsewhere."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        mask_value, lanes_value = args
        size = lanes.vector_size
        # Each lane gets a copy of the 32-bit half of the mask that has its bit, and tests that bit.
        halves = [builder.trunc(builder.lshr(mask_value, _I64(shift)), _I32) for shift in (0, 32)]
        repeated_halves = [_broadcast(builder, half, size) for half in halves]
        results = []
        for index, vector in enumerate(_vectors_of(builder, lanes_value, lanes)):
            half, first_bit = divmod(index * size, 32)
            lane_bits = ir.VectorType(_I32, size)([1 << (first_bit + lane) for lane in range(size)])
            is_set = builder.icmp_unsigned("==", builder.and_(repeated_halves[half], lane_bits), lane_bits)
            zeros = vector.type(None)
            results.append(builder.select(is_set, vector, zeros))
        return cgutils.pack_array(builder, results)

    return lanes(types.int64, lanes), generate


@intrinsic
def lowest_lane(typing_context: Any, mask: Any) -> Any:
    """Return the first lane that is set in a mask, which must not be 0."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], cgutils.true_bit)

    return types.int64(types.int64), generate


@intrinsic
def count_lanes(typing_context: Any, mask: Any) -> Any:
    """Return the number of lanes that are set in a mask."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ctpop(args[0])

    return types.int64(types.int64), generate


# Arrays


@intrinsic
def load(typing_context: Any, array: Any, row: Any, like: Any) -> Any:
    """Return array[row] as a `Lanes` of the type of `like`.

    The array's own shape is ignored: its memory is cut into rows as wide as `like`. So a narrower `like` reads a part
    of the lanes.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array_value, row_value, _ = args
        pointers = _vector_pointers(context, builder, array, array_value, row_value, like)
        return cgutils.pack_array(builder, [builder.load(pointer, align=1) for pointer in pointers])

    return like(array, types.int64, like), generate


@intrinsic
def store(typing_context: Any, array: Any, row: Any, lanes: Any) -> Any:
    """Set array[row] to `lanes`. Rows are counted as in `load`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        array_value, row_value, lanes_value = args
        pointers = _vector_pointers(context, builder, array, array_value, row_value, lanes)
        for pointer, vector in zip(pointers, _vectors_of(builder, lanes_value, lanes), strict=True):
            builder.store(vector, pointer, align=1)

    return types.void(array, types.int64, lanes), generate


@intrinsic
def load_column(typing_context: Any, array: Any, column: Any, like: Any) -> Any:
    """Return array[:, column], of an array with a row for each lane, converted to the type of `like`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array_value, column_value, _ = args
        first_row, row_length = _row_start(context, builder, array, array_value, _I64(0))
        pointer = builder.gep(first_row, [column_value])
        stored_vector = ir.VectorType(context.get_data_type(array.dtype), like.vector_size)
        wanted_vector = context.get_value_type(like).element
        convert = builder.sitofp if isinstance(array.dtype, types.Integer) else builder.fpext
        results = []
        for _ in range(like.vector_count):
            vector = stored_vector(None)
            for lane in range(like.vector_size):
                vector = builder.insert_element(vector, builder.load(pointer), _I32(lane))
                pointer = builder.gep(pointer, [row_length])
            results.append(convert(vector, wanted_vector))
        return cgutils.pack_array(builder, results)

    return like(array, types.int64, like), generate


@intrinsic
def add_row(typing_context: Any, target: Any, target_row: Any, source: Any, source_row: Any) -> Any:
    """Add source[source_row] to target[target_row], ROW_BYTES at a time. The arrays have the same number type."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        target_value, target_row_value, source_value, source_row_value = args
        target_start, row_length = _row_start(context, builder, target, target_value, target_row_value)
        source_start, _ = _row_start(context, builder, source, source_value, source_row_value)
        vector_size = ROW_BYTES * 8 // target.dtype.bitwidth
        vector_pointer = ir.VectorType(context.get_data_type(target.dtype), vector_size).as_pointer()
        add = builder.add if isinstance(target.dtype, types.Integer) else builder.fadd
        with cgutils.for_range_slice(builder, _I64(0), row_length, _I64(vector_size)) as (offset, _):
            target_pointer = builder.bitcast(builder.gep(target_start, [offset]), vector_pointer)
            source_pointer = builder.bitcast(builder.gep(source_start, [offset]), vector_pointer)
            total = add(builder.load(target_pointer, align=1), builder.load(source_pointer, align=1))
            builder.store(total, target_pointer, align=1)

    return types.void(target, types.int64, source, types.int64), generate


@intrinsic
def draw_exponentials(typing_context: Any, generators: Any, target: Any, count: Any, mean: Any) -> Any:
    """Fill the first `count` rows of `target` with exponential random numbers, whose mean is a `Lanes`.

    `generators[w]` holds word w of each lane's generator.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        generators_value, target_value, count_value, mean_value = args

        def target_pointers(row: Any) -> list:
            return _vector_pointers(context, builder, target, target_value, row, mean)

        def as_words(pointer: Any) -> Any:
            return builder.bitcast(pointer, ir.VectorType(_I32, mean.vector_size).as_pointer())

        # There are two passes, since each takes about all the registers of AVX2. The first leaves random bits in
        # `target`, one vector of lanes at a time, and works on a local copy of the state that can stay in registers.
        pointers_by_word = [
            _vector_pointers(context, builder, generators, generators_value, _I64(word), mean)
            for word in range(STATE_WORDS)
        ]
        for index in range(mean.vector_count):
            stored_state = [pointers[index] for pointers in pointers_by_word]
            local_state = [cgutils.alloca_once_value(builder, builder.load(word, align=1)) for word in stored_state]
            with cgutils.for_range(builder, count_value) as loop:
                random_bits = xoshiro128plus(builder, local_state)
                builder.store(random_bits, as_words(target_pointers(loop.index)[index]), align=1)
            for stored_word, local_word in zip(stored_state, local_state, strict=True):
                builder.store(builder.load(local_word), stored_word, align=1)

        # The second pass turns the bits into numbers, in place.
        with cgutils.for_range(builder, count_value) as loop:
            pointers = target_pointers(loop.index)
            for pointer, mean_vector in zip(pointers, _vectors_of(builder, mean_value, mean), strict=True):
                variates = minus_log_uniform(builder, builder.load(as_words(pointer), align=1))
                scaled = builder.fmul(builder.fpext(variates, mean_vector.type), mean_vector)
                builder.store(scaled, pointer, align=1)

    return types.void(generators, target, types.int64, mean), generate
