"""Points without a search: a recipe's setting (`recipe`), and the rules that a fit of several instances tries."""

import hashlib
import json
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Self

from alf_ray._model.problem import Problem
from alf_ray._samplers import Sampler
from alf_ray._samplers.point import Params
from alf_ray._strategies.fit.candidate import Candidate
from alf_ray._strategies.fit.recipe_file import parse_recipe, read_recipe
from alf_ray._strategies.fit.scales import scales_of
from alf_ray._strategies.fit.stored_rules import TriedRule
from alf_ray._strategies.space import Axes
from alf_ray._strategies.strategy import Context, Method, OwnFormulation, Strategy, always, within

_parsed = lru_cache(maxsize=8)(parse_recipe)


class FromRecipe(Strategy):
    formulation: Annotated[OwnFormulation, *always("drop")]
    path: str
    exact: bool = True  # False uses the rule even on an instance that the recipe was fitted on
    content: str = ""  # read from `path`, so that the output folder needs no other file

    def run(self, study: Context, params: Params) -> Method:
        yield within(study, _parsed(self.content, self.path).spec(study.problem, self.exact)[0])
        return None

    def resolved(self, base: Path) -> Self:
        return self.model_copy(update={"content": read_recipe(base / Path(self.path).expanduser()).model_dump_json()})

    def check(self, problem: Problem, sampler: Sampler) -> None:
        recipe = _parsed(self.content, self.path)
        if recipe.spec(problem, self.exact)[1] == "rule":
            recipe.warn_if_unlike(problem)

    def fixed(self, epsilon: float) -> dict[str, Any]:
        recipe = _parsed(self.content, self.path).model_dump()
        settings = [recipe["rule"], [[fitted["digest"], fitted["setting"]] for fitted in recipe["instances"]]]
        return {"exact": self.exact, "recipe (digest)": _digest(settings)[:12]}


class Rules(Strategy):
    """Not for experiment files, and in no ranking: `fit` lists the rules, and adds to them round by round."""

    formulation: Annotated[OwnFormulation, *always("drop")]
    rules: list[TriedRule]
    sweeps: int | None = None

    def run(self, study: Context, params: Params) -> Method:
        rule = params["rule"].rule
        yield within(study, Candidate(rule).spec(scales_of(study.problem, rule.presolve)))
        return None

    def axes(self) -> Axes:
        distinct = {tried.number: tried for tried in self.rules}
        return {"rule": list(distinct.values())}

    def fixed(self, epsilon: float) -> dict[str, Any]:
        return {"sweeps": self.sweeps}


def is_ranked(strategy: Strategy) -> bool:
    return not isinstance(strategy, Rules)


def _digest(data: object) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()
