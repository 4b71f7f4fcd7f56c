"""Small random polynomial models, which tests can evaluate without alf_ray and write as LP or MPS files.

A *point* maps variables' names to values, and *domains* map them to all the values that they can take.
"""

import itertools
import math
import operator
from fractions import Fraction
from typing import NamedTuple

COMPARISONS = {"<=": operator.le, ">=": operator.ge, "=": operator.eq}


class Term(NamedTuple):
    coefficient: float
    names: list[str]  # of its factors


class PlainConstraint(NamedTuple):
    terms: list[Term]
    relation: str
    bound: Fraction

    def is_met(self, point):
        exact_point = {name: Fraction(str(value)) for name, value in point.items()}
        return COMPARISONS[self.relation](value_of(self.terms, exact_point), self.bound)


def value_of(terms, point):
    """Return the sum of the terms. If the point holds a library's variables, that is an expression of the library."""
    return sum(term.coefficient * math.prod(point[name] for name in term.names) for term in terms)


def each_variable(names, coefficient=1):
    return [Term(coefficient, [name]) for name in names]


def random_terms(rng, names, degrees):
    """Return one random term of each of these degrees."""
    terms = []
    for degree in degrees:
        coefficient = int(rng.choice([-5, -3, -2, 1, 2, 4]))
        factors = [str(name) for name in rng.choice(list(names), degree)]
        terms.append(Term(coefficient, factors))
    return terms


def random_constraint(rng, domains, degrees):
    """Return a constraint that a random point meets, four times out of five."""
    terms = random_terms(rng, domains, degrees)
    point = {name: Fraction(str(rng.choice(list(values)))) for name, values in domains.items()}
    relation = str(rng.choice(list(COMPARISONS)))
    shift = 1 if rng.random() < 0.2 else 0
    return PlainConstraint(terms, relation, bound=value_of(terms, point) + shift)


def lp_constraint(constraint, condition=""):
    return f" r: {condition} {_lp_sum(constraint.terms)} {constraint.relation} {float(constraint.bound)}"


def lp_text(objective, constraint_lines, domains, more_sections="", continuous=()):
    """Return an LP file that maximises. Its variables are integers, unless they are named as continuous."""
    lines = ["max", f" {_lp_sum(objective)}", "st", *constraint_lines, "bounds"]
    lines += [f"{min(values)} <= {name} <= {max(values)}" for name, values in domains.items()]
    lines += ["general", " ".join(name for name in domains if name not in continuous)]
    return "\n".join([*lines, f"{more_sections}end"])


def mps_text(objective, constraint, domains, more_sections=""):
    """Return an MPS file that maximises a linear objective over integers, under the one constraint `r`."""
    row_type = {"=": "E", "<=": "L", ">=": "G"}[constraint.relation]
    lines = ["NAME m", "OBJSENSE MAX", "ROWS", " N f", f" {row_type} r", "COLUMNS"]
    for name in domains:
        lines.append(f" {name} f {_coefficient(objective, [name])} r {_coefficient(constraint.terms, [name])}")
    lines += ["RHS", f" rhs r {float(constraint.bound)}", "BOUNDS"]
    for name, values in domains.items():
        lines += [f" LI b {name} {min(values)}", f" UI b {name} {max(values)}"]
    lines.append("QCMATRIX r")
    for u, v in itertools.product(domains, repeat=2):
        symmetric = (_coefficient(constraint.terms, [u, v]) + _coefficient(constraint.terms, [v, u])) / 2
        if symmetric:
            lines.append(f" {u} {v} {symmetric}")
    return "\n".join([*lines, more_sections, "ENDATA"])


def opb_sum(terms):
    return " ".join(f"{term.coefficient:+} {' '.join(term.names)}" for term in terms)


def _lp_sum(terms):
    linear = " ".join(f"{term.coefficient:+} {term.names[0]}" for term in terms if len(term.names) == 1)
    products = " ".join(f"{term.coefficient:+} {' * '.join(term.names)}" for term in terms if len(term.names) == 2)
    return f"{linear} + [ {products} ]" if products else linear


def _coefficient(terms, names):
    return sum(term.coefficient for term in terms if term.names == names)
