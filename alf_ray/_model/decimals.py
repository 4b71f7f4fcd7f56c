"""The number that a double stands for.

A user who writes 0.07 means 7/100, and not the nearest double. So an integer or a short decimal is *exact*. Any other
number, such as 0.3333333333333333 or 3333.33333333, has been rounded on its way here, and has an *uncertainty*.
"""

from fractions import Fraction
from functools import lru_cache

import numpy as np

EPSILON = float(np.finfo(float).eps)
EXACT_SUMS = 2**53  # doubles hold every whole number up to here
_PLACES = 9  # the most that a short decimal has
_MONEY_PLACES = 2  # with no more, a decimal is exact however large, up to the 15 digits that a double keeps apart
_MONEY_DIGITS = 15
# PuLP and others round to 12 digits, and docplex to 12 places. Both leave out trailing zeros, so a number with 10
# digits may have been rounded too.
_WRITTEN_DIGITS = 12
_SHORT_DIGITS = 9


@lru_cache(maxsize=2**16)
def fraction(value: float) -> Fraction:
    """The shortest decimal that rounds to this double."""
    return Fraction(repr(float(value)))


def places(values: np.ndarray) -> np.ndarray:
    """The decimal places of each exact number, and infinity for a rounded one."""
    found = np.where(values % 1 == 0, 0.0, np.inf)
    for count in range(1, _PLACES + 1):
        left = np.flatnonzero(np.isinf(found))
        digits = np.round(values[left] * 10.0**count)
        most_digits = _MONEY_DIGITS if count <= _MONEY_PLACES else _SHORT_DIGITS
        found[left[(digits / 10.0**count == values[left]) & (abs(digits) < 10.0**most_digits)]] = count
    return found


def uncertainty(values: np.ndarray) -> np.ndarray:
    """Return by how much each number may differ from the one that was meant. That is 0 for an exact number."""
    rounded = np.isinf(places(values)) & np.isfinite(values)
    sizes = abs(values[rounded])
    # Arithmetic leaves noise in the last bits, and more where the operands had been rounded to 12 digits.
    noise = np.maximum(4 * EPSILON * sizes, np.minimum(5e-12 * sizes, 1e-10))
    found = np.zeros(values.shape)
    found[rounded] = np.maximum(noise, _written_rounding(sizes))
    return found


def _written_rounding(sizes: np.ndarray) -> np.ndarray:
    """Return half a unit in the last place, for numbers that were evidently written to 12 digits or more."""
    found = np.zeros(sizes.shape)
    leading = np.floor(np.log10(sizes))
    for digits in range(_MONEY_DIGITS, _WRITTEN_DIGITS - 1, -1):
        count = (digits - 1 - leading).clip(0, 22)  # 10^22 is the last power of ten that a double holds
        scale = 10.0**count
        found = np.where(np.round(sizes * scale) / scale == sizes, 0.5 / scale, found)
    # 0.016666666667 has 12 places but 11 digits. A number with few digits, such as 1e-12, was not rounded.
    scale = 10.0**_WRITTEN_DIGITS
    digits_written = np.round(sizes * scale)
    to_places = (digits_written / scale == sizes) & (digits_written >= 1e5) & (digits_written % 1000 != 0)
    return np.where(to_places, np.maximum(found, 0.5 / scale), found)
