"""The Hamiltonian expanded into a QUBO."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse

from alf_ray._errors import InputError
from alf_ray._model.problem import sign
from alf_ray._qubo.encoding import Encoding
from alf_ray._qubo.setting import Setting, weights_of

if TYPE_CHECKING:
    import dimod


class Coefficients(NamedTuple):
    """offset + linear·v + Σ couplings·v[first]·v[second], over bits or over spins."""

    linear: np.ndarray
    first: np.ndarray
    second: np.ndarray
    couplings: np.ndarray
    offset: float

    def substituted(self, factor: float, shift: float) -> "Coefficients":
        """Over u, where v = factor·u + shift."""
        sums = sum(np.bincount(ends, self.couplings, len(self.linear)) for ends in (self.first, self.second))
        offset = self.offset + shift * self.linear.sum() + shift**2 * self.couplings.sum()
        return self._replace(
            linear=factor * (self.linear + shift * sums), couplings=factor**2 * self.couplings, offset=offset
        )

    def bqm(self, labels: list | None = None) -> "dimod.BinaryQuadraticModel":
        """Of bits, over `labels` or 0, 1, …"""
        import dimod

        pairs, order = (self.first, self.second, self.couplings), labels or range(len(self.linear))
        return dimod.BinaryQuadraticModel.from_numpy_vectors(
            self.linear, pairs, self.offset, dimod.BINARY, variable_order=order
        )


def check_qubo(encoding: Encoding) -> None:
    if encoding.rows[np.flatnonzero(encoding.hinged)].nnz:
        raise InputError("`slack: none` is not a QUBO, so only the built-in annealer takes it. Use log, lean or drop.")


def expand(encoding: Encoding, setting: Setting) -> Coefficients:
    """H over x and then the slack bits, constant included."""
    problem = encoding.problem
    check_qubo(encoding)
    n, m, size = len(problem.variables), len(problem.constraints), encoding.size
    rows, constant = encoding.state_rows, encoding.state_constant  # ρ = constant + rows·state
    squares, slopes = encoding.terms(*weights_of(setting, m))
    slopes = slopes + encoding.tight * squares
    square = rows.T @ rows.multiply(2 * squares[:, None]).tocsr()
    linear = square.diagonal() / 2 + rows.T @ (2 * squares * constant - slopes)
    linear[:n] += sign(problem) * problem.linear
    objective = sign(problem) * problem.quadratic
    objective.resize((size, size))
    pairs = sparse.coo_array(sparse.triu(square, k=1) + objective)
    offset = sign(problem) * problem.offset + (squares * constant**2 - slopes * constant).sum()
    return Coefficients(linear, pairs.row, pairs.col, pairs.data, offset)


def states_of(samples: "dimod.SampleSet", labels: list) -> np.ndarray:
    """One row of 0 and 1 per read, with columns in the order of `labels`, whatever the sampler's was."""
    if missing := [label for label in labels if label not in samples.variables]:
        raise InputError(f"the samples have no variable {missing[0]!r}")
    columns = [samples.variables.index(label) for label in labels]
    states = samples.record.sample[:, columns] > 0  # binary or spin
    return np.repeat(states, samples.record.num_occurrences, axis=0).astype(np.uint8)
