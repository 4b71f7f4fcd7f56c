"""`tune`: run the strategy `auto` on one problem, with no experiment file, and return its recommendation."""

import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from alf_ray._analysis import fresh_reads, rows
from alf_ray._analysis.claims import ENOUGH_SUCCESSES
from alf_ray._analysis.findings import warn_of_beaten_optima
from alf_ray._analysis.results import Results
from alf_ray._api import notebook
from alf_ray._config.instances import LoadedInstance, check_instance, with_distinct_names
from alf_ray._config.spec import ExperimentSpec, spec_from_keywords, stated_optimum
from alf_ray._driver.drive import run_job
from alf_ray._driver.failures import failures
from alf_ray._driver.options import PathLike, RunOptions
from alf_ray._driver.prepare import ExperimentJob, stored_digests
from alf_ray._errors import RunError
from alf_ray._model.problem import Problem, objective_sign
from alf_ray._qubo.encoding import SlackMode, encode
from alf_ray._qubo.io.qubo import Qubo, named_qubo
from alf_ray._qubo.setting import Setting, weights_of
from alf_ray._samplers.quirks import clock_of
from alf_ray._text import first_few, number, warn

_LONGEST_NAME = 150  # that an experiment may have


@dataclass(frozen=True)
class Tuned:
    """A recommended setting, its quality on fresh reads, and the best solution that any read met."""

    instance: str
    mu: float
    lambda_: float | list[float]  # a list, in the order of the constraints, unless there is exactly one
    slack: SlackMode
    sweeps: int | None
    evaluations: int  # points of the search; the fresh reads are not among them
    reads: int
    feasibility: float
    success_probability: float
    tte_sweeps: float | None
    tte_sweeps_low: float | None
    tte_sweeps_high: float | None
    tte_seconds: float | None
    violated: dict[str, float]  # the share of fresh reads that violate each constraint
    epsilon: float
    optimum: float
    optimum_source: str
    best_objective: float | None
    solution: dict[str, float] | None = field(repr=False)
    _problem: Problem = field(repr=False, compare=False)
    _temperature: tuple[float, float] | None = field(default=None, repr=False, compare=False)  # hot and cold
    tte_seconds_low: float | None = None
    tte_seconds_high: float | None = None
    timing: str = "cpu"  # the clock behind the seconds

    def qubo(self) -> Qubo:
        """Return the Hamiltonian at the recommended setting, for any dimod sampler."""
        hot, cold = self._temperature or (None, None)
        setting = Setting(mu=self.mu, lambda_=self.lambda_, sweeps=self.sweeps, hot=hot, cold=cold)
        return named_qubo(encode(self._problem, self.slack), setting)

    def _repr_html_(self) -> str:
        cells = [number(self.mu), rows.range_text(np.atleast_1d(self.lambda_)), *notebook.figure_cells(vars(self))]
        caption = f"{self.instance}, with slack {self.slack}, on {self.reads} fresh reads."
        return notebook.html_table(caption, ["μ", "λ", *notebook.FIGURE_HEADINGS], [cells])


def tune_problem(
    problem: Problem, experiment_keys: dict[str, Any], optimum: float | None, out: PathLike | None, progress: bool
) -> Tuned:
    """Tune a problem in this process. `experiment_keys` are as in an experiment file.

    Without `out` the output folder is temporary, and nothing is logged.
    """
    name = f"tune {problem.name}"[:_LONGEST_NAME]
    settings = spec_from_keywords({"name": name, "strategies": {"auto": {"kind": "auto"}}} | experiment_keys)
    check_instance(settings, problem)

    with tempfile.TemporaryDirectory(prefix="alf-ray-") as scratch:
        folder = Path(out or scratch).expanduser()
        instance = LoadedInstance(problem, origin="", optimum=stated_optimum(optimum))
        job = ExperimentJob(folder, settings, instances=with_distinct_names([(instance, None)], stored_digests(folder)))
        results = run_job(job, RunOptions(progress=progress, in_process=True, views=bool(out), keeps_folder=bool(out)))
        tuned = _tuned_from(results, settings, problem)
        warn_of_beaten_optima(results)

    if doubt := _doubt_about(tuned):
        warn(f"{tuned.instance}: {doubt}")
    return tuned


def _tuned_from(results: Results, settings: ExperimentSpec, problem: Problem) -> Tuned:
    """Return the recommendation of the results' first study."""
    study = results.studies[0]
    fresh = fresh_reads.fresh_point_of(results, study)
    if fresh is None:
        message = failures(results) or "no point was measured"
        raise RunError(message.split("\n")[0])

    log = results.store.log
    with_solution = [entry for entry in [*log.entries(study), fresh.entry] if entry.best_value is not None]
    best = min(with_solution, key=lambda entry: objective_sign(problem) * (entry.best_value or 0.0), default=None)

    setting = fresh.request.setting
    _, multipliers = weights_of(setting, len(problem.constraints))
    score = fresh.score
    fresh_point = log.point(fresh.entry)
    target = results.targets[study.instance]
    return Tuned(
        instance=study.instance,
        mu=setting.mu,
        lambda_=multipliers.item() if len(multipliers) == 1 else multipliers.tolist(),
        slack=settings.formulation.slack,
        sweeps=setting.sweeps,
        evaluations=len(results.points(study)),
        reads=score.reads,
        feasibility=score.feasibility,
        success_probability=score.success_probability,
        tte_sweeps=score.tte_sweeps,
        tte_sweeps_low=score.tte_sweeps_low,
        tte_sweeps_high=score.tte_sweeps_high,
        tte_seconds=score.tte_seconds,
        tte_seconds_low=score.tte_seconds_low,
        tte_seconds_high=score.tte_seconds_high,
        timing=clock_of(fresh_point.outcome.engine),
        violated=rows.violated_shares(fresh_point),
        epsilon=target.epsilon,
        optimum=target.optimum,
        optimum_source=results.optimum_source(study.instance),
        best_objective=best.best_value if best else None,
        solution=rows.best_solution(log.point(best).outcome, problem) if best else None,
        _problem=problem,
        _temperature=fresh_point.outcome.temperature,
    )


def _doubt_about(tuned: Tuned) -> str | None:
    """Return a warning, with what to try, if the setting had too few successes."""
    successes = round(tuned.success_probability * tuned.reads)
    if successes >= min(ENOUGH_SUCCESSES, tuned.reads):
        return None

    reads = f"{tuned.reads} fresh reads"
    if successes:
        return f"only {successes} of {reads} succeeded, so this setting is poor and its TTε is rough. Try `fit`."
    if tuned.feasibility:
        return (
            f"do not rely on this setting: no success in {reads}, as no feasible one came within ε = "
            f"{tuned.epsilon:g} of f* = {tuned.optimum:.12g}. Try `fit`, or a larger ε."
        )
    worst = first_few(sorted(tuned.violated, key=lambda name: -tuned.violated[name]))
    return (
        f"do not rely on this setting: no feasible read, and so no success, in {reads} (most often violated: {worst}). "
        "Try `fit`, which gives each constraint its own weight."
    )
