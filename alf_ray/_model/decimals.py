"""Works out which number a double stands for.

A user who writes 0.07 means 7/100, and not the nearest double. So an integer or a short decimal is *exact*. Any other
number, such as 0.3333333333333333 or 3333.33333333, has been rounded on its way here, and has an *uncertainty*.
"""

from fractions import Fraction
from functools import lru_cache

import numpy as np

EPSILON = float(np.finfo(float).eps)
LARGEST_EXACT_INTEGER = 2**53  # doubles hold every integer up to here
_DOUBLE_DIGITS = 15  # a double tells apart all decimals of so many digits
_LARGEST_EXACT_POWER = 22  # 10^22 is the last power of ten that a double holds exactly

# PuLP and others round to 12 digits, and docplex to 12 places. Both leave out trailing zeros, so a number with 10
# digits may have been rounded too. Hence a short decimal has at most 9 digits and 9 places.
_WRITTEN_DIGITS = 12
_SHORT_DIGITS = 9
_SHORT_PLACES = 9
_MONEY_PLACES = 2  # a decimal with no more places is exact with all the digits of a double, as amounts of money are


@lru_cache(maxsize=2**16)
def shortest_decimal(value: float) -> Fraction:
    """Return the shortest decimal that rounds to this double."""
    return Fraction(repr(float(value)))


def decimal_places(values: np.ndarray) -> np.ndarray:
    """Return the number of decimal places of each exact number, and infinity for each rounded one."""
    place_counts = np.where(values % 1 == 0, 0.0, np.inf)
    for count in range(1, _SHORT_PLACES + 1):
        undecided = np.flatnonzero(np.isinf(place_counts))
        digits = np.round(values[undecided] * 10.0**count)
        most_digits = _DOUBLE_DIGITS if count <= _MONEY_PLACES else _SHORT_DIGITS
        has_these_places = digits / 10.0**count == values[undecided]
        is_short = abs(digits) < 10.0**most_digits
        place_counts[undecided[has_these_places & is_short]] = count
    return place_counts


def uncertainty(values: np.ndarray) -> np.ndarray:
    """Return by how much each number may differ from the one that was meant. That is 0 for an exact number."""
    is_rounded = np.isinf(decimal_places(values)) & np.isfinite(values)
    sizes = abs(values[is_rounded])
    # Arithmetic leaves noise in the last bits, and more where the operands had been rounded to 12 digits.
    last_bits = 4 * EPSILON * sizes
    from_rounded_operands = np.minimum(5e-12 * sizes, 1e-10)
    arithmetic_noise = np.maximum(last_bits, from_rounded_operands)
    written_rounding = np.maximum(_rounding_to_digits(sizes), _rounding_to_places(sizes))

    uncertainties = np.zeros(values.shape)
    uncertainties[is_rounded] = np.maximum(arithmetic_noise, written_rounding)
    return uncertainties


def _rounding_to_digits(sizes: np.ndarray) -> np.ndarray:
    """Return half a unit in the last digit of numbers that were evidently written to 12 to 15 digits, or else 0."""
    half_units = np.zeros(sizes.shape)
    exponents = np.floor(np.log10(sizes))
    for digit_count in range(_DOUBLE_DIGITS, _WRITTEN_DIGITS - 1, -1):  # the fewest digits that fit come last
        place_counts = (digit_count - 1 - exponents).clip(0, _LARGEST_EXACT_POWER)
        scale = 10.0**place_counts
        fits = np.round(sizes * scale) / scale == sizes
        half_units = np.where(fits, 0.5 / scale, half_units)
    return half_units


def _rounding_to_places(sizes: np.ndarray) -> np.ndarray:
    """Return half a unit in the 12th place of numbers that were evidently written to 12 places, or else 0.

    An example is 0.016666666667, which has only 11 digits.
    """
    scale = 10.0**_WRITTEN_DIGITS
    digits = np.round(sizes * scale)
    fits = digits / scale == sizes
    has_many_digits = digits >= 1e5  # a number with few, such as 1e-12, was typed and not rounded
    uses_last_places = digits % 1000 != 0
    return np.where(fits & has_many_digits & uses_last_places, 0.5 / scale, 0.0)
