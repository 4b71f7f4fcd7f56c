"""What the loop in `_study/search.py` told Optuna about a trial, worked out again from the trial's stored points."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from alf_ray._samplers.point import Params, Point, Request
from alf_ray._store.log import Entry
from alf_ray._store.store import Store
from alf_ray._strategies.pruners import has_rungs_of_reads, rungs
from alf_ray._study.values import point_value


class TrialIdentity(NamedTuple):
    """Which trial it is, and how far it got. This is known without its reads."""

    number: int  # in the store. Optuna numbers its trials by itself.
    params: Params
    point_count: int
    pruned: bool


class TrialSummary(NamedTuple):
    """A finished trial."""

    identity: TrialIdentity
    value: float
    step_values: list[float]  # Optuna's intermediate values: one for each point, or for each rung of reads
    began: float  # the time of its first record, less the annealing that the record holds
    ended: float  # the time of its last record


def trial_identity(requests: Sequence[Request]) -> TrialIdentity:
    """Return the identity of the trial whose points answer these requests, which are given by step."""
    first = requests[0]
    return TrialIdentity(number=first.trial, params=first.params, point_count=len(requests), pruned=requests[-1].pruned)


def summarise_trial(
    store: Store,
    entries: Sequence[Entry],
    points: Sequence[Point],
    violations: Mapping[Point, np.ndarray] | None = None,
) -> TrialSummary:
    """Return the summary of a trial from its points, which are given by step, and from their entries.

    `violations` has the `relative_violations` that the caller has worked out already.
    """
    violations = violations or {}
    study = entries[0].request.study
    target = store.initial_target(study.instance)
    identity = trial_identity([entry.request for entry in entries])

    if has_rungs_of_reads(store.strategy(study)):
        [point] = points
        early_rungs = [reads for reads in rungs(store.sampler(study).reads) if reads < point.request.reads]
        point_values = [point_value(point, target, violations=violations.get(point))]
        step_values = [point_value(point, target, reads, violations.get(point)) for reads in early_rungs] + point_values
    else:
        point_values = [point_value(point, target, violations=violations.get(point)) for point in points]
        step_values = point_values

    candidates = [value for value, point in zip(point_values, points, strict=True) if not point.request.spec.is_probe]
    # Optuna gives a pruned trial its last intermediate value.
    value = step_values[-1] if identity.pruned or not candidates else min(candidates)
    return TrialSummary(
        identity=identity,
        value=value,
        step_values=step_values,
        began=min(entry.time - point.outcome.seconds for entry, point in zip(entries, points, strict=True)),
        ended=max(entry.time for entry in entries),
    )
