"""What `--dry-run` can say about pruning: the reads that are still to be made, and those that halving saves."""

from collections import Counter
from typing import NamedTuple

from alf_ray._samplers.point import Study
from alf_ray._store.store import Store
from alf_ray._strategies.budget import UNLIMITED
from alf_ray._strategies.optuna_classes import PrunerClass
from alf_ray._strategies.picks import is_adaptive
from alf_ray._strategies.pruners import has_rungs_of_reads, pruner_of, rungs, survivor_count


class Rung(NamedTuple):
    """The most points of one study that will get one rung's reads."""

    points: int
    new_reads: int  # that each of them gets there


class PruningEstimate(NamedTuple):
    """What is left of one strategy with a pruner, over all its studies."""

    label: str
    pruner: str  # its name, or the path of its class
    rungs: list[int]  # of reads. Empty if the pruner stops trajectories
    most_reads: int
    reads_without_pruner: int


def rungs_to_come(store: Store, study: Study, missing_points: int) -> list[Rung]:
    """Return an upper bound for each rung of the study's missing points. Without rungs of reads there is just one.

    The points thin out only where that is certain: when halving starts on all the trials of a study at once.
    """
    strategy = store.strategy(study)
    reads = store.sampler(study).reads
    if not has_rungs_of_reads(strategy):
        return [Rung(missing_points, reads)]
    is_one_bracket = not is_adaptive(strategy) and store.context(study).budget == UNLIMITED
    thins_out = pruner_of(strategy) == "halving" and is_one_bracket and not store.log.of(study).trials

    to_come = []
    points = missing_points
    earlier_reads = 0
    for rung_reads in rungs(reads):
        to_come.append(Rung(points, rung_reads - earlier_reads))
        earlier_reads = rung_reads
        if thins_out:
            points = survivor_count(points)
    return to_come


def estimate_pruning(store: Store, missing: dict[Study, int]) -> tuple[PruningEstimate, ...]:
    """Return an estimate for each strategy with a pruner. `missing` has the most points that each study lacks."""
    most_reads: Counter[str] = Counter()
    reads_without_pruner: Counter[str] = Counter()
    for study, points in missing.items():
        if points and pruner_of(store.strategy(study)):
            most_reads[study.strategy] += sum(one.points * one.new_reads for one in rungs_to_come(store, study, points))
            reads_without_pruner[study.strategy] += points * store.sampler(study).reads

    estimates = []
    for label in most_reads:
        strategy = store.settings.strategies[label]
        pruner = pruner_of(strategy)
        estimate = PruningEstimate(
            label=label,
            pruner=pruner.class_ if isinstance(pruner, PrunerClass) else str(pruner),
            rungs=rungs(store.settings.sampler_of(strategy).reads) if has_rungs_of_reads(strategy) else [],
            most_reads=most_reads[label],
            reads_without_pruner=reads_without_pruner[label],
        )
        estimates.append(estimate)
    return tuple(estimates)
