"""Polynomials as mappings from a monomial's variables to its coefficient. The constant is under ()."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any

from alf_ray._errors import InputError
from alf_ray._limits import MAX_EXPANDED_TERMS
from alf_ray._model.decimals import fraction

Monomial = tuple[int, ...]
Polynomial = dict[Monomial, Any]  # floats from a reader, and `exact` numbers in a reduction


def exact(value: float | Fraction) -> int | Fraction:
    return value if isinstance(value, int | Fraction) else int(value) if value % 1 == 0 else fraction(value)


def degree(terms: Polynomial) -> int:
    return max((len(monomial) for monomial, value in terms.items() if value), default=0)


def variables(terms: Polynomial) -> list[int]:
    return sorted({i for monomial in terms for i in monomial})


def add(*parts: Polynomial) -> Polynomial:
    total: Polynomial = defaultdict(int)
    for monomial, value in itertools.chain.from_iterable(part.items() for part in parts):
        total[monomial] += value
    return {monomial: value for monomial, value in total.items() if value}


def scaled(terms: Polynomial, factor: Any) -> Polynomial:
    return {monomial: value * factor for monomial, value in terms.items()}


def product(first: Polynomial, second: Polynomial, bits: bool = True) -> Polynomial:
    """A bit is its own square."""
    total: Polynomial = defaultdict(int)
    for (one, a), (other, b) in itertools.product(first.items(), second.items()):
        total[tuple(sorted({*one, *other} if bits else one + other))] += a * b
    return {monomial: value for monomial, value in total.items() if value}


def substituted(terms: Polynomial, forms: Mapping[int, Polynomial], bits: bool = True) -> Polynomial:
    """With these polynomials in place of their variables. The others stay."""
    total: Polynomial = defaultdict(int)
    for monomial, value in terms.items():
        part: Polynomial = {(): exact(value)}
        for i in monomial:
            part = product(part, forms.get(i, {(i,): 1}), bits)
        for key, share in part.items():
            total[key] += share
    return {monomial: value for monomial, value in total.items() if value}


def expanded_terms(terms: Polynomial, forms: Mapping[int, Polynomial]) -> int:
    """The most terms that `substituted` adds, for linear forms over bits."""

    def of_power(i: int, power: int) -> int:
        constant = () in forms[i]
        return sum(math.comb(len(forms[i]) - constant, k) for k in range(not constant, power + 1))

    several = {i for i in variables(terms) if len(forms[i]) > 1}
    growing = (Counter(i for i in monomial if i in several) for monomial in terms if len(monomial) > 1)
    return sum(math.prod(itertools.starmap(of_power, powers.items())) - 1 for powers in growing) if several else 0


def check_expansion(where: str, terms: int) -> None:
    if terms > MAX_EXPANDED_TERMS:
        size = f"{terms:,}" if terms < 10**15 else f"about 10^{math.log10(terms):.0f}"
        raise InputError(
            f"{where}: multiplied out in bits it would have {size} terms, over the limit of {MAX_EXPANDED_TERMS:,}. "
            "Narrow the bounds, take a larger step, or lower the degree."
        )


def span(terms: Polynomial) -> tuple[Any, Any]:
    """Bounds on a polynomial over bits. A linear one reaches both."""
    constant, others = terms.get((), 0), [value for monomial, value in terms.items() if monomial]
    return constant + sum(v for v in others if v < 0), constant + sum(v for v in others if v > 0)


def value_at(terms: Polynomial, ones: Sequence[int]) -> Any:
    """Where just these bits are 1."""
    return sum(value for monomial, value in terms.items() if set(monomial) <= set(ones))


def subsets(items: Sequence[int]) -> list[Monomial]:
    return [chosen for size in range(len(items) + 1) for chosen in itertools.combinations(items, size)]


def composed(function: Callable[[Any], Any], terms: Polynomial) -> Polynomial:
    """Any function of a polynomial over a few bits is one too, by inclusion and exclusion."""
    values = {ones: function(value_at(terms, ones)) for ones in subsets(variables(terms))}
    return add(*({ones: (-1) ** (len(ones) - len(part)) * values[part]} for ones in values for part in subsets(ones)))


def common_unit(terms: Polynomial) -> Fraction:
    """The greatest number of which every coefficient is a whole multiple."""
    values = list(map(Fraction, terms.values()))
    return Fraction(math.gcd(*(v.numerator for v in values)), math.lcm(*(v.denominator for v in values)))
