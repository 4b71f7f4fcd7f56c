"""`auto` on one problem, with no experiment file."""

import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from alf_ray._analysis import fresh_reads, rows
from alf_ray._analysis.claims import ENOUGH_SUCCESSES
from alf_ray._analysis.findings import warn_of_beaten_optima
from alf_ray._api import notebook
from alf_ray._config.instances import Loaded, check_instance, named
from alf_ray._config.spec import settings_from, stated_optimum
from alf_ray._driver.drive import failures, run_job
from alf_ray._driver.options import Options, PathLike
from alf_ray._driver.prepare import Job, stored_names
from alf_ray._errors import RunError
from alf_ray._model.problem import Problem, sign
from alf_ray._qubo.encoding import Slack, encode
from alf_ray._qubo.io.qubo import Qubo, named_qubo
from alf_ray._qubo.setting import Setting, weights_of
from alf_ray._samplers.quirks import timing
from alf_ray._text import number, some, warn


@dataclass(frozen=True)
class Tuned:
    """A recommended setting, its quality on fresh reads, and the best solution that any read met."""

    instance: str
    mu: float
    lambda_: float | list[float]  # a list, in the order of the constraints, unless there is exactly one
    slack: Slack
    sweeps: int | None
    evaluations: int  # points of the search; the fresh reads are not among them
    reads: int
    feasibility: float
    success_probability: float
    tte_sweeps: float | None
    tte_sweeps_low: float | None
    tte_sweeps_high: float | None
    tte_seconds: float | None
    violated: dict[str, float]  # the share of fresh reads that break each constraint
    epsilon: float
    optimum: float
    optimum_source: str
    best_objective: float | None
    solution: dict[str, float] | None = field(repr=False)
    _problem: Problem = field(repr=False, compare=False)
    _temperature: tuple[float, float] | None = field(default=None, repr=False, compare=False)
    tte_seconds_low: float | None = None
    tte_seconds_high: float | None = None
    timing: str = "cpu"  # the clock behind the seconds

    def qubo(self) -> Qubo:
        """The Hamiltonian at the recommended setting, for any dimod sampler."""
        setting = Setting(self.mu, self.lambda_, self.sweeps, *self._temperature or ())
        return named_qubo(encode(self._problem, self.slack), setting)

    def _repr_html_(self) -> str:
        cells = [number(self.mu), rows.span(np.atleast_1d(self.lambda_)), *notebook.figures(vars(self))]
        caption = f"{self.instance}, with slack {self.slack}, on {self.reads} fresh reads."
        return notebook.table(caption, ["μ", "λ", *notebook.HEADINGS], [cells])


def tune_problem(
    problem: Problem,
    settings: dict[str, Any],
    optimum: float | None,
    out: PathLike | None,
    progress: bool,
) -> Tuned:
    """`settings` are fields of `Settings`. Without `out` the store is temporary, and nothing is logged."""
    checked = settings_from({"name": f"tune {problem.name}"[:150], "strategies": {"auto": {"kind": "auto"}}} | settings)
    check_instance(checked, problem)
    with tempfile.TemporaryDirectory(prefix="alf-ray-") as scratch:
        folder = Path(out or scratch).expanduser()
        instances = named([(Loaded(problem, "", stated_optimum(optimum)), None)], stored_names(folder))
        options = Options(progress=progress, in_process=True, views=bool(out), kept=bool(out))
        results = run_job(Job(folder, checked, instances), options)
        study, log = results.studies[0], results.store.log
        fresh = fresh_reads.fresh(results, study)
        if fresh is None:
            raise RunError((failures(results) or "no point was measured").split("\n")[0])
        entries = [e for e in [*log.entries(study), fresh.entry] if e.best_value is not None]
        best = min(entries, key=lambda entry: sign(problem) * (entry.best_value or 0.0), default=None)
        setting, figures = fresh.request.setting, rows.score_row(fresh.score)
        again, lam = log.point(fresh.entry), weights_of(setting, len(problem.constraints))[1].tolist()
        warn_of_beaten_optima(results)
        tuned = Tuned(
            instance=study.instance,
            mu=setting.mu,
            lambda_=lam[0] if len(lam) == 1 else lam,
            slack=checked.formulation.slack,
            sweeps=setting.sweeps,
            evaluations=len(results.points(study)),
            **{name: value for name, value in figures.items() if name in _FIGURES},
            violated=rows.violated_shares(again),
            **rows.target_row(results, study.instance),
            best_objective=best.best_value if best else None,
            solution=rows.solution(log.point(best).reads, problem) if best else None,
            _problem=problem,
            _temperature=again.reads.temperature,
            timing=timing(again.reads.engine),
        )
    if doubt := _doubt(tuned):
        warn(f"{tuned.instance}: {doubt}")
    return tuned


def _doubt(tuned: Tuned) -> str | None:
    count, reads = round(tuned.success_probability * tuned.reads), f"{tuned.reads} fresh reads"
    if count >= min(ENOUGH_SUCCESSES, tuned.reads):
        return None
    if count:
        return f"only {count} of {reads} succeeded, so this setting is poor and its TTε is rough. Try `fit`."
    if tuned.feasibility:
        return (
            f"do not rely on this setting: no success in {reads}, as no feasible one came within ε = "
            f"{tuned.epsilon:g} of f* = {tuned.optimum:.12g}. Try `fit`, or a larger ε."
        )
    worst = some(sorted(tuned.violated, key=lambda name: -tuned.violated[name]))
    return (
        f"do not rely on this setting: no feasible read, and so no success, in {reads} (most often violated: {worst}). "
        "Try `fit`, which gives each constraint its own weight."
    )


_FIGURES = Tuned.__dataclass_fields__.keys() - {"best_objective"}
