"""Carries out `alf-ray fit`: runs the search, prints its result and saves the recipe."""

import json
import sys
from pathlib import Path
from typing import Any

from alf_ray._api.fit.fitting import FitOptions, fit_models
from alf_ray._api.fit.recipe import Recipe
from alf_ray._cli.terminal import print_lines
from alf_ray._driver.options import RunOptions
from alf_ray._errors import InputError, RunError
from alf_ray._interrupts import Interrupted
from alf_ray._text import printable


def check_recipe_path(recipe_path: Path | None, models: list[Path]) -> None:
    """Refuse a path for the recipe that is a folder or one of the models, before the search takes its time."""
    if recipe_path is None:
        return
    if recipe_path.is_dir() or any(recipe_path.resolve() == model.resolve() for model in models):
        raise InputError(f"{recipe_path}: --save-recipe should name a new file for the recipe, such as recipe.json")


def run_fit(
    models: list[Path],
    fit_options: FitOptions,
    *,
    recipe_path: Path | None,
    folder: Path | None,
    address: str | None,
    as_json: bool,
) -> None:
    """Fit the models, and keep the search in `folder` if there is one.

    The recipe is printed and saved even if the fit was interrupted or met no feasible solution. The error comes after.
    """
    run_options = RunOptions(address=address, threads=not address)
    recipe, summary_lines, was_interrupted = fit_models(models, fit_options, folder, run_options)
    results = [instance.results for instance in recipe._content.instances]
    if as_json:
        print(json.dumps(_json_result(recipe, results)))
    else:
        print_lines(*summary_lines)

    if recipe_path:
        recipe.save(recipe_path)
        note = f"The recipe is in {recipe_path}."
    else:
        note = "Add --save-recipe recipe.json to keep the recipe."
    if folder and not was_interrupted:
        note += f" The report is {folder / 'report.html'}."
    print(printable(note), file=sys.stderr)

    if was_interrupted:
        raise Interrupted("Interrupted. The same command goes on from there." if folder else "Interrupted.")
    if all(result["best_read_objective"] is None for result in results):
        raise RunError("no read met every constraint")


def _json_result(recipe: Recipe, results: list[dict[str, Any]]) -> dict[str, Any]:
    """Return what `--json` prints: each instance's figures, and for a single instance its solution too."""
    if len(results) > 1:
        return {"instances": results}
    solution = None
    if recipe.solution is not None:  # the keys of JSON are text, whatever the model's labels are
        solution = {str(label): value for label, value in recipe.solution.items()}
    return results[0] | {"solution": solution}
