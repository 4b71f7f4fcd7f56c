"""A point's spec: a setting, with the choices that only alf-ray's own strategies can make about it."""

from dataclasses import dataclass, field, replace
from typing import Any

from alf_ray._model.problem import Problem
from alf_ray._qubo.encoding import Encoding
from alf_ray._qubo.presolve import presolve
from alf_ray._qubo.rule import Rule
from alf_ray._qubo.setting import Setting, is_hinge_probe


@dataclass(frozen=True, slots=True)
class PointSpec:
    """What is to be measured, and how. Points with equal specs differ only in their seeds and numbers of reads."""

    setting: Setting
    presolve: bool = False  # whether the setting's μ, λ and slack, one for each constraint, are the presolved problem's
    by_label: bool = False  # whether a sweep visits the variables in the order of their labels: see ordering.py
    rehearsal: bool = False  # whether the built-in annealer measures it, in place of the study's sampler
    # The rule that gave the setting, unless single constraints were corrected afterwards.
    rule: Rule | None = field(default=None, compare=False)

    @property
    def is_probe(self) -> bool:
        """Whether it only serves a search, and can never be its result."""
        return self.rehearsal or is_hinge_probe(self.setting)

    def with_setting(self, **changes: Any) -> "PointSpec":
        """Return the spec with these fields of its setting changed."""
        return replace(self, setting=replace(self.setting, **changes))

    def problem(self, instance: Problem) -> Problem:
        """Return the form of the instance whose constraints the setting refers to."""
        return presolve(instance) if self.presolve else instance

    def encoding(self, study_encoding: Encoding) -> Encoding:
        """Return the encoding that is annealed: the study's, unless the spec has its own slack or presolves."""
        if self.presolve:
            return study_encoding.presolved(self.setting.slack)
        return study_encoding.with_slack(self.setting.slack)


def as_spec(asked: Setting | PointSpec) -> PointSpec:
    """Return the spec itself, or for a bare setting the spec that adds nothing to it."""
    return asked if isinstance(asked, PointSpec) else PointSpec(asked)
