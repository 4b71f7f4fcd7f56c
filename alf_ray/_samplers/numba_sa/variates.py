"""Exponential random numbers as LLVM vector code, one independent stream per lane."""

import math
from collections.abc import Sequence
from typing import Any

from llvmlite import ir

_ROOT_HALF = 0x3F3504F3  # √½ as a float32's bits


def xoshiro128plus(builder: Any, state: Sequence) -> Any:
    """Blackman and Vigna's generator: period 2^128 − 1, from 32-bit shifts, xors and one add."""
    a, b, c, d = (builder.load(place, align=1) for place in state)
    each = a.type
    result = builder.add(a, d)
    c, d = builder.xor(c, a), builder.xor(d, b)
    rotated = builder.or_(builder.shl(d, each(11)), builder.lshr(d, each(21)))
    words = builder.xor(a, d), builder.xor(b, c), builder.xor(c, builder.shl(b, each(9))), rotated
    for place, word in zip(state, words, strict=True):
        builder.store(word, place, align=1)
    return result


def minus_log_uniform(builder: Any, bits: Any) -> Any:
    """−ln u for u = (the top 31 bits, made odd) / 2^31, to within 1e-5."""
    ints, floats = bits.type, ir.VectorType(ir.FloatType(), bits.type.count)
    whole = builder.sitofp(builder.or_(builder.lshr(bits, ints(1)), ints(1)), floats)
    # u = m·2^e with m in [√½, √2), read off the float's bits.
    shifted = builder.sub(builder.bitcast(whole, ints), ints(_ROOT_HALF))
    minus_e = builder.sitofp(builder.sub(ints(31), builder.ashr(shifted, ints(23))), floats)
    m = builder.bitcast(builder.add(builder.and_(shifted, ints(0x7FFFFF)), ints(_ROOT_HALF)), floats)
    # ln m = 2 artanh z = 2z + 2z³/3 + 2z⁵/5 + …, with z = (m − 1)/(m + 1) and |z| < 0.172.
    z = builder.fdiv(builder.fsub(m, floats(1.0)), builder.fadd(m, floats(1.0)))
    square = builder.fmul(z, z)
    series = builder.fadd(builder.fmul(square, floats(2 / 5)), floats(2 / 3))
    series = builder.fmul(z, builder.fadd(builder.fmul(square, series), floats(2.0)))
    return builder.fsub(builder.fmul(minus_e, floats(math.log(2))), series)
