"""Optuna's TPE over a few factors around one candidate."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import optuna
from optuna.distributions import BaseDistribution, FloatDistribution

from alf_ray._fitting.candidate import Candidate
from alf_ray._fitting.ground import Kind

# How far each factor may go either way: about one of the evolution's steps, since that has found the region.
_REACH = {"mu": 0.3, "margin": 1.0, "hot": 0.5, "cold": 0.5, "sweeps": 0.7}


@contextmanager
def quiet() -> Iterator[None]:
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore", category=optuna.exceptions.ExperimentalWarning):
            yield
    finally:
        optuna.logging.set_verbosity(verbosity)


class Refiner:
    def __init__(self, centre: Candidate, margins: dict[Kind, float], seed: int) -> None:
        self._centre, self._seed = centre, seed
        self._changes = {name: {name: 1.0} for name in _REACH if name in centre.rule}
        self._changes["mu"] = {f"mu {kind}": 1.0 for kind in margins}
        self._changes["margin"] = {f"margin {kind}": step for kind, step in margins.items()}
        self._space: dict[str, BaseDistribution] = {k: FloatDistribution(-_REACH[k], _REACH[k]) for k in self._changes}
        self._asked: list[dict[str, float]] = []

    def generation(self, merits: Sequence[float], size: int) -> list[Candidate]:
        """`merits` are those of all earlier candidates. A new best value changes them, so the study is made anew."""
        with quiet():
            seed = (self._seed + len(merits)) % 2**32
            sampler = optuna.samplers.TPESampler(seed=seed, n_startup_trials=4, multivariate=True, constant_liar=True)
            study = optuna.create_study(sampler=sampler, direction="maximize")
            for params, merit in zip(self._asked, merits, strict=True):
                study.add_trial(optuna.trial.create_trial(params=params, distributions=self._space, value=merit))
            if not merits:
                study.enqueue_trial(dict.fromkeys(self._space, 0.0))
            self._asked += [study.ask(self._space).params for _ in range(size)]
        return [self._centre.moved(self._total(params)) for params in self._asked[-size:]]

    def _total(self, params: dict[str, float]) -> dict[str, float]:
        return {name: params[key] * step for key, steps in self._changes.items() for name, step in steps.items()}
