"""What `--dry-run` says."""

import os
from dataclasses import dataclass
from statistics import fmean

from alf_ray._search.space import listed
from alf_ray._store.store import Store

# Rough costs, from docs/performance.md.
_START_SECONDS = 15.0
_MLFLOW_SECONDS = 0.04


@dataclass(frozen=True)
class Estimate:
    stored: int
    missing: int
    exact: bool  # trajectories may stop early
    cores: int
    cpu_seconds: float | None  # None for a sampler that may cost money to time
    seconds: float | None


def estimate(store: Store, workers: int | None) -> Estimate:
    sampler, cores = store.settings.sampler, workers or os.cpu_count() or 1
    studies = [study for study in store.studies() if store.active(study)]
    remaining = {study: store.search(study).remaining for study in studies}
    stored, missing = sum(len(store.log.entries(study)) for study in studies), sum(remaining.values())
    exact = all(store.strategy(study).steps() == 1 for study in studies if remaining[study])
    if not sampler.free:
        return Estimate(stored, missing, exact, cores, None, None)
    pace: dict[str, float] = {}
    cpu = 0.0
    for study in filter(remaining.get, studies):
        context, axis = store.context(study), store.strategy(study).axes().get("sweeps")
        if study.instance not in pace:
            pace[study.instance] = sampler.seconds_per_sweep(context.encoding)
        reads = remaining[study] * sampler.reads + store.settings.reads_afresh(store.strategy(study))
        cpu += reads * (fmean(listed(axis)) if axis else context.sweeps or 1) * pace[study.instance]
    logging = _MLFLOW_SECONDS * missing * (store.manifest.profile.mlflow.log == "all")
    return Estimate(stored, missing, exact, cores, cpu, _START_SECONDS + max((cpu + logging) / cores, logging))
