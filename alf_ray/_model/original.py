"""The way back from a reduction: the user's own model, judged on the bits of its own variables alone."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from alf_ray._model.decimals import fraction
from alf_ray._model.exact_model import Model
from alf_ray._model.transforms import Transform

_VALUES = 2**22  # factors × reads that are held at once


@dataclass(frozen=True, eq=False)
class Original(Transform):
    """Its `model` is over the own variables, then flags that some of those are not 0, and then monomials of them.

    So the rows are linear, and `Model` judges them exactly. The soft ones come last.
    """

    model: Model
    low: np.ndarray  # own variables = low + spelling·bits. A continuous one is the count of its grid
    spelling: sparse.csr_array
    zeros: np.ndarray  # [flag, (variable, the value that stands for 0)]
    factors: np.ndarray  # of all monomials, one after another
    starts: np.ndarray  # [monomial]: its place in `factors`
    penalties: np.ndarray  # [soft row, (weight, power)]. The weights are negative if the objective is maximised
    grids: np.ndarray  # [continuous variable, (variable, origin, step)]
    links: np.ndarray  # [product bit, (bit, first factor, second factor, the first of its three rows)]

    @property
    def bits(self) -> int:
        """Of the own variables. The helper bits follow."""
        return self.spelling.shape[1]

    @property
    def constraints(self) -> int:
        """The hard ones. They are the Problem's first rows, and the helper rows follow."""
        return len(self.model.bounds) - len(self.penalties)

    def objective(self, x: np.ndarray) -> np.ndarray:
        return self._in_parts(self._objective, x)

    def violated(self, x: np.ndarray) -> np.ndarray:
        """[constraint, read]"""
        return self._in_parts(lambda v: self.model.violated(v, slice(self.constraints)), x)

    def restore_continuous(self, values: list[float]) -> None:
        """In one solution's values, replace each count of a grid's steps by the number that it stands for."""
        for variable, origin, step in self.grids.tolist():
            count = values[int(variable)]
            values[int(variable)] = float(fraction(origin) + fraction(step) * count)

    def _objective(self, v: np.ndarray) -> np.ndarray:
        model, soft = self.model, slice(self.constraints, None)
        if not len(self.penalties):
            return model.objective_at(v)
        violations = abs(model.matrix[soft] @ v - model.bounds[soft, None]) * model.violated(v, soft)
        return model.objective_at(v) + (self.penalties[:, :1] * violations ** self.penalties[:, 1:]).T.copy().sum(
            axis=1
        )

    def _in_parts(self, judge: Callable[[np.ndarray], np.ndarray], x: np.ndarray) -> np.ndarray:
        x, count = np.atleast_2d(x), max(1, _VALUES // max(1, len(self.factors)))
        parts = (x[first : first + count] for first in range(0, max(1, len(x)), count))
        return np.concatenate([judge(self._values(part)) for part in parts], axis=-1)

    def _values(self, x: np.ndarray) -> np.ndarray:
        own = self.low[:, None] + self.spelling @ x[:, : self.bits].T.astype(float, order="C")
        own = np.vstack([own, own[self.zeros[:, 0].astype(int)] != self.zeros[:, 1:]])
        return np.vstack([own, np.multiply.reduceat(own[self.factors], self.starts)]) if len(self.starts) else own
