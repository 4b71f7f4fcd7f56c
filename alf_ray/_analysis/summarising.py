"""Working out summaries, and keeping them in the output folder.

Each instance's summary is a file in summaries/, with a *stamp* of all that it was made from, the code included. A
summary that is missing, damaged or out of date is made again from the points, by whichever command needs it first.
"""

import hashlib
import json
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from pydantic import ConfigDict, TypeAdapter, ValidationError

from alf_ray._analysis import fresh_reads
from alf_ray._analysis.claims import success_count
from alf_ray._analysis.costs import total_cost
from alf_ray._analysis.evidence import evidence_for
from alf_ray._analysis.expected_costs import chains_of, expected_progress, to_first_success
from alf_ray._analysis.former_values import former_values
from alf_ray._analysis.results import Results, ScoredPoint
from alf_ray._analysis.starts import start_cells, winner_of
from alf_ray._analysis.status import best_cells, status_row
from alf_ray._analysis.summary import Choice, FirstSuccess, Gap, InstanceSummary, Outlook, StudySummary
from alf_ray._errors import RunError
from alf_ray._qubo.setting import has_slack_per_constraint
from alf_ray._ray.task import fingerprint
from alf_ray._samplers.point import Study
from alf_ray._samplers.quirks import clock_of
from alf_ray._store.conclusions import line_of
from alf_ray._store.manifest import write_atomically
from alf_ray._store.records import written_spec

_FOLDER = "summaries"
# As a list, since only then does pydantic take a configuration for dataclasses.
_JSON = TypeAdapter(list[InstanceSummary], config=ConfigDict(ser_json_inf_nan="constants", defer_build=True))


# Getting summaries


def summary_of(results: Results, instance: str) -> InstanceSummary:
    """Return the instance's summary. If it has to be worked out, the folder keeps it."""
    summary = known_summary(results, instance)
    if summary is None:
        summary = summarise(results.alone(instance), instance)
        keep_summary(results, instance, summary)
    return summary


def study_summaries(results: Results) -> dict[Study, StudySummary]:
    """Return the summary of every study, in the experiment's order."""
    return results.cached(_study_summaries)


def current_outlook(results: Results, instance: str, wants_summary: bool) -> Outlook:
    """Return the instance's outlook. Without `wants_summary`, the rest of its summary is not worked out for that."""
    store = results.store
    studies = results.studies_of(instance)
    if studies and not any(study in store.log.lines.by_study or study in store.conclusions.latest for study in studies):
        return _outlook_before_start(results, instance)
    if wants_summary or known_summary(results, instance):
        return summary_of(results, instance).outlook
    return outlook_of(results.alone(instance), instance)


def is_experiment_finished(results: Results) -> bool:
    """Return whether nothing is left to do in the whole experiment."""
    return all(summary_of(results, instance).outlook.is_finished for instance in results.store.instances)


def _study_summaries(results: Results) -> dict[Study, StudySummary]:
    by_instance = (summary_of(results, instance) for instance in results.store.instances)
    return {of_study.study: of_study for summary in by_instance for of_study in summary.studies}


# Keeping them


def known_summary(results: Results, instance: str) -> InstanceSummary | None:
    """Return the instance's summary if it is in memory or in the folder, and up to date."""
    if instance not in results.summaries:
        with suppress(OSError, ValidationError):
            seal, _, content = _path(results, instance).read_bytes().partition(b"\n")
            if seal == _seal(results, instance, content):
                [results.summaries[instance]] = _JSON.validate_json(content)
    return results.summaries.get(instance)


def keep_summary(results: Results, instance: str, summary: InstanceSummary) -> None:
    """Take the summary of the instance's present records. It is saved unless it has another ε, or cannot be."""
    results.summaries[instance] = summary
    if results.epsilon == results.store.settings.epsilon:
        content = _JSON.dump_json([summary])
        with suppress(RunError):
            write_atomically(
                _path(results, instance), _seal(results, instance, content) + b"\n" + content, durable=False
            )


def _path(results: Results, instance: str) -> Path:
    return results.store.folder / _FOLDER / Path(results.store.instances[instance].file).with_suffix(".jsonl").name


def _seal(results: Results, instance: str, content: bytes) -> bytes:
    """Return a file's first line: a hash of the instance's stamp and of the summary that follows."""
    store = results.store
    studies = results.studies_of(instance)
    digest = hashlib.sha256(results.cached(_experiment_stamp))
    digest.update(store.instances[instance].model_dump_json().encode())
    digest.update(_records_stamp(results, studies))
    for study in studies:
        if conclusion := store.conclusions.latest.get(study):
            digest.update(line_of(study, conclusion))
    if store.instances[instance].held_out:  # Its conclusions count only while its group's points stay the same.
        training = (study for name in store.training_instances(instance) for study in results.studies_of(name))
        digest.update(_records_stamp(results, training))
    digest.update(content)
    return json.dumps(digest.hexdigest()).encode()


def _experiment_stamp(results: Results) -> bytes:
    """Return what all summaries depend on alike."""
    keys = results.store.manifest.model_dump_json(include={"settings", "dropped"})
    return repr((fingerprint(), keys, results.epsilon, results.scope)).encode()


def _records_stamp(results: Results, studies: Iterable[Study]) -> bytes:
    by_study = results.store.log.lines.by_study
    return repr([by_study[study].checksum for study in studies if study in by_study]).encode()


# Working them out


def summarise(results: Results, instance: str) -> InstanceSummary:
    """Work out the instance's summary from its points."""
    return InstanceSummary(
        outlook=outlook_of(results, instance),
        optimum_source=results.optimum_source(instance),
        variable_count=len(results.store.problem(instance).variables),
        evidence=evidence_for(results, instance),
        studies=[_summarise_study(results, study) for study in results.studies_of(instance)],
    )


def outlook_of(results: Results, instance: str) -> Outlook:
    """Work out the part of the summary that the driver needs, which takes less time than the whole."""
    store = results.store
    studies = [study for study in results.studies_of(instance) if store.is_active(study)]
    point_counts = {study: len(store.log.entries(study)) for study in studies}
    recommended_specs = []
    for study in studies:
        if not results.remaining_points(study) and (recommendation := results.recommendation(study)):
            recommended_specs.append((study, written_spec(recommendation.spec)))
    former = {study: former_values(store, study) for study in results.studies_of(instance)}
    is_finished = fresh_reads.is_instance_finished(results, instance)
    return Outlook(
        is_finished=is_finished,
        optimum=results.targets[instance].optimum,
        search_optimum=results.search_targets[instance].optimum,
        engines=sorted(results.engines(instance)),
        point_count=sum(point_counts.values()),
        searches=[
            (study, point_counts[study]) for study in studies if not is_finished and _needs_search(results, study)
        ],
        recommended_specs=recommended_specs,
        former_values=[(study, values) for study, values in former.items() if values],
    )


def _outlook_before_start(results: Results, instance: str) -> Outlook:
    stored = results.store.instances[instance]
    return Outlook(
        is_finished=False,
        optimum=stored.optimum,
        search_optimum=stored.optimum,
        engines=[],
        point_count=0,
        searches=[] if stored.held_out else [(study, 0) for study in results.studies_of(instance)],
        recommended_specs=[],
        former_values=[],
    )


def _needs_search(results: Results, study: Study) -> bool:
    store = results.store
    if store.instances[study.instance].held_out or store.conclusion(study):
        return False
    return results.remaining_points(study) > 0 or store.strategy(study).most_steps() > 1


def _summarise_study(results: Results, study: Study) -> StudySummary:
    points = results.points(study)
    best = results.best(points)
    recommended = fresh_reads.recommended_point_of(results, study)
    winner = winner_of(results, study)
    times = [point.entry.time for point in points]

    first_success = {}
    for unit in ("sweeps", "seconds"):
        if order := to_first_success(results, study, unit):
            first_success[unit] = FirstSuccess(order.expected_cost(), order.effective_successes())

    unit = "sweeps" if results.in_sweeps else "seconds"
    cost_range = None
    if chains := chains_of(results, study, unit):
        cost_range = (min(chain.spent[0] for chain in chains), sum(chain.full_cost for chain in chains))

    return StudySummary(
        study=study,
        status_row=status_row(results, study, best),
        best_cells=best_cells(results, best),
        cost=total_cost(results, study),
        partial_points=sum(point.request.partial for point in points),
        time_span=(min(times), max(times)) if times else None,
        choice=_choice_of(results, recommended) if recommended else None,
        first_success=first_success,
        milestones=expected_progress(results, study, unit),
        cost_range=cost_range,
        winning_start=start_cells(results.store, winner) if winner else None,
    )


def _choice_of(results: Results, point: ScoredPoint) -> Choice:
    request = point.request
    reads = results.store.log.point(point.entry).outcome
    optimum = results.targets[request.study.instance].optimum
    gaps = []
    if optimum != 0:  # Otherwise there is no relative gap.
        for sweeps, incumbent_count, mean, _ in reads.trace.tolist():
            gaps.append(Gap(int(sweeps), abs(mean / optimum - 1) if incumbent_count else None))
    has_own_weights = has_slack_per_constraint(request.setting) and request.step > 0 and request.spec.rule is None
    return Choice(
        is_fresh=request.fresh,
        reads=point.score.reads,
        successes=success_count(point.score),
        feasibility=point.score.feasibility,
        sweeps=request.setting.sweeps,
        seconds_per_read=point.score.seconds_per_read,
        clock=clock_of(reads.engine),
        tte=point.tte,
        tte_or_lower_limit=point.tte_or_lower_limit,
        is_fitted_per_constraint=has_own_weights,
        gaps=gaps,
    )
