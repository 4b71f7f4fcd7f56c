"""The public functions. Their heavy imports wait until they are called."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from alf_ray._analysis.findings import warn_of_beaten_optima
from alf_ray._analysis.results import Results
from alf_ray._analysis.summarising import study_summaries
from alf_ray._api.evaluate import EvaluatedPoint, evaluate_setting
from alf_ray._api.fit.fitting import fit_models
from alf_ray._api.fit.plan import FitOptions
from alf_ray._api.fit.recipe import Recipe
from alf_ray._api.solve import Solved, solve_model
from alf_ray._api.tune import Tuned, tune_problem
from alf_ray._config.spec import checked_machine
from alf_ray._driver import drive
from alf_ray._driver.experiment_file import run_experiment
from alf_ray._driver.failures import failures
from alf_ray._driver.options import PathLike, RunOptions
from alf_ray._driver.progress import ProgressReporter
from alf_ray._errors import InputError, RunError
from alf_ray._interrupts import stoppable
from alf_ray._model.problem import Sense
from alf_ray._model.reading import read_problem
from alf_ray._model.reductions.grids import Step
from alf_ray._qubo.encoding import SLACK_MODES, SlackMode, WeightsMode, encode, pack_slack_modes
from alf_ray._qubo.io.qubo import Qubo, named_qubo
from alf_ray._qubo.scales import default_temperatures
from alf_ray._qubo.setting import Setting
from alf_ray._ray.connect import exclusive_ray_access
from alf_ray._samplers.construction import as_sampler_section
from alf_ray._samplers.sampler import DEFAULT_SWEEPS
from alf_ray._store.store import Store
from alf_ray._text import warn

if TYPE_CHECKING:
    import pandas as pd


def run(
    sweep: PathLike | Mapping[str, Any],
    out: PathLike | None = None,
    *,
    conf: PathLike | None = None,
    address: str | None = None,
    workers: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    progress: bool = True,
    report: bool = True,
) -> "pd.DataFrame":
    """Run or resume an experiment, and return the `points` table.

    `sweep` is an experiment file, or a mapping of the same keys. In a mapping, an instance may also be a `Problem` or
    a dimod CQM, alone or as ``{"problem": ...}``.

    A Ray session that is already running is used and left running. Without one, calls from several threads take turns.
    """
    with exclusive_ray_access():
        options = RunOptions(conf=conf, address=address, workers=workers, progress=progress, report=report)
        results = run_experiment(sweep, out, overrides, options)
        return _points_table(results)


def resume(
    folder: PathLike,
    *,
    conf: PathLike | None = None,
    address: str | None = None,
    workers: int | None = None,
    progress: bool = True,
    report: bool = True,
) -> "pd.DataFrame":
    """Finish an experiment from its output folder alone, and return the `points` table."""
    with exclusive_ray_access():
        options = RunOptions(conf=conf, address=address, workers=workers, progress=progress, report=report)
        results = drive.resume_experiment(_as_path(folder), options)
        return _points_table(results)


def status(folder: PathLike) -> "pd.DataFrame":
    """Return a table with a row for each study: its progress, and its best point so far."""
    import pandas as pd

    from alf_ray._analysis.tables import with_column_types

    results = Results(Store(_as_path(folder)))
    rows = [summary.status_row for summary in study_summaries(results).values()]
    warn_of_beaten_optima(results)
    return with_column_types(pd.DataFrame(rows))


def export(
    folder: PathLike, table: str = "points", *, epsilon: float | None = None, by: str | None = None
) -> "pd.DataFrame":
    """Return one of the tables points, leaderboard, scaling, strategies, reads, traces, solutions and failures.

    `epsilon` scores the reads again. `by` is the leaderboard's measure: "tuned" (the default), "total" or "unseen".
    """
    from alf_ray._analysis import tables

    results = Results(Store(_as_path(folder)), epsilon)
    frame = tables.make_table(results, table, by=by)
    warn_of_beaten_optima(results)
    return frame


def report(
    folder: PathLike, *, epsilon: float | None = None, instances: str | Sequence[str] = (), progress: bool = False
) -> Path:
    """Write report.html and its figures into the folder, and return the page's path.

    Past a dozen instances, only those named in `instances`, now or earlier, get figures of their own.
    """
    from alf_ray._analysis.report.page import write_report

    names = [instances] if isinstance(instances, str) else instances
    with stoppable(), ProgressReporter(progress) as reporter:
        results = Results(Store(_as_path(folder)), epsilon)
        return write_report(results, names, lambda done: reporter.show_stage(f"figure {done:,}"))


def sync(folder: PathLike, *, conf: PathLike | None = None, progress: bool = True) -> None:
    """Bring MLflow and Optuna's storage up to date with the folder."""
    drive.sync_views(_as_path(folder), RunOptions(conf=conf, progress=progress))


def fit(
    model: Any,
    *,
    save_recipe: PathLike | None = None,
    sweeps: int | None = None,
    epsilon: float = 0.05,
    points: int = 150,
    reads: int = 64,
    sense: Sense | None = None,
    optimum: float | None = None,
    seed: int = 0,
    sampler: Any = None,
    per: Literal["row", "kind"] = "row",
    machine: Mapping[str, float] | None = None,
    calls: int | None = None,
    seconds: float | None = None,
    sweep_dir: PathLike | None = None,
    address: str | None = None,
    progress: bool = False,
    output: PathLike | None = None,
    out: PathLike | None = None,
    step: Step = None,
) -> Recipe:
    """Find a good QUBO and schedule for a model, as `read_problem` takes it. For a list, find one rule too.

    `sweeps` fixes the budget, which is otherwise fitted too. `optimum` only scores the result. `sampler` is a dimod
    sampler, a class or function that makes one, its import path, or an experiment file's keys. With `sweep_dir`, the
    search is kept there as an experiment. `output` and `out` stand for `save_recipe` and `sweep_dir`.

    `per="kind"` searches only the rule, so that the QUBO cannot hold a solution. `machine` has `coupling_bits`,
    `field_bits` and `noise`. `calls` rehearses on the built-in annealer, and calls `sampler` at most so often.
    After `seconds`, or Ctrl-C, the best recipe so far is returned, with `cut_short` in its results.
    """
    options = FitOptions(
        sweeps=sweeps,
        epsilon=epsilon,
        points=points,
        reads=reads,
        sense=sense,
        optimum=optimum,
        seed=seed,
        sampler=sampler,
        per=per,
        machine=machine,
        calls=calls,
        seconds=seconds,
        step=step,
    )
    run_options = RunOptions(address=address, progress=progress, threads=not address)
    recipe = fit_models(model, options, sweep_dir or out, run_options).recipe
    recipe_path = save_recipe or output
    if recipe_path:
        recipe.save(recipe_path)
    return recipe


def solve(
    model: Any,
    seconds: float = 10,
    *,
    sense: Sense | None = None,
    step: Step = None,
    seed: int = 0,
    address: str | None = None,
    progress: bool = False,
) -> Solved:
    """Return the best solution that all cores find in `seconds`, for a model as `read_problem` takes it.

    It ends sooner with a proof, or on Ctrl-C. If nothing is feasible it warns, and the `objective` is None.
    """
    answer = solve_model(model, seconds, sense=sense, step=step, seed=seed, address=address, progress=progress)
    if answer.failure:
        warn(answer.failure)
    return answer.solved


def tune(
    problem: Any,
    *,
    sweeps: int | None = None,
    slack: SlackMode = "log",
    sense: Sense | None = None,
    optimum: float | None = None,
    epsilon: float = 0.05,
    seed: int = 0,
    sampler: Any = None,
    reads: int | None = None,
    out: PathLike | None = None,
    progress: bool = False,
    step: Step = None,
) -> Tuned:
    """Recommend μ and λ for a model, as `read_problem` takes it.

    `optimum` only scores the result: the search never sees it. `sampler` is as in `fit`.
    With `out`, the search is kept there as an experiment, with its report and MLflow runs.
    """
    sampler_section = _sampler_section(sampler, reads, sweeps)
    experiment_keys = {"seed": seed, "epsilon": epsilon, "formulation": {"slack": slack}, "sampler": sampler_section}
    problem = read_problem(problem, sense=sense, step=step)
    return tune_problem(problem, experiment_keys, optimum=optimum, out=out, progress=progress)


def evaluate(
    model: Any,
    setting: Setting,
    *,
    reads: int | None = None,
    sweeps: int | None = None,
    seed: int = 0,
    optimum: float | None = None,
    epsilon: float = 0.05,
    sampler: Any = None,
) -> EvaluatedPoint:
    """Measure one setting on a model, as `read_problem` takes it, in this process. Nothing is stored.

    The `Point` has the scores of the `points` table as attributes, and `value` for Optuna to minimise. `reads` and
    `sweeps` count where the setting has none. `sampler` is as in `fit`. An unknown `optimum` is searched for only once.
    """
    experiment_keys = {"seed": seed, "epsilon": epsilon, "sampler": _sampler_section(sampler, reads, sweeps)}
    return evaluate_setting(read_problem(model), setting, experiment_keys, optimum)


def to_qubo(
    problem: Any,
    mu: float | Sequence[float],
    lambda_: float | Sequence[float] = 0.0,
    *,
    sense: Sense | None = None,
    slack: SlackMode | Sequence[SlackMode] = "log",
    weights: WeightsMode = "equal",
    machine: Mapping[str, float] | None = None,
    step: Step = None,
) -> Qubo:
    """Return the Hamiltonian at one setting, with the default schedule.

    `mu`, `lambda_` and `slack` are each one for all constraints, or one for each. `sense` overrides the problem's own,
    as in `tune`: give both the same.
    """
    problem = read_problem(problem, sense=sense, step=step)
    constraint_count = len(problem.constraints)
    setting = _checked_weights(mu, lambda_, constraint_count)
    slacks = _checked_slacks(slack, constraint_count)
    if weights not in ("equal", "scaled"):
        raise InputError(f"weights should be 'equal' or 'scaled', not {weights!r}")

    encoding = encode(problem, pack_slack_modes(slacks), weights)
    hot, cold = default_temperatures(encoding, setting.mu)
    setting = replace(setting, sweeps=DEFAULT_SWEEPS, hot=hot, cold=cold)
    return named_qubo(encoding, setting, machine=checked_machine(machine))


def _sampler_section(sampler: Any, reads: int | None, sweeps: int | None) -> dict[str, Any]:
    """Return the `sampler` section of an experiment file that these keywords stand for."""
    section = dict(as_sampler_section(sampler))
    if sweeps is not None:
        section["sweeps"] = sweeps
    if reads is not None:
        section["reads"] = reads
    return section


def _checked_weights(mu: float | Sequence[float], lambda_: float | Sequence[float], constraint_count: int) -> Setting:
    """Return the setting that has only these μ and λ, or raise InputError."""
    mus = np.array(mu, dtype=float).ravel()
    lambdas = np.array(lambda_, dtype=float).ravel()
    have_right_lengths = {len(mus), len(lambdas)} <= {1, constraint_count}
    are_finite = np.isfinite(mus).all() and np.isfinite(lambdas).all()
    if not have_right_lengths or not are_finite or (mus < 0).any():
        raise InputError(f"mu and lambda_ should each be one finite number or {constraint_count}, and mu 0 or more")
    return Setting(mu=mus, lambda_=lambdas)


def _checked_slacks(slack: SlackMode | Sequence[SlackMode], constraint_count: int) -> list[SlackMode]:
    """Return a slack for each constraint, or raise InputError."""
    slacks = [slack] * constraint_count if isinstance(slack, str) else list(slack)
    if len(slacks) != constraint_count or not set(slacks) <= set(SLACK_MODES):
        raise InputError(f"slack should be 'log', 'lean' or 'drop': one word, or {constraint_count}")
    return slacks


def _as_path(folder: PathLike) -> Path:
    return Path(folder).expanduser()


def _points_table(results: Results) -> "pd.DataFrame":
    """Return the `points` table of a run, or raise RunError if any of its points failed."""
    from alf_ray._analysis import tables

    if message := failures(results):
        raise RunError(message)
    warn_of_beaten_optima(results)
    return tables.make_table(results, "points")
