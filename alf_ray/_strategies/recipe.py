"""The strategy `recipe`: one point for each instance, at the setting that a saved recipe gives it."""

import hashlib
import json
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Self

from alf_ray._model.problem import Problem
from alf_ray._samplers import Sampler
from alf_ray._samplers.point import Params
from alf_ray._strategies.fit.recipe_file import RecipeFile, parse_recipe, read_recipe
from alf_ray._strategies.strategy import (
    Strategy,
    StrategyFormulation,
    StudyContext,
    TrialGenerator,
    only_formulation,
    restrict_to_sampler,
)

_parse_recipe_once = lru_cache(maxsize=8)(parse_recipe)


class FromRecipe(Strategy):
    """A recipe's setting, with no search."""

    formulation: Annotated[StrategyFormulation, *only_formulation("drop")]
    path: str
    exact: bool = True  # False uses the rule even on an instance that the recipe was fitted on
    content: str = ""  # read from `path`, so that the output folder needs no other file

    def run(self, study: StudyContext, params: Params) -> TrialGenerator:
        spec, _ = self._recipe().spec(study.problem, self.exact)
        yield restrict_to_sampler(study, spec)
        return None

    def resolved(self, base: Path) -> Self:
        """Return the strategy with the content of its file, whose path is relative to `base`."""
        recipe = read_recipe(base / Path(self.path).expanduser())
        return self.model_copy(update={"content": recipe.model_dump_json()})

    def check(self, problem: Problem, sampler: Sampler) -> None:
        """Raise InputError if the recipe has no setting for the problem, and warn if its rule may not suit it."""
        recipe = self._recipe()
        _, source = recipe.spec(problem, self.exact)
        if source == "rule":
            recipe.warn_if_unlike(problem)

    def fixed_keys(self, epsilon: float) -> dict[str, Any]:
        """Return what cannot change once a study has points. Of the recipe, that is only what decides a setting."""
        recipe = self._recipe().model_dump()
        exact_settings = [[instance["digest"], instance["setting"]] for instance in recipe["instances"]]
        text = json.dumps([recipe["rule"], exact_settings], sort_keys=True)
        digest = hashlib.sha256(text.encode()).hexdigest()
        return {"exact": self.exact, "recipe (digest)": digest[:12]}

    def _recipe(self) -> RecipeFile:
        return _parse_recipe_once(self.content, self.path)
