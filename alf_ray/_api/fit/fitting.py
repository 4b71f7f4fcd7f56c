"""`fit`, from Python or the command line: read the models, run the jobs, and make a recipe of their outcome."""

import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from alf_ray._analysis.findings import warn_of_beaten_optima
from alf_ray._api.fit.doubts import doubts_about
from alf_ray._api.fit.jobs import FitJobs
from alf_ray._api.fit.outcome import FitOutcome, best_solution, result_row
from alf_ray._api.fit.plan import FitOptions, FitPlan
from alf_ray._api.fit.recipe import Recipe
from alf_ray._api.fit.summary import summary_lines
from alf_ray._config.instances import LoadedInstance, with_distinct_names
from alf_ray._config.spec import stated_optimum
from alf_ray._driver.options import PathLike, RunOptions
from alf_ray._driver.prepare import stored_digests
from alf_ray._errors import InputError
from alf_ray._interrupts import absorb_interrupt
from alf_ray._model.labels import label_to_json
from alf_ray._model.problem import Problem
from alf_ray._model.reading import read_problem
from alf_ray._strategies.fit.features import features_of
from alf_ray._strategies.fit.recipe_file import ExactSetting, FittedInstance
from alf_ray._strategies.strategy import restrict_to_sampler
from alf_ray._text import warn


class FitResult(NamedTuple):
    """A recipe, with what the command line needs beside it."""

    recipe: Recipe
    lines: list[str]  # that tell a person about it
    interrupted: bool  # by Ctrl-C


def fit_models(models: Any, options: FitOptions, out: PathLike | None, run_options: RunOptions) -> FitResult:
    """Fit one model, or a list of them. The search is kept in the folder `out`, if one is given."""
    began = time.monotonic()
    problems = _read_distinct_problems(models, options)

    with tempfile.TemporaryDirectory(prefix="alf-ray-") as scratch:
        folder = Path(out or scratch).expanduser()
        plan = FitPlan(_as_instances(problems, options, folder), options, began)
        jobs = FitJobs(plan, folder, replace(run_options, views=bool(out), keeps_folder=bool(out)))
        outcome, interrupted = _run_until_interrupted(jobs)

        warn_of_beaten_optima(outcome.results)
        fitted = [_fitted_instance(outcome, name) for name in outcome.chosen]
        rows = [instance.results for instance in fitted]
        lines = summary_lines(outcome, rows)
        first_problem = outcome.results.store.problem(next(iter(outcome.chosen)))

    for doubt in doubts_about(rows):
        warn(doubt)
    recipe = Recipe(plan.recipe_file(outcome.rule, fitted), first_problem)
    return FitResult(recipe, lines, interrupted)


def _read_distinct_problems(models: Any, options: FitOptions) -> list[Problem]:
    """Read the models. One that is given twice counts once, since it must not be both fitted on and held out."""
    sources = list(models) if isinstance(models, list | tuple) else [models]
    if not sources:
        raise InputError("there is no model to fit")
    if len(sources) > 1 and options.optimum is not None:
        raise InputError("optimum describes one model, but there are several")

    by_digest: dict[str, Problem] = {}
    for source in sources:
        problem = read_problem(source, sense=options.sense, step=options.step)
        by_digest.setdefault(problem.digest, problem)
    return list(by_digest.values())


def _as_instances(problems: list[Problem], options: FitOptions, folder: Path) -> list[LoadedInstance]:
    """Return the problems under distinct names. Those that the folder already has keep their names."""
    optimum = stated_optimum(options.optimum)
    instances = [LoadedInstance(problem, origin="", optimum=optimum) for problem in problems]
    return with_distinct_names([(instance, None) for instance in instances], stored_digests(folder))


def _run_until_interrupted(jobs: FitJobs) -> tuple[FitOutcome, bool]:
    """Return the outcome, and whether Ctrl-C ended the jobs. Ctrl-C is raised again only if nothing was measured."""
    try:
        return jobs.run(), False
    except KeyboardInterrupt:
        absorb_interrupt()
        outcome = jobs.best_so_far()
        if outcome is None:
            raise
        return outcome, True


def _fitted_instance(outcome: FitOutcome, name: str) -> FittedInstance:
    """Return the recipe's entry for one instance."""
    store = outcome.results.store
    request = outcome.chosen[name].request
    problem = store.problem(name)
    solution = best_solution(outcome.results, name)
    return FittedInstance(
        digest=problem.digest,
        setting=ExactSetting.from_spec(restrict_to_sampler(store.context(request.study), request.spec)),
        results=result_row(outcome, name),
        solution=None if solution is None else [(label_to_json(label), value) for label, value in solution.items()],
        features=features_of(problem),
    )
