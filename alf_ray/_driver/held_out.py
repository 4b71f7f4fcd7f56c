"""Giving each held-out study its setting, once the searches of its group are over."""

from dataclasses import replace
from functools import cache, partial

from alf_ray._analysis.results import Results
from alf_ray._errors import InputError
from alf_ray._qubo.setting import Setting
from alf_ray._samplers.point import Point, Request, Study
from alf_ray._samplers.point_spec import PointSpec
from alf_ray._store.conclusions import Conclusion
from alf_ray._store.store import Store
from alf_ray._strategies.strategy import filled
from alf_ray._strategies.transfer import Trained
from alf_ray._study.trial import UNTRIED


def transfer(results: Results, studies: list[Study]) -> None:
    store, trained = results.store, cache(partial(_trained, results))
    for study in studies:
        group = store.training(study)
        if store.conclusion(study) or any(results.remaining(one) or not results.recommendation(one) for one in group):
            continue
        context = replace(store.context(study))  # with a generator of its own
        try:
            spec = filled(store.strategy(study).transfer(context, list(map(trained, group))), {}, context)
        except InputError as error:
            store.log.append([(Request(study, UNTRIED, 0, 0, {}, PointSpec(Setting(0.0)), 0), str(error))])
        else:
            store.conclusions.append(study, Conclusion(store.basis(study), spec.with_setting(reads=None)))
    if studies:
        results.update()


def _trained(results: Results, study: Study) -> Trained:
    store, chosen = results.store, results.recommendation(study)
    assert chosen
    target = results.search_targets[study.instance]
    return Trained(store.problem(study.instance), chosen.setting, partial(_points, store, study), target)


def _points(store: Store, study: Study) -> list[Point]:
    return list(store.log.load(store.log.entries(study)))
