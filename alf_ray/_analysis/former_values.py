"""The values that a study's stored trials have, but that the experiment file does not list.

All trials of an Optuna study get the same distributions, so the writer must know these values before it adds the first.
"""

from collections import defaultdict
from typing import Any

from alf_ray._samplers.point import Params, Study
from alf_ray._store.store import Store
from alf_ray._strategies.fit.stored_rules import TriedRule
from alf_ray._strategies.picks import picked_trial_count
from alf_ray._strategies.space import values_of_axis

FormerValues = dict[str, list[Any]]  # by axis


def implied_params(store: Store, study: Study) -> Params:
    """Return the values that the study's trials have on the axes which their params lack, where those are known."""
    implied = store.strategy(study).implied_params(store.abilities(study).sweeps)
    return {key: value for key, value in implied.items() if value is not None}


def former_values(store: Store, study: Study) -> FormerValues:
    """Return the study's former values. The trials that the experiment file asks for do not change them.

    They come from a value or an axis that the file has dropped, or from a trial that is older than one of its axes.
    """
    strategy = store.strategy(study)
    trials = store.log.of(study).trials
    if not trials or picked_trial_count(strategy):  # The axes from which Optuna picks cannot change.
        return {}
    axes = strategy.axes()
    implied = implied_params(store, study)
    implied_on_axes = {key: value for key, value in implied.items() if key in axes}

    stored_values = defaultdict(set)
    for steps in trials.values():
        for key, value in (implied_on_axes | steps[0].request.params).items():
            stored_values[key].add(value)

    former = {}
    for key, values in stored_values.items():
        if key in axes:
            values -= {value.number if isinstance(value, TriedRule) else value for value in values_of_axis(axes[key])}
        elif key in implied:  # The trials to come lack this axis.
            values.add(implied[key])
        if values:
            former[key] = sorted(values, key=repr)
    return former
