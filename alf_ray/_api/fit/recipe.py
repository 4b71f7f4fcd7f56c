"""What `fit` returns."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from alf_ray._api import notebook
from alf_ray._config.spec import machine_from
from alf_ray._model.labels import restored
from alf_ray._model.problem import Problem, Sense
from alf_ray._model.reading import read_problem
from alf_ray._model.reductions.big_m import as_stored
from alf_ray._model.reductions.grids import Step
from alf_ray._model.reductions.integers import own_variables
from alf_ray._qubo.encoding import encode
from alf_ray._qubo.io.qubo import Qubo, named_qubo
from alf_ray._store.manifest import write_atomically
from alf_ray._strategies.fit.recipe_file import Fitted, RecipeFile, read_recipe

if TYPE_CHECKING:
    import pandas as pd


class Recipe:
    """Turns a model into a QUBO and a schedule, without annealing. Get one from `alf_ray.fit` or `Recipe.load`."""

    def __init__(self, content: RecipeFile, problem: Problem | None = None) -> None:
        self._content = content
        self._labels = own_variables(problem, labelled=True) if problem else None  # JSON holds some only as text

    @classmethod
    def load(cls, path: str | os.PathLike) -> "Recipe":
        return cls(read_recipe(Path(path).expanduser()))

    def save(self, path: str | os.PathLike) -> None:
        write_atomically(Path(path).expanduser(), self._content.model_dump_json(indent=1).encode() + b"\n")

    def qubo(self, model: Any, *, sense: Sense | None = None, machine: Any = None, step: Step = None) -> Qubo:
        """For a model, as `read_problem` takes it. `sense` and `step` are by default those that `fit` was given.

        A model that the recipe was fitted on gets its exact setting, and any other the rule's. The result's
        `source` says which. `machine` is by default the one that it was fitted for, if any.
        """
        problem = read_problem(
            model, sense=sense or self._content.sense, step=self._content.step if step is None else step
        )
        problem = as_stored(problem, [fitted.digest for fitted in self._content.instances])
        spec, source = self._content.spec(problem)
        if source == "rule":
            self._content.warn_if_unlike(problem)
        encoding = encode(spec.problem(problem), spec.setting.slack or "drop")
        machine = machine_from(machine) or self._content.machine
        return named_qubo(encoding, spec.setting, source, machine, by_label=spec.by_label)

    @property
    def results(self) -> "pd.DataFrame":
        """One row for each instance that it was fitted on, measured on fresh reads."""
        import pandas as pd

        from alf_ray._analysis.tables import typed

        return typed(pd.DataFrame([fitted.results for fitted in self._content.instances]))

    @property
    def solution(self) -> dict[Any, float] | None:
        """The best found, in the model's own labels. None without one, or with several instances."""
        pairs = self._only.solution if self._only else None
        if pairs is None:
            return None
        labels = self._labels or [restored(label) for label, _ in pairs]
        return dict(zip(labels, (value for _, value in pairs), strict=True))

    @property
    def best_objective(self) -> float | None:
        value = self._only.results.get("best_objective") if self._only else None
        return float(value) if isinstance(value, int | float) else None

    @property
    def _only(self) -> Fitted | None:
        return self._content.instances[0] if len(self._content.instances) == 1 else None

    def _repr_html_(self) -> str:
        found = [fitted.results for fitted in self._content.instances]
        rows = [[str(one.get("instance")), *notebook.figures(one)] for one in found]
        caption = f"A recipe for {', '.join(self._content.rule.kinds) or 'no'} constraints. Each fit, on fresh reads."
        return notebook.table(caption, ["instance", *notebook.HEADINGS], rows)

    def __repr__(self) -> str:
        count = len(self._content.instances)
        return (
            f"<Recipe for {', '.join(map(repr, self._content.rule.kinds))}, from {count} instance{'s' * (count != 1)}>"
        )
