"""Successive halving, as an Optuna pruner.

Optuna's own SuccessiveHalvingPruner is asynchronous: it judges a trial against those that happen to have come before.
This one relies on search.py, which reports a step for all trials of a bracket before it asks about any of them.
"""

from collections.abc import Collection
from typing import NamedTuple

import optuna
from optuna.trial import FrozenTrial, TrialState

from alf_ray._strategies.pruners import survivor_count


class _Cutoff(NamedTuple):
    """The worst trial that goes on after one step."""

    value: float
    number: int  # Of two trials with the same value, the earlier one is the better.
    trial_count: int  # of the study, when this was worked out. A later bracket needs a new cutoff


class HalvingPruner(optuna.pruners.BasePruner):
    """After each of the given steps, it keeps the best third of the trials that were still under way there.

    It goes by the value of that step alone.
    """

    def __init__(self, steps: Collection[int]) -> None:
        self._steps = steps
        self._cutoffs: dict[int, _Cutoff] = {}  # by step

    def prune(self, study: optuna.Study, trial: FrozenTrial) -> bool:
        step = trial.last_step
        if step is None or step not in self._steps:
            return False
        cutoff = self._cutoffs.get(step)
        if cutoff is None or trial.number >= cutoff.trial_count:
            cutoff = _cutoff_after(step, study)
            self._cutoffs[step] = cutoff
        return (trial.intermediate_values[step], trial.number) > (cutoff.value, cutoff.number)


def _cutoff_after(step: int, study: optuna.Study) -> _Cutoff:
    trials = study.get_trials(deepcopy=False)
    rivals = [trial for trial in trials if step in trial.intermediate_values and not _has_ended_at(step, trial)]
    rivals.sort(key=lambda trial: trial.intermediate_values[step])
    last_survivor = rivals[survivor_count(len(rivals)) - 1]
    return _Cutoff(value=last_survivor.intermediate_values[step], number=last_survivor.number, trial_count=len(trials))


def _has_ended_at(step: int, trial: FrozenTrial) -> bool:
    """Return whether the trial was complete after this step, as a trajectory that has become feasible is."""
    return trial.state == TrialState.COMPLETE and trial.last_step == step
