"""The jobs that `fit` gives the driver, all in one output folder.

The first job searches each instance. For a family, one job for each round then searches the rule. The last job measures
the results on fresh reads, beside the rule and the baseline. Each job finds the earlier ones' points in the folder.
"""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from alf_ray._analysis import fresh_reads
from alf_ray._analysis.results import Results, ScoredPoint
from alf_ray._api.fit.outcome import FitOutcome
from alf_ray._api.fit.plan import BASELINE_LABEL, FIT_LABEL, TRIED_RULES_LABEL, FitPlan, Section
from alf_ray._config.instances import LoadedInstance
from alf_ray._driver.drive import run_job
from alf_ray._driver.failures import failures
from alf_ray._driver.options import RunOptions
from alf_ray._driver.prepare import ExperimentJob, OptimumRules, existing_manifest
from alf_ray._driver.progress import ProgressReporter
from alf_ray._errors import RunError
from alf_ray._qubo.rule import Rule
from alf_ray._samplers.point import Point, Study, derive_seed
from alf_ray._store.store import Store
from alf_ray._strategies.fit import family
from alf_ray._strategies.fit.candidate import Candidate
from alf_ray._strategies.fit.combining import InstanceFit
from alf_ray._strategies.fit.history import History
from alf_ray._strategies.fit.measurement import measurement_of
from alf_ray._strategies.fit.scales import scales_of
from alf_ray._strategies.fit.stored_rules import TriedRule
from alf_ray._strategies.fit.tuning import TUNING
from alf_ray._strategies.strategy import trial_name


class FitJobs:
    """The runner of one plan."""

    def __init__(self, plan: FitPlan, folder: Path, run_options: RunOptions) -> None:
        self._plan = plan
        self._folder = folder
        self._run_options = run_options
        self._rule_search_was_cut_short = False

    def run(self) -> FitOutcome:
        """Run all the jobs."""
        instances = self._plan.instances
        self._announce_paid_calls()
        store = self._run_job(instances, {}).store

        held_out_indices = family.held_out_indices([scales_of(instance.problem) for instance in instances])
        held_out = {instances[index].problem.name for index in held_out_indices}
        training = [instance for instance in instances if instance.problem.name not in held_out]
        rule = self._plan.rule_for_sampler(self._find_rule(store, training))

        comparisons, rule_label = self._comparisons(rule)
        reporter = ProgressReporter(self._run_options.progress)
        reporter.say("The search is over. Measuring its result, and what that is compared with")
        results = self._run_job(instances, comparisons, is_last=True)

        chosen = {}
        cut_short = self._rule_search_was_cut_short
        for instance in instances:
            study = _fit_study(instance)
            if fresh := fresh_reads.fresh_point_of(results, study):
                chosen[study.instance] = fresh
            conclusion = results.store.conclusion(study)
            if conclusion and conclusion.cut_short:
                cut_short = True
        return FitOutcome(
            results=results, chosen=chosen, rule=rule, rule_label=rule_label, held_out=held_out, cut_short=cut_short
        )

    def best_so_far(self) -> FitOutcome | None:
        """Return the outcome that the stored points alone give, for the instances that have any. Anneal nothing."""
        if not existing_manifest(self._folder):
            return None
        problems = {instance.problem.name: instance.problem for instance in self._plan.instances}
        store = Store(self._folder, problems=problems)
        results = Results(store)

        chosen = {}
        fits = []
        for study in results.studies:
            if study.strategy != FIT_LABEL or study.instance not in problems:
                continue
            points = _stored_points(store, study)
            fit = self._plan.strategy.instance_fit(store.context(study), problems[study.instance], points)
            if fit.rules:
                best_of_search = _best_of_search(results, study, fit, points)
                chosen[study.instance] = fresh_reads.fresh_point_of(results, study) or best_of_search
                fits.append(fit)
        if not fits:
            return None

        rule = family.rule_without_search(fits) if len(fits) > 1 else fits[0].rules[0]
        rule = self._plan.rule_for_sampler(rule)
        return FitOutcome(results=results, chosen=chosen, rule=rule, rule_label=None, held_out=set(), cut_short=True)

    def _announce_paid_calls(self) -> None:
        """Say how many calls of the user's sampler there may be. They may cost money, so this precedes the first."""
        calls = self._plan.most_paid_calls()
        if calls is not None:
            ProgressReporter().say(
                f"This takes at most {calls:,} calls of the sampler. A point that fails is tried twice more. "
                "With --calls it takes far fewer."
            )

    def _find_rule(self, store: Store, training: Sequence[LoadedInstance]) -> Rule:
        """Return a single instance's best rule, or a family's: by a search, if there are calls and time for one."""
        fits = []
        for instance in training:
            study = _fit_study(instance)
            points = _stored_points(store, study)
            fits.append(self._plan.strategy.instance_fit(store.context(study), store.problem(study.instance), points))

        if not self._plan.is_for_family:
            return fits[0].rules[0]
        if self._plan.options.calls:
            return family.rule_without_search(fits)
        return self._search_rule(training, fits)

    def _search_rule(self, training: Sequence[LoadedInstance], fits: Sequence[InstanceFit]) -> Rule:
        """Search for a family's rule, with one job for each round. If time runs out, the rounds count for nothing."""
        rng = np.random.default_rng(derive_seed(self._plan.options.seed, TRIED_RULES_LABEL))
        rounds = family.search_rule(fits, rng)
        rules = next(rounds)
        reporter = ProgressReporter(self._run_options.progress)
        tried: list[TriedRule] = []

        while not self._plan.is_out_of_time():
            round_number = len(tried) // TUNING.generation_size + 1
            reporter.show_stage(f"fitting one rule: round {round_number} of {TUNING.family_rounds}")
            this_round = [TriedRule.of(rule, after=len(tried)) for rule in rules]
            tried += this_round

            section = {"kind": "_rules", "rules": tried, "sweeps": self._plan.strategy.sweeps}
            store = self._run_job(training, {TRIED_RULES_LABEL: section}, quiet=True).store
            points_by_instance = [_points_of_rules(store, instance, this_round) for instance in training]
            try:
                rules = rounds.send(points_by_instance)
            except StopIteration as end:
                return end.value

        self._rule_search_was_cut_short = True
        return family.rule_without_search(fits)

    def _comparisons(self, rule: Rule) -> tuple[dict[str, Section], str | None]:
        """Return the strategies to measure beside the fitted settings, and the label of the one that has the rule.

        Under `calls` there are none, since the search has had all the calls.
        """
        strategies: dict[str, Section] = {}
        fitted_setting_is_the_rule = not self._plan.is_for_family and self._plan.strategy.per == "kind"
        rule_label = FIT_LABEL if fitted_setting_is_the_rule else None
        if self._plan.options.calls:
            return strategies, rule_label

        if not fitted_setting_is_the_rule:
            content = self._plan.recipe_file(rule, instances=[]).model_dump_json()
            # The label comes from the content, so that a family can grow in its folder, and get another rule there.
            rule_label = f"rule {hashlib.sha256(content.encode()).hexdigest()[:6]}"
            strategies[rule_label] = {"kind": "recipe", "path": "", "content": content}
        if baseline := self._plan.baseline_section():
            strategies[BASELINE_LABEL] = baseline
        return strategies, rule_label

    def _run_job(
        self,
        instances: Sequence[LoadedInstance],
        other_strategies: Mapping[str, Section],
        is_last: bool = False,
        quiet: bool = False,
    ) -> Results:
        """Run `fit` and the other strategies. Only the last job has fresh reads, MLflow runs and the report."""
        job = ExperimentJob(
            folder=self._folder,
            settings=self._plan.settings(other_strategies, with_fresh_reads=is_last),
            instances=list(instances),
            optimum_rules=OptimumRules(limits=self._plan.optimum_limits(), allows_zero=True),
        )
        run_options = replace(
            self._run_options,
            views=is_last and self._run_options.views,
            resumable=is_last,
            progress=self._run_options.progress and not quiet,
        )
        results = run_job(job, run_options)

        message = failures(results)
        if not message:
            return results
        if self._run_options.keeps_folder:
            raise RunError(message)
        raise RunError(message.split("\n")[0])  # the other lines refer to the folder, which is about to go


def _fit_study(instance: LoadedInstance) -> Study:
    return Study(instance.problem.name, FIT_LABEL, repeat=0)


def _stored_points(store: Store, study: Study) -> list[Point]:
    return list(store.log.load(store.log.entries(study)))


def _points_of_rules(store: Store, instance: LoadedInstance, rules: Sequence[TriedRule]) -> list[Point]:
    """Return the stored point of each of these rules on an instance. Each rule is a trial of one step."""
    study = Study(instance.problem.name, TRIED_RULES_LABEL, repeat=0)
    names = [trial_name(store.strategy(study), {"rule": rule}) for rule in rules]
    first_steps = [store.log.of(study).trials[name][0] for name in names]
    return list(store.log.load(first_steps))


def _best_of_search(results: Results, study: Study, fit: InstanceFit, points: Sequence[Point]) -> ScoredPoint:
    """Return the best of a search's stored points. A rehearsal's count only if the user's sampler has had none."""
    on_users_sampler = [point for point in points if not point.request.spec.rehearsal]
    placeholder = Candidate(fit.rules[0])  # the store keeps no candidates, and a ranking looks at none
    measurements = [measurement_of(fit.scorer.scales, placeholder, point) for point in on_users_sampler or points]
    request = History(fit.scorer, tuple(measurements)).best().point.request
    return next(scored for scored in results.points(study) if scored.request is request)
