"""`Recipe`, which `fit` returns: the public face of a recipe file."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from alf_ray._api import notebook
from alf_ray._config.spec import checked_machine
from alf_ray._model.labels import label_from_json
from alf_ray._model.problem import Problem, Sense
from alf_ray._model.reading import read_problem
from alf_ray._model.reductions.big_m import as_stored
from alf_ray._model.reductions.grids import Step
from alf_ray._model.reductions.integers import own_variables
from alf_ray._qubo.encoding import encode
from alf_ray._qubo.io.qubo import Qubo, named_qubo
from alf_ray._store.manifest import write_atomically
from alf_ray._strategies.fit.recipe_file import FittedInstance, RecipeFile, read_recipe

if TYPE_CHECKING:
    import pandas as pd


class Recipe:
    """A recipe turns a model into a QUBO and a schedule, without annealing.

    Get one from `alf_ray.fit` or `Recipe.load`.
    """

    def __init__(self, content: RecipeFile, problem: Problem | None = None) -> None:
        self._content = content
        # JSON holds some labels only as text. So where the fitted problem is at hand, its own labels are kept.
        self._labels = own_variables(problem, labelled=True) if problem else None

    @classmethod
    def load(cls, path: str | os.PathLike) -> "Recipe":
        """Read a recipe from its JSON file."""
        return cls(read_recipe(Path(path).expanduser()))

    def save(self, path: str | os.PathLike) -> None:
        """Write the recipe to a JSON file."""
        text = self._content.model_dump_json(indent=1) + "\n"
        write_atomically(Path(path).expanduser(), text.encode())

    def qubo(self, model: Any, *, sense: Sense | None = None, machine: Any = None, step: Step = None) -> Qubo:
        """Return the QUBO and the schedule for a model, as `read_problem` takes it.

        A model that the recipe was fitted on gets its exact setting, and any other the rule's. The result's `source`
        says which. `sense`, `machine` and `step` are by default those that `fit` was given.
        """
        content = self._content
        if step is None:
            step = content.step
        problem = read_problem(model, sense=sense or content.sense, step=step)
        problem = as_stored(problem, [instance.digest for instance in content.instances])

        spec, source = content.spec(problem)
        if source == "rule":
            content.warn_if_unlike(problem)
        encoding = encode(spec.problem(problem), spec.setting.slack or "drop")
        machine = checked_machine(machine) or content.machine
        return named_qubo(encoding, spec.setting, source=source, machine=machine, by_label=spec.by_label)

    @property
    def results(self) -> "pd.DataFrame":
        """A table with a row for each instance that the recipe was fitted on, measured on fresh reads."""
        import pandas as pd

        from alf_ray._analysis.tables import with_column_types

        return with_column_types(pd.DataFrame([instance.results for instance in self._content.instances]))

    @property
    def solution(self) -> dict[Any, float] | None:
        """The best solution found, in the model's own labels. It is None without one, or with several instances."""
        instance = self._only_instance()
        if instance is None or instance.solution is None:
            return None
        labels = self._labels or [label_from_json(label) for label, _ in instance.solution]
        values = [value for _, value in instance.solution]
        return dict(zip(labels, values, strict=True))

    @property
    def best_objective(self) -> float | None:
        """The objective of `solution`."""
        instance = self._only_instance()
        if instance is None:
            return None
        objective = instance.results.get("best_objective")
        return float(objective) if isinstance(objective, int | float) else None

    def _only_instance(self) -> FittedInstance | None:
        instances = self._content.instances
        return instances[0] if len(instances) == 1 else None

    def _repr_html_(self) -> str:
        rows = []
        for instance in self._content.instances:
            name = str(instance.results.get("instance"))
            rows.append([name, *notebook.figure_cells(instance.results)])
        kinds = ", ".join(self._content.rule.kinds) or "no"
        caption = f"A recipe for {kinds} constraints. Each fit, on fresh reads."
        return notebook.html_table(caption, ["instance", *notebook.FIGURE_HEADINGS], rows)

    def __repr__(self) -> str:
        kinds = ", ".join(repr(kind_name) for kind_name in self._content.rule.kinds)
        count = len(self._content.instances)
        noun = "instance" if count == 1 else "instances"
        return f"<Recipe for {kinds}, from {count} {noun}>"
