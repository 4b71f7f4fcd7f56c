"""A strategy's Optuna study, with its sampler and its pruner. It lives in memory, and is rebuilt at every start.

An experiment file calls Optuna's sampler the *optimizer*, because a *sampler* there is an annealer.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, NamedTuple

import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.pruners import BasePruner
from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial, TrialState

from alf_ray._errors import InputError
from alf_ray._samplers.point import Params, derive_seed
from alf_ray._strategies.optuna_classes import OptunaClass, quiet_optuna
from alf_ray._strategies.picks import WithPicks
from alf_ray._strategies.pruners import halving_steps, pruner_of
from alf_ray._strategies.strategy import Strategy, StudyContext
from alf_ray._study.distributions import as_optuna_params, search_space
from alf_ray._study.halving import HalvingPruner

_SEED_LIMIT = 2**32  # Optuna's samplers take no larger seed.
_LEAST_WARM_START_TRIALS = 10  # CMA-ES starts around the best tenth of them.


class ListedSampler(BaseSampler):
    """Gives each trial the params that are next in a list: a grid's combinations, or the picks in the store.

    Optuna's GridSampler looks through all earlier trials for each new one, which is too slow for a large grid.
    """

    def __init__(self) -> None:
        self.next_params: Params = {}

    def infer_relative_search_space(self, study: optuna.Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        return {}

    def sample_relative(self, study: optuna.Study, trial: FrozenTrial, search_space: Any) -> dict[str, Any]:
        return {}

    def sample_independent(
        self, study: optuna.Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        return self.next_params[param_name]


class AskedTrial(NamedTuple):
    """A running trial of the Optuna study."""

    optuna_trial: optuna.Trial
    params: Params
    sampler: BaseSampler  # which gave it those


class Optimizer:
    """The Optuna study of one strategy on one instance. Whatever its sampler or pruner raises becomes an InputError."""

    def __init__(self, strategy: Strategy, context: StudyContext, repeat: int, stored_trials: int) -> None:
        self._strategy = strategy
        self._context = context
        self._repeat = repeat
        self._stored_trials = stored_trials
        self._space = search_space(strategy)
        self._listed = ListedSampler()
        self._learner: BaseSampler | None = None  # the sampler that learns from trial to trial, from its first pick on
        self._is_exhausted = False
        with _blame("pruner"):
            pruner = _new_pruner(strategy, context)
            # HyperbandPruner divides the trials by a hash of the study's name, so that must not be random.
            self._study = optuna.create_study(study_name=str(context.seed), sampler=self._listed, pruner=pruner)
        # A sampler that has tried everything calls `stop`, which Optuna allows only inside `optimize`.
        self._study.stop = self._note_exhaustion  # type: ignore[method-assign]

    def ask(self, name: str, params: Params | None) -> AskedTrial | None:
        """Begin a trial with these params, or without any with a new pick. Return None if the picks have run out."""
        if params is not None:
            self._listed.next_params = as_optuna_params(params)
            self._study.sampler = self._listed
            return AskedTrial(self._study.ask(self._space), params, self._listed)
        if self._is_exhausted:
            return None
        with _blame("optimizer"):
            self._study.sampler = self._sampler_for(name)
            trial = self._study.ask(self._space)
        return AskedTrial(trial, dict(trial.params), self._study.sampler)

    def should_prune(self, trial: AskedTrial) -> bool:
        """Return whether the pruner would stop the trial after its last reported step."""
        with nullcontext() if isinstance(self._study.pruner, HalvingPruner) else _blame("pruner"):
            return bool(trial.optuna_trial.should_prune())

    def tell(self, trial: AskedTrial, state: TrialState, value: float | None = None) -> None:
        """End the trial. Only a complete one takes a value."""
        self._study.sampler = trial.sampler
        guard: AbstractContextManager = nullcontext() if trial.sampler is self._listed else _blame("optimizer")
        with guard:
            self._study.tell(trial.optuna_trial, value, state)

    def _note_exhaustion(self) -> None:
        self._is_exhausted = True

    def _sampler_for(self, name: str) -> BaseSampler:
        """Return the sampler that picks the trial of this name."""
        assert isinstance(self._strategy, WithPicks)
        optimizer = self._strategy.optimizer
        # With a seed from the trial's name, neither a resume nor the number of workers changes the pick. For TPE that
        # holds only under a pruner, where the trials that it has seen are always those of the earlier brackets.
        seed_of_trial = derive_seed(self._context.seed, name) % _SEED_LIMIT
        if optimizer == "random":
            return optuna.samplers.RandomSampler(seed=seed_of_trial)
        if optimizer == "tpe" and pruner_of(self._strategy):
            return _new_tpe_sampler(seed_of_trial)
        if self._learner is None:
            self._learner = self._new_learner(optimizer)
        return self._learner

    def _new_learner(self, optimizer: str | OptunaClass) -> BaseSampler:
        """Create the sampler. The stored trials shift its seed, so that a resumed search does not pick them again."""
        seed = (self._context.seed + self._stored_trials) % _SEED_LIMIT
        if optimizer == "cmaes":
            # Under a pruner, hardly any trial is complete, so it has to learn from the pruned ones too.
            source_trials = self._warm_start_trials()
            return optuna.samplers.CmaEsSampler(seed=seed, source_trials=source_trials, consider_pruned_trials=True)
        if isinstance(optimizer, str):
            return _new_tpe_sampler(seed)
        sampler = optimizer.create(seed)
        has_own_seed = optimizer.object or "seed" in optimizer.init
        if has_own_seed and (self._repeat or self._stored_trials):
            sampler.reseed_rng()  # Its own seed would give the same picks again.
        return sampler

    def _warm_start_trials(self) -> list[FrozenTrial] | None:
        """Return the trials around which a resumed CMA-ES starts, since its own state is not stored."""
        ranges = {}
        for key, distribution in self._space.items():
            if not isinstance(distribution, CategoricalDistribution) and not distribution.single():
                ranges[key] = distribution
        trials = []
        for trial in self._study.get_trials(deepcopy=False, states=[TrialState.COMPLETE, TrialState.PRUNED]):
            params = {key: trial.params[key] for key in ranges}
            trials.append(optuna.trial.create_trial(params=params, distributions=ranges, value=trial.value))
        return trials if len(trials) >= _LEAST_WARM_START_TRIALS else None


def _new_tpe_sampler(seed: int) -> BaseSampler:
    # The good region is a ridge across both axes, and the constant liar keeps parallel trials apart.
    return optuna.samplers.TPESampler(seed=seed, multivariate=True, constant_liar=True)


def _new_pruner(strategy: Strategy, context: StudyContext) -> BasePruner:
    pruner = pruner_of(strategy)
    if pruner is None:
        return optuna.pruners.NopPruner()
    if pruner == "halving":
        return HalvingPruner(halving_steps(strategy, context.reads))
    if isinstance(pruner, str):
        return optuna.pruners.MedianPruner()
    return pruner.create(context.seed % _SEED_LIMIT)


@contextmanager
def _blame(key: str) -> Iterator[None]:
    """Silence Optuna, and turn an error into one that names this key, since the class may be the user's own."""
    try:
        with quiet_optuna():
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"its {key} failed: {type(error).__name__}: {error}") from None
