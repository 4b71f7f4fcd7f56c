"""A setting: everything that makes a read, apart from the problem and the seed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

Given = float | Sequence[float] | np.ndarray


class PerConstraint(bytes):
    """Numbers that differ between constraints. As float64 bytes they are compact, immutable and hashable."""

    def __repr__(self) -> str:
        return repr(np.frombuffer(self, "<f8"))


@dataclass(frozen=True, slots=True, init=False)
class Setting:
    mu: float | PerConstraint
    lam: float | PerConstraint
    sweeps: int | None  # None for a sampler that has no such notion
    hot: float | None  # the schedule's ends. None leaves one to the sampler
    cold: float | None
    slack: bytes | None  # for each constraint, if not the study's: see `encoding.per_constraint`
    by_label: bool  # whether sweeps go by the variables' labels: see ordering.py

    def __init__(
        self,
        mu: Given | PerConstraint,
        lam: Given | PerConstraint,
        sweeps: int | None,
        hot: float | None = None,
        cold: float | None = None,
        slack: bytes | None = None,
        by_label: bool = False,
    ) -> None:
        fields = _compact(mu), _compact(lam), sweeps, hot, cold, slack, by_label
        for name, value in zip(self.__slots__, fields, strict=True):
            object.__setattr__(self, name, value)

    def mus(self, constraints: int) -> np.ndarray:
        return np.broadcast_to(values(self.mu), constraints)

    def multipliers(self, constraints: int) -> np.ndarray:
        return np.broadcast_to(values(self.lam), constraints)

    @property
    def mean_mu(self) -> float:
        return float(values(self.mu).mean()) if isinstance(self.mu, PerConstraint) else self.mu

    @property
    def mean_lambda(self) -> float:
        return float(values(self.lam).mean()) if isinstance(self.lam, PerConstraint) else self.lam


def values(numbers: float | PerConstraint) -> np.ndarray:
    """One number for all constraints, or one for each."""
    return np.frombuffer(numbers, "<f8") if isinstance(numbers, PerConstraint) else np.array([numbers])


def _compact(given: Given | PerConstraint) -> float | PerConstraint:
    if isinstance(given, PerConstraint):
        return given
    if isinstance(given, int | float):
        return float(given)
    array = np.asarray(given, "<f8").ravel() + 0.0
    return PerConstraint(array.tobytes()) if (array != array[:1]).any() else float(array[0]) if len(array) else 0.0
