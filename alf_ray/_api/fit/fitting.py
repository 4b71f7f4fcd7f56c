"""`fit` from Python or the command line: the jobs that it gives the driver, and the recipe that it makes of them."""

import hashlib
import math
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from alf_ray._analysis import fresh_reads
from alf_ray._analysis.findings import warn_of_beaten_optima
from alf_ray._analysis.results import Results, Scored
from alf_ray._api.fit import summary
from alf_ray._api.fit.recipe import Recipe
from alf_ray._api.fit.summary import BASELINE, FIT, Outcome
from alf_ray._config.instances import Loaded, check_instance, named
from alf_ray._config.spec import Settings, settings_from, stated_optimum
from alf_ray._driver.drive import failures, run_job
from alf_ray._driver.options import Options, PathLike
from alf_ray._driver.prepare import Job, existing, stored_names
from alf_ray._driver.progress import Reporter
from alf_ray._errors import InputError, RunError
from alf_ray._interrupts import absorb_interrupt
from alf_ray._limits import MAX_READS
from alf_ray._model.labels import written
from alf_ray._model.problem import Problem, Sense
from alf_ray._model.reading import read_problem
from alf_ray._model.reductions.grids import Step, steps_by_name
from alf_ray._qubo.encoding import encode
from alf_ray._qubo.rule import Rule
from alf_ray._samplers.construction import section_of
from alf_ray._samplers.point import Point, Study, derive_seed
from alf_ray._solver.optimum import Limits
from alf_ray._store.store import Store
from alf_ray._strategies.fit import family
from alf_ray._strategies.fit.candidate import Candidate
from alf_ray._strategies.fit.evolution import GENERATION
from alf_ray._strategies.fit.features import features
from alf_ray._strategies.fit.history import History
from alf_ray._strategies.fit.recipe_file import FORMAT, Exact, Fitted, RecipeFile
from alf_ray._strategies.fit.scales import MOST_BITS, scales_of
from alf_ray._strategies.fit.scorer import Scorer, measured
from alf_ray._strategies.fit.stored_rules import TriedRule
from alf_ray._strategies.fit.strategy import Fit
from alf_ray._strategies.strategy import trial_name, within
from alf_ray._text import warn
from alf_ray._version import __version__

_FRESH = 8  # times a point's reads: 512 give p to within 0.04
_PROOF_SECONDS = 2.0  # most proofs that come at all come by then, and a fit takes about as long
_BASELINE_SWEEPS = [1, 4, 16, 64, 256, 1024]
_RULES = "rules tried"
_OPTIMA_SHARE, _SEARCH_SHARE = 0.3, 0.85  # of `seconds`, by which each is over. The rest is for fresh reads


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    """The keywords of `fit` that decide its result."""

    sweeps: int | None
    epsilon: float
    points: int
    reads: int
    sense: Sense | None
    optimum: float | None
    seed: int
    sampler: Any
    per: str = "row"
    machine: Any = None
    calls: int | None = None
    seconds: float | None = None
    step: Step = None


class FitResult(NamedTuple):
    recipe: Recipe
    lines: list[str]  # that tell a person about it
    interrupted: bool


def fit_models(models: Any, wanted: FitOptions, out: PathLike | None, options: Options) -> FitResult:
    """Without `out` the store is temporary."""
    began, sources = time.monotonic(), list(models) if isinstance(models, list | tuple) else [models]
    if not sources or (len(sources) > 1 and wanted.optimum is not None):
        raise InputError(
            "optimum describes one model, but there are several" if sources else "there is no model to fit"
        )
    problems: dict[str, Problem] = {}  # a model that is given twice must not be both fitted on and held out
    for problem in (read_problem(source, sense=wanted.sense, step=wanted.step) for source in sources):
        problems.setdefault(problem.digest, problem)
    with tempfile.TemporaryDirectory(prefix="alf-ray-") as scratch:
        folder, optimum = Path(out or scratch).expanduser(), stated_optimum(wanted.optimum)
        instances = named([(Loaded(problem, "", optimum), None) for problem in problems.values()], stored_names(folder))
        options, interrupted = replace(options, views=bool(out), kept=bool(out)), False
        jobs = _Jobs(folder, instances, wanted, options, began)
        try:
            outcome = jobs.run()
        except KeyboardInterrupt:
            absorb_interrupt()
            if (so_far := jobs.best_so_far()) is None:
                raise
            outcome, interrupted = so_far, True
        warn_of_beaten_optima(outcome.results)
        fitted = [_fitted(outcome, name) for name in outcome.chosen]
        lines = summary.lines(outcome, [one.results for one in fitted])
    for doubt in summary.doubts([one.results for one in fitted]):
        warn(doubt)
    content = jobs.recipe(outcome.rule, fitted)
    return FitResult(Recipe(content, outcome.results.store.problem(next(iter(outcome.chosen)))), lines, interrupted)


class _Jobs:
    def __init__(self, folder: Path, instances: list[Loaded], wanted: FitOptions, options: Options, began: float):
        self._folder, self._instances, self._wanted, self._options = folder, instances, wanted, options
        self._sampler = {"reads": wanted.reads, "sweeps": wanted.sweeps, "machine": wanted.machine}
        self._sampler |= section_of(wanted.sampler)
        self._keys = {"kind": "fit", "points": wanted.points, "sweeps": self._sampler["sweeps"], "per": wanted.per}
        self._keys |= {"calls": wanted.calls, "seconds": wanted.seconds}
        settings = self._settings({}, fresh=True)
        self._fit, self._tunable = Fit.model_validate(self._keys), settings.sampler.tunable()
        self._deadline = began + _SEARCH_SHARE * (wanted.seconds or math.inf)
        self._keys["deadline"], self._ran_out = self._deadline, False
        if wanted.calls and len(instances) > 1:  # the limit is for all of them
            self._keys["calls"] = wanted.calls // len(instances)
            if not self._keys["calls"]:
                raise InputError(f"calls: {len(instances)} models take at least as many calls")
        for item in instances:
            check_instance(self._settings({}, fresh=True), item.problem)

    def run(self) -> Outcome:
        self._announce()
        results = self._run(self._instances, {}, final=False)
        out = family.held_out([scales_of(item.problem) for item in self._instances])
        rule = self._rule(results, [item for index, item in enumerate(self._instances) if index not in out])
        # By its content, so that a family can grow in its folder.
        content = self.recipe(rule, []).model_dump_json()
        label, more = f"rule {hashlib.sha256(content.encode()).hexdigest()[:6]}", dict[str, Any]()
        if not self._wanted.calls:
            if len(self._instances) > 1 or self._fit.per == "row":
                more[label] = {"kind": "recipe", "path": "", "content": content}
            if time.monotonic() < self._deadline and all(_takes_slack_bits(item.problem) for item in self._instances):
                more[BASELINE] = {"kind": "rule", "rule": "dimod", "sweeps": self._baseline_sweeps()}
        Reporter(self._options.progress).say("The search is over. Measuring its result, and what that is compared with")
        results = self._run(self._instances, more, final=True)
        studies = [Study(item.problem.name, FIT, 0) for item in self._instances]
        chosen = {study.instance: point for study in studies if (point := fresh_reads.fresh(results, study))}
        cut_short = any((ended := results.store.conclusion(study)) and ended.cut_short for study in studies)
        by_rule = label if label in more else FIT if len(studies) == 1 and self._fit.per == "kind" else None
        held_out = {self._instances[index].problem.name for index in out}
        return Outcome(results, chosen, rule, by_rule, held_out, cut_short or self._ran_out)

    def best_so_far(self) -> Outcome | None:
        """From the stored points alone, for the instances that have any."""
        if not existing(self._folder):
            return None
        problems = {item.problem.name: item.problem for item in self._instances}
        results, chosen, found = Results(Store(self._folder, problems=problems)), dict[str, Scored](), []
        for study in (study for study in results.studies if study.strategy == FIT and study.instance in problems):
            store = results.store
            points = list(store.log.load(store.log.entries(study)))
            scorer, rules = self._fit.rules(store.context(study), problems[study.instance], points)
            if rules:
                own = [point for point in points if not point.request.spec.rehearsal] or points
                history = History(scorer, tuple(measured(scorer.scales, Candidate(rules[0]), point) for point in own))
                request = history.ranked()[0].point.request
                best = next(point for point in results.points(study) if point.request is request)
                chosen[study.instance] = fresh_reads.fresh(results, study) or best
                found.append((scorer, rules))
        if not found:
            return None
        rule = family.without_search(*zip(*found, strict=True)) if len(found) > 1 else found[0][1][0]
        return Outcome(results, chosen, self._for_the_sampler(rule), None, set(), cut_short=True)

    def recipe(self, rule: Rule, fitted: list[Fitted]) -> RecipeFile:
        """Without instances, it is only for measuring the rule."""
        writer, machine = f"alf-ray {__version__}" * bool(fitted), self._settings({}, False).sampler.machine
        read: dict[str, Any] = {"sense": self._wanted.sense, "step": steps_by_name(self._wanted.step)}
        return RecipeFile(format=FORMAT, written_by=writer, rule=rule, instances=fitted, machine=machine, **read)

    def _rule(self, results: Results, training: list[Loaded]) -> Rule:
        store, found = results.store, []
        for study in (Study(item.problem.name, FIT, 0) for item in training):
            points = list(store.log.load(store.log.entries(study)))
            found.append(self._fit.rules(store.context(study), store.problem(study.instance), points))
        scorers, rules = zip(*found, strict=True)
        if len(self._instances) == 1:
            return self._for_the_sampler(rules[0][0])
        evolved = None if self._wanted.calls else self._evolve(training, scorers, rules)
        return self._for_the_sampler(evolved or family.without_search(scorers, rules))

    def _evolve(self, training: list[Loaded], scorers: Sequence[Scorer], starts: Sequence[list[Rule]]) -> Rule | None:
        """None if time runs out."""
        search = family.rounds(scorers, starts, np.random.default_rng(derive_seed(self._wanted.seed, _RULES)))
        rules, reporter, tried = next(search), Reporter(self._options.progress), list[TriedRule]()
        while not self._late():
            reporter.stage(f"fitting one rule: round {len(tried) // GENERATION + 1} of {family.ROUNDS}")
            this_round = [TriedRule.of(rule, after=len(tried)) for rule in rules]
            tried += this_round
            strategy = {"kind": "_rules", "rules": tried, "sweeps": self._fit.sweeps}
            store = self._run(training, {_RULES: strategy}, final=False, quiet=True).store
            try:
                rules = search.send([_points_of_rules(store, item.problem.name, this_round) for item in training])
            except StopIteration as end:
                return end.value
        self._ran_out = True
        return None

    def _late(self) -> bool:
        return time.monotonic() > self._deadline

    def _for_the_sampler(self, rule: Rule) -> Rule:
        """Without what only a rehearsal had, and with whole sweeps."""
        sweeps = round(max(1, rule.sweeps or 1)) if "sweeps" in self._tunable else None
        return replace(rule if "hot" in self._tunable else replace(rule, hot=None, cold=None), sweeps=sweeps)

    def _baseline_sweeps(self) -> list[int] | None:
        """Where the fit chooses its read length, so may the baseline."""
        return _BASELINE_SWEEPS if not self._fit.sweeps and "sweeps" in self._tunable else None

    def _settings(self, more: dict[str, Any], fresh: bool) -> Settings:
        first, count = self._instances[0].problem.name, len(self._instances)
        keys: dict[str, Any] = {"name": f"fit {first}"[:120] + f" and {count - 1} more" * (count > 1)}
        keys |= {"sampler": self._sampler, "seed": self._wanted.seed, "epsilon": self._wanted.epsilon}
        settings = settings_from(keys | {"final_reads": False, "strategies": {FIT: self._keys} | more})
        sampler, most_calls = settings.sampler, settings.strategies[FIT].most_calls() or math.inf
        counts = (min(times * sampler.reads, MAX_READS) for times in range(_FRESH, 0, -1))
        reads = next((count for count in counts if sampler.calls(count) <= max(1, most_calls / 3)), sampler.reads)
        # The search sets calls aside for its fresh reads, so it has to know of them.
        return settings.model_copy(update={"fresh_reads": reads if fresh or self._wanted.calls else 0})

    def _run(self, instances: Sequence[Loaded], more: dict[str, Any], final: bool, quiet: bool = False) -> Results:
        seconds = _OPTIMA_SHARE * (self._wanted.seconds or math.inf) / len(self._instances)
        limits = Limits(min(_PROOF_SECONDS, seconds / 2), seconds / 2)
        job = Job(self._folder, self._settings(more, final), list(instances), limits, zero_is_fine=True)
        options = replace(self._options, views=final and self._options.views, resumable=final)
        results = run_job(job, replace(options, progress=options.progress and not quiet))
        if message := failures(results):
            raise RunError(message if self._options.kept else message.split("\n")[0])
        return results

    def _announce(self) -> None:
        """A sampler's calls may cost money, so their number is said before the first."""
        settings, count = self._settings({}, fresh=True), len(self._instances)
        if not settings.sampler.free and not self._wanted.calls:
            # Besides the search: the baseline's points, the rule's, and for a family the rule's own search.
            points = (
                self._fit.points + len(self._baseline_sweeps() or [1]) + 1 + (count > 1) * family.ROUNDS * GENERATION
            )
            calls = points * settings.sampler.calls(settings.sampler.reads)
            calls += 3 * settings.sampler.calls(settings.fresh_reads or 1)
            Reporter().say(
                f"This takes at most {count * calls:,} calls of the sampler. A point that fails is tried twice more. "
                "With --calls it takes far fewer."
            )


def _points_of_rules(store: Store, instance: str, rules: Sequence[TriedRule]) -> list[Point]:
    """Return the stored point of each of these rules on an instance."""
    study = Study(instance, _RULES, 0)
    names = [trial_name(store.strategy(study), {"rule": rule}) for rule in rules]
    return list(store.log.load(store.log.trials[study][name][0] for name in names))


def _takes_slack_bits(problem: Problem) -> bool:
    try:
        return bool(encode(problem, "log").bits.sum() <= MOST_BITS)
    except InputError:
        return False


def _fitted(outcome: Outcome, name: str) -> Fitted:
    store, request = outcome.results.store, outcome.chosen[name].request
    problem, best = store.problem(name), summary.best_solution(outcome.results, name)
    return Fitted(
        digest=problem.digest,
        setting=Exact.of(within(store.context(request.study), request.spec)),
        results=summary.row(outcome, name),
        solution=None if best is None else [(written(label), value) for label, value in best.items()],
        features=features(problem),
    )
