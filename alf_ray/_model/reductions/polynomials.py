"""Does exact arithmetic on polynomials.

A *monomial* is a tuple of variables' indices, and a *polynomial* maps monomials to their coefficients. So
3 − 2·v₀·v₅ is {(): 3, (0, 5): -2}. A variable's *form* is the polynomial that is put in its place.
"""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from alf_ray._errors import InputError
from alf_ray._limits import MAX_EXPANDED_TERMS
from alf_ray._model.decimals import shortest_decimal

Monomial = tuple[int, ...]
Polynomial = dict[Monomial, Any]  # its coefficients are floats from a reader, and `exact` numbers in a reduction


class Span(NamedTuple):
    """Bounds on the value of a polynomial."""

    least: Any
    most: Any


def exact(value: float | Fraction) -> int | Fraction:
    """Return the number that a double stands for. An integer becomes an `int`, whose arithmetic is far faster."""
    if isinstance(value, int | Fraction):
        return value
    return int(value) if value % 1 == 0 else shortest_decimal(value)


def degree(terms: Polynomial) -> int:
    """Return the most factors in any monomial whose coefficient is not 0."""
    return max((len(monomial) for monomial, coefficient in terms.items() if coefficient), default=0)


def variables(terms: Polynomial) -> list[int]:
    """Return the polynomial's variables, sorted."""
    return sorted(set().union(*terms))


def add(*summands: Polynomial) -> Polynomial:
    """Return the sum, without the monomials that cancel."""
    total: Polynomial = defaultdict(int)
    for summand in summands:
        for monomial, coefficient in summand.items():
            total[monomial] += coefficient
    return _without_zeros(total)


def subtract(first: Polynomial, second: Polynomial) -> Polynomial:
    """Return the difference, without the monomials that cancel."""
    return add(first, scaled(second, -1))


def scaled(terms: Polynomial, factor: Any) -> Polynomial:
    """Return the polynomial multiplied by a number."""
    return {monomial: coefficient * factor for monomial, coefficient in terms.items()}


def product(first: Polynomial, second: Polynomial, of_bits: bool = True) -> Polynomial:
    """Return the product. If the variables are bits, each is its own square, and so occurs in a monomial only once."""
    total: Polynomial = defaultdict(int)
    for first_monomial, first_coefficient in first.items():
        for second_monomial, second_coefficient in second.items():
            factors = first_monomial + second_monomial
            monomial = tuple(sorted(set(factors) if of_bits else factors))
            total[monomial] += first_coefficient * second_coefficient
    return _without_zeros(total)


def substituted(terms: Polynomial, forms: Mapping[int, Polynomial], of_bits: bool = True) -> Polynomial:
    """Return the polynomial with these forms in place of their variables, and with exact coefficients.

    A variable that has no form stays. `of_bits` says whether the variables of the result are bits.
    """
    total: Polynomial = defaultdict(int)
    for monomial, coefficient in terms.items():
        expansion: Polynomial = {(): exact(coefficient)}
        for variable in monomial:
            expansion = product(expansion, forms.get(variable, {(variable,): 1}), of_bits)
        for new_monomial, new_coefficient in expansion.items():
            total[new_monomial] += new_coefficient
    return _without_zeros(total)


def count_added_terms(terms: Polynomial, forms: Mapping[int, Polynomial]) -> int:
    """Return an upper bound on the terms that `substituted` adds by multiplying out linear forms over bits."""
    with_several_terms = {variable for variable in variables(terms) if len(forms[variable]) > 1}
    if not with_several_terms:
        return 0
    added = 0
    for monomial in terms:
        if len(monomial) > 1:
            powers = Counter(variable for variable in monomial if variable in with_several_terms)
            term_counts = [_count_terms_of_power(forms[variable], power) for variable, power in powers.items()]
            added += math.prod(term_counts) - 1
    return added


def check_expansion(where: str, term_count: int) -> None:
    """Raise InputError if multiplying a model out would give too many terms."""
    if term_count <= MAX_EXPANDED_TERMS:
        return
    size = f"{term_count:,}" if term_count < 10**15 else f"about 10^{math.log10(term_count):.0f}"
    raise InputError(
        f"{where}: multiplied out in bits it would have {size} terms, over the limit of {MAX_EXPANDED_TERMS:,}. "
        "Narrow the bounds, take a larger step, or lower the degree."
    )


def span(terms: Polynomial) -> Span:
    """Return bounds on a polynomial over bits. A linear one reaches both."""
    constant = terms.get((), 0)
    coefficients = [coefficient for monomial, coefficient in terms.items() if monomial]
    return Span(
        least=constant + sum(coefficient for coefficient in coefficients if coefficient < 0),
        most=constant + sum(coefficient for coefficient in coefficients if coefficient > 0),
    )


def value_at(terms: Polynomial, ones: Sequence[int]) -> Any:
    """Return the value of a polynomial over bits where these bits are 1, and all others are 0."""
    return sum(coefficient for monomial, coefficient in terms.items() if set(monomial) <= set(ones))


def subsets(items: Sequence[int]) -> list[Monomial]:
    """Return all subsets, the smallest first."""
    chosen: list[Monomial] = []
    for size in range(len(items) + 1):
        chosen += itertools.combinations(items, size)
    return chosen


def composed(function: Callable[[Any], Any], terms: Polynomial) -> Polynomial:
    """Return the polynomial that equals function(terms) at every state of a few bits.

    Each monomial's coefficient follows from the function's values by inclusion and exclusion.
    """
    values = {ones: function(value_at(terms, ones)) for ones in subsets(variables(terms))}
    coefficients: Polynomial = defaultdict(int)
    for monomial in values:
        for ones in subsets(monomial):
            coefficients[monomial] += (-1) ** (len(monomial) - len(ones)) * values[ones]
    return _without_zeros(coefficients)


def common_unit(terms: Polynomial) -> Fraction:
    """Return the greatest number of which every coefficient is an integer multiple."""
    coefficients = [Fraction(coefficient) for coefficient in terms.values()]
    numerator = math.gcd(*(coefficient.numerator for coefficient in coefficients))
    denominator = math.lcm(*(coefficient.denominator for coefficient in coefficients))
    return Fraction(numerator, denominator)


def _count_terms_of_power(form: Polynomial, power: int) -> int:
    """Return the number of terms in a power of a linear form over bits: one for each set of up to `power` bits."""
    has_constant = () in form
    bit_count = len(form) - 1 if has_constant else len(form)
    lowest_degree = 0 if has_constant else 1
    return sum(math.comb(bit_count, size) for size in range(lowest_degree, power + 1))


def _without_zeros(terms: Polynomial) -> Polynomial:
    return {monomial: coefficient for monomial, coefficient in terms.items() if coefficient}
