"""Emit the LLVM vector code that makes exponential random numbers, with an independent stream for each lane.

The functions here run while the kernel is compiled. Each takes llvmlite's instruction builder, and its arguments and
result stand for vectors that the compiled code will hold.
"""

import math
from collections.abc import Sequence
from typing import Any

from llvmlite import ir

STATE_WORDS = 4  # the 32-bit words of one generator's state

_UNIFORM_BITS = 31  # of a random word that are used, since the conversion to a float reads the word as signed
_MANTISSA_BITS = 23  # of a float32
_MANTISSA_MASK = 2**_MANTISSA_BITS - 1
_ROOT_HALF = 0x3F3504F3  # the bits of √½ as a float32


def xoshiro128plus(builder: Any, state: Sequence) -> Any:
    """Advance Blackman and Vigna's generator, and return 32 random bits for each lane.

    `state` holds a pointer to each of its four words. Its period is 2^128 − 1, and it needs only 32-bit shifts, xors
    and one addition, which every CPU's vector unit has.
    """
    a, b, c, d = (builder.load(pointer, align=1) for pointer in state)
    words = a.type  # calling it gives a vector that repeats a constant
    random_bits = builder.add(a, d)

    c = builder.xor(c, a)
    d = builder.xor(d, b)
    next_a = builder.xor(a, d)
    next_b = builder.xor(b, c)
    next_c = builder.xor(c, builder.shl(b, words(9)))
    next_d = builder.or_(builder.shl(d, words(11)), builder.lshr(d, words(21)))  # a rotation by 11 bits
    for pointer, word in zip(state, (next_a, next_b, next_c, next_d), strict=True):
        builder.store(word, pointer, align=1)
    return random_bits


def minus_log_uniform(builder: Any, random_bits: Any) -> Any:
    """Return −ln u in float32, to within 1e-5, which is a draw from Exp(1).

    The uniform number u is the top 31 random bits divided by 2^31. They are made odd, so that u is never 0.
    """
    ints = random_bits.type
    floats = ir.VectorType(ir.FloatType(), ints.count)
    top_bits = builder.lshr(random_bits, ints(1))
    numerator = builder.sitofp(builder.or_(top_bits, ints(1)), floats)

    # Write u = m·2^e with the mantissa m in [√½, √2). Both can be read off the float's bits, less those of √½.
    shifted = builder.sub(builder.bitcast(numerator, ints), ints(_ROOT_HALF))
    numerator_exponent = builder.ashr(shifted, ints(_MANTISSA_BITS))
    minus_exponent = builder.sitofp(builder.sub(ints(_UNIFORM_BITS), numerator_exponent), floats)
    mantissa_bits = builder.add(builder.and_(shifted, ints(_MANTISSA_MASK)), ints(_ROOT_HALF))
    mantissa = builder.bitcast(mantissa_bits, floats)

    # −ln u = −e·ln 2 − ln m
    return builder.fsub(builder.fmul(minus_exponent, floats(math.log(2))), _log_near_one(builder, mantissa))


def _log_near_one(builder: Any, m: Any) -> Any:
    """Return ln m for m in [√½, √2).

    With z = (m − 1)/(m + 1), ln m = 2 artanh z = 2z + 2z³/3 + 2z⁵/5 + …. Three terms suffice, since |z| < 0.172.
    """
    floats = m.type
    z = builder.fdiv(builder.fsub(m, floats(1.0)), builder.fadd(m, floats(1.0)))
    z_squared = builder.fmul(z, z)
    series = builder.fadd(builder.fmul(z_squared, floats(2 / 5)), floats(2 / 3))
    series = builder.fadd(builder.fmul(z_squared, series), floats(2.0))
    return builder.fmul(z, series)
