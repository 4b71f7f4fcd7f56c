"""Multiplies the Hamiltonian of encoding.py out into a QUBO, and converts that to an Ising model and back."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse

from alf_ray._errors import InputError
from alf_ray._model.problem import objective_sign
from alf_ray._qubo.encoding import Encoding
from alf_ray._qubo.setting import Setting, weights_of

if TYPE_CHECKING:
    import dimod


class Coefficients(NamedTuple):
    """The energy offset + linear·v + Σ couplings·v[first]·v[second]. The variables v are bits, or else spins.

    The paper writes its QUBO and its Ising model with a minus sign before each sum, so its signs are the opposite.
    """

    linear: np.ndarray
    first: np.ndarray
    second: np.ndarray
    couplings: np.ndarray
    offset: float

    def to_ising(self) -> "Coefficients":
        """Return this QUBO over spins, by x = (s + 1)/2."""
        return self.substituted(factor=0.5, shift=0.5)

    def to_qubo(self) -> "Coefficients":
        """Return this Ising model over bits, by s = 2·x − 1."""
        return self.substituted(factor=2, shift=-1)

    def substituted(self, factor: float, shift: float) -> "Coefficients":
        """Return the same energy over new variables u, where v = factor·u + shift."""
        return self._replace(
            linear=factor * (self.linear + shift * self.sum_by_variable(self.couplings)),
            couplings=factor**2 * self.couplings,
            offset=self.offset + shift * self.linear.sum() + shift**2 * self.couplings.sum(),
        )

    def sum_by_variable(self, values: np.ndarray) -> np.ndarray:
        """Given a value for each coupling, return for each variable the sum over the couplings that it is in."""
        as_first = np.bincount(self.first, weights=values, minlength=len(self.linear))
        as_second = np.bincount(self.second, weights=values, minlength=len(self.linear))
        return as_first + as_second

    def bqm(self, labels: list | None = None) -> "dimod.BinaryQuadraticModel":
        """Return this QUBO as dimod's model, whose variables have these labels, or else 0, 1, and so on."""
        import dimod

        return dimod.BinaryQuadraticModel.from_numpy_vectors(
            self.linear,
            (self.first, self.second, self.couplings),
            self.offset,
            dimod.BINARY,
            variable_order=labels or range(len(self.linear)),
        )


def check_qubo(encoding: Encoding) -> None:
    """Raise InputError if the Hamiltonian is not quadratic."""
    if encoding.slack_matrix[np.flatnonzero(encoding.is_hinged)].nnz:
        raise InputError("`slack: none` is not a QUBO, so only the built-in annealer takes it. Use log, lean or drop.")


def expand(encoding: Encoding, setting: Setting) -> Coefficients:
    """Return H = f + Σ_k (μ_k/2)·r_k² − λ_k·r_k as a QUBO over the state, with its constant."""
    check_qubo(encoding)
    problem = encoding.problem

    # Each constraint's term is squares·ρ² − slopes·ρ, where ρ = c + A·state is its residual in steps.
    a = encoding.residual_matrix
    c = encoding.residual_constant
    squares, slopes = encoding.term_coefficients(*weights_of(setting, len(problem.constraints)))
    slopes = slopes + np.where(encoding.is_tight, squares, 0.0)  # ρ·(ρ − 1) is ρ² − ρ

    # Their sum is ½·stateᵀ hessian state + gradient·state + constant.
    hessian = a.T @ a.multiply(2 * squares[:, None]).tocsr()
    gradient = a.T @ (2 * squares * c - slopes)
    constant = (squares * c**2 - slopes * c).sum()

    # A bit is its own square, so the Hessian's diagonal joins the linear terms. Then f is added, which has only x.
    linear = hessian.diagonal() / 2 + gradient
    linear[: len(problem.variables)] += objective_sign(problem) * problem.linear
    objective_pairs = objective_sign(problem) * problem.quadratic
    objective_pairs.resize((encoding.size, encoding.size))
    pairs = sparse.coo_array(sparse.triu(hessian, k=1) + objective_pairs)
    offset = objective_sign(problem) * problem.offset + constant
    return Coefficients(linear=linear, first=pairs.row, second=pairs.col, couplings=pairs.data, offset=offset)


def states_of(samples: "dimod.SampleSet", labels: list) -> np.ndarray:
    """Return a sampler's reads as [read, bit], with the bits in the order of `labels`."""
    for label in labels:
        if label not in samples.variables:
            raise InputError(f"the samples have no variable {label!r}")
    columns = [samples.variables.index(label) for label in labels]
    states = samples.record.sample[:, columns] > 0  # this suits both bits and spins
    return np.repeat(states, samples.record.num_occurrences, axis=0).astype(np.uint8)
