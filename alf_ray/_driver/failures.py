"""The message about the points that have failed in a run."""

import shlex

from alf_ray._analysis import fresh_reads
from alf_ray._analysis.results import Results
from alf_ray._store.log import Entry
from alf_ray._text import plural


def failures(results: Results) -> str | None:
    """Return a message about the points that have failed and are still due, or None if there are none."""
    by_study = results.store.log.lines.by_study
    instances = dict.fromkeys(study.instance for study, lines in by_study.items() if lines.failure_count)
    due = [entry for name in instances if name in results.store.instances for entry in _due(results.alone(name), name)]
    if not due:
        return None

    first = min(due, key=lambda entry: entry.offset)
    study = first.request.study
    if first.request.reads:
        subject = f"{plural(len(due), 'point')} failed, the first with"
    else:  # It is a failure of the strategy itself, which asked for no point.
        subject = f"the strategy {study.strategy} failed on {study.instance}"
    folder = shlex.quote(str(results.store.folder))
    return (
        f"{subject}: {first.error}\n"
        f"`alf-ray export {folder} --table failures` lists them, and `alf-ray resume {folder}` tries them again."
    )


def _due(results: Results, instance: str) -> list[Entry]:
    """Return the instance's failures that keep it from being finished."""
    if fresh_reads.is_instance_finished(results, instance):
        return []
    due = []
    for study in results.studies_of(instance):
        is_complete = fresh_reads.is_study_complete(results, study)
        due += [one for one in results.store.log.of(study).failures.values() if one.request.fresh or not is_complete]
    return due
