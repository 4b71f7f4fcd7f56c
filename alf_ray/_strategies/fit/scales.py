"""What an instance can supply without any annealing: its kinds of constraint, and the scales that a rule multiplies.

Rooms are measured in their row's mean coefficient, so that μ and λ become energies whatever the row's units.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from alf_ray._errors import InputError
from alf_ray._model import sparse_rows
from alf_ray._model.problem import Problem, links_of
from alf_ray._model.sparse_rows import by_entry, by_row
from alf_ray._qubo.encoding import Encoding, encode, minimised
from alf_ray._qubo.presolve import presolve
from alf_ray._qubo.rule import KINDS, PRODUCT, Kind
from alf_ray._qubo.scales import objective_sizes
from alf_ray._strategies.fit.relaxation import relax

MOST_BITS = 20_000  # a QUBO with more slack bits is not worth trying: they would be most of the work
LEAST_PRICE = 0.1  # as a share of the energy. It stands in for a capacity's price where the relaxation finds none


@dataclass(frozen=True, eq=False)
class Scales:
    encoding: Encoding  # with `slack: drop`
    members: dict[Kind, np.ndarray]  # flags over the constraints. One that every x meets has no kind
    size: np.ndarray  # each row's mean coefficient, in units of r
    rows: sparse.csr_array  # room = constant + rows·x
    constant: np.ndarray
    energy: float  # what the constraints hold back of a typical chosen variable's gain
    strength: np.ndarray  # the same for each row's own variables, ÷ `energy`
    stiffness: np.ndarray  # the scale of each row's weight, ÷ `energy`
    price: np.ndarray  # of each row, in the relaxation
    room: np.ndarray  # that it has there
    fill: np.ndarray  # the sum of its chosen terms there

    @cached_property
    def used(self) -> np.ndarray:
        """The constraints that some x breaks."""
        return self.of(list(self.members))

    @cached_property
    def loose(self) -> np.ndarray:
        return self.of([kind for kind in self.members if kind.loose])

    @cached_property
    def takes_bits(self) -> bool:
        try:
            return 0 < encode(self.encoding.problem, "lean").bits.sum() <= MOST_BITS
        except InputError:
            return False

    @cached_property
    def safe_weight(self) -> float:
        """A multiple of the weights' scale at which missing a row by a little costs more than any flip gains."""
        rows, used = self.encoding.rows, self.used
        exact = ~by_row(np.logical_or, rows, rows.data % 1 != 0) & (abs(rows).sum(axis=1) < 2**52)
        # A whole row is missed by at least its divisor. For another, a tenth of its smallest coefficient is a guess.
        least = np.where(
            exact, sparse_rows.divisors(rows, rows.data * by_entry(rows, exact)), sparse_rows.smallest(rows) / 10
        )
        softest = (self.stiffness * (least / self.size / self.encoding.per_unit) ** 2)[used].min()
        return float(4 * max(objective_sizes(self.encoding).largest_flip / self.energy, 1) / softest)

    def gradient(self, x: np.ndarray) -> np.ndarray:
        linear, couplings = minimised(self.encoding.problem)
        return linear + couplings @ x

    def of(self, kinds: list[Kind]) -> np.ndarray:
        return np.logical_or.reduce([np.zeros(len(self.size), bool), *(self.members[kind] for kind in kinds)])


def members_of(encoding: Encoding) -> dict[Kind, np.ndarray]:
    rows, sizes = encoding.rows, sparse_rows.sizes(encoding.rows)
    unit = by_row(np.maximum, rows, sizes) <= (1 + 1e-9) * sparse_rows.smallest(rows)
    takes_room = by_row(np.logical_or, rows, (rows.data < 0) & (sizes > 0))
    ties, used = (
        np.isin(np.arange(len(unit)), links_of(encoding.problem)[:, 3:] + np.arange(3)),
        np.diff(rows.indptr) > 0,
    )
    relation = np.select([ties, encoding.equality, takes_room], [PRODUCT.relation, "=", "<="], ">=")
    found = {k: used & (relation == k.relation) & (unit == k.unit) & (encoding.tight == k.tight) for k in KINDS}
    return {kind: flags for kind, flags in found.items() if flags.any()}


def _jitter(linear: np.ndarray, couplings: sparse.csr_array, x: np.ndarray, energy: float) -> float:
    """By how much a variable's gain changes with the others that happen to be chosen, ÷ `energy`.

    The price takes up the mean of that gain, so the weight has to hold only this. It counts as far as the objective
    is quadratic: a linear one gives 1.
    """
    deviation = np.sqrt((couplings.data**2).sum() / len(x) * x.mean())
    quadratic = abs(couplings.data).sum() * x.mean()
    return float((deviation / energy) ** (quadratic / (quadratic + abs(linear).sum()))) if deviation else 1.0


def scales_of(problem: Problem, presolved: bool = True) -> Scales:
    return _scales(presolve(problem) if presolved else problem)


@lru_cache(maxsize=64)
def _scales(problem: Problem) -> Scales:
    encoding = encode(problem, "drop")
    size = np.where(encoding.mean_coefficient > 0, encoding.mean_coefficient, 1.0)
    if len(links := links_of(problem)):  # many small products would hide the few terms that decide a row
        sizes, mixed = encoding.unit_rows, encoding.unit_rows[:, links[:, 0]].sum(axis=1) > 0
        size[mixed] = sizes.power(2).sum(axis=1)[mixed] / sizes.sum(axis=1)[mixed]
    steps = size * encoding.per_unit
    rows, constant = sparse.csr_array(encoding.rows.multiply(1 / steps[:, None])), encoding.constant / steps
    linear, couplings = minimised(problem)
    x, gradient, price = relax(linear, couplings, rows, constant, encoding.equality)
    held = abs(rows.T @ price) * (abs(gradient) > 0)
    # Where no constraint has a price, the gradient stands in; where the relaxation chooses nothing, all variables do.
    options = [(held, x), (abs(gradient), x), (abs(gradient), np.ones(len(x)))]
    floor = 1e-4 * abs(gradient).mean()  # below it lies what the interior-point method leaves of a zero
    gains, shares = next(((g, w) for g, w in options if (g * w).sum() > floor), (np.ones(len(x)),) * 2)
    shares = shares * (gains > floor)
    energy = float((gains * shares).sum() / shares.sum())
    # A hundredth of a typical variable is added, for the rows that have no chosen one.
    own = (abs(rows) @ (gains * shares) + 0.01 * energy) / (abs(rows) @ shares + 0.01)
    room = np.where(encoding.equality | encoding.tight, 0.0, np.maximum(constant + rows @ x, 0))
    fill = abs(rows) @ x
    members, stiffness = members_of(encoding), np.full(len(size), _jitter(linear, couplings, x, energy))
    for kind, flags in members.items():
        if kind.loose and not kind.unit:
            # A capacity's price changes by about itself when all its chosen terms go, so by this much for each.
            # Four times that is a weight which holds the reads, and is still soft where the terms are many.
            typical = max(float(price[flags].mean()) / energy, LEAST_PRICE)
            stiffness[flags] = 4 * typical / np.maximum(1, fill[flags])
    if len(links):  # a flip has to pull against the ties of all its products at once
        shared = np.bincount(links[:, 1:3].ravel())[links[:, 1:3]].mean(axis=1)
        stiffness[links[:, 3:] + np.arange(3)] /= shared[:, None]
    return Scales(encoding, members, size, rows, constant, energy, own / energy, stiffness, price, room, fill)
