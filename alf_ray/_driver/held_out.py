"""Gives each held-out study its setting, once the searches of its group are over.

No search sees a held-out instance. A strategy makes a setting for it from its *training* studies, which are those on
the other instances of the same group.
"""

from dataclasses import replace
from functools import cache, partial

from alf_ray._analysis.results import Results
from alf_ray._errors import InputError
from alf_ray._qubo.setting import Setting
from alf_ray._samplers.point import Point, Request, Study
from alf_ray._samplers.point_spec import PointSpec
from alf_ray._store.conclusions import Conclusion
from alf_ray._strategies.strategy import completed_spec
from alf_ray._strategies.transfer import TrainingStudy
from alf_ray._study.trial import UNTRIED


def conclude_held_out(results: Results, studies: list[Study]) -> None:
    """Conclude each of these held-out studies whose training is over, with the setting that its strategy makes."""
    store = results.store
    trained = cache(partial(_trained, results))  # several held-out studies share their training
    for study in studies:
        training = store.training_studies(study)
        if store.conclusion(study) or not _are_all_finished(results, training):
            continue
        context = replace(store.context(study))  # a copy, so that its random generator starts anew
        try:
            setting = store.strategy(study).transfer(context, [trained(source) for source in training])
            spec = completed_spec(setting, {}, context)
        except InputError as error:  # of a user's function
            store.log.append([(_failure_request(study), str(error))])
        else:
            conclusion = Conclusion(basis=store.basis(study), recommends=spec.with_setting(reads=None))
            store.conclusions.append(study, conclusion)
    if studies:
        results.update()


def _are_all_finished(results: Results, studies: list[Study]) -> bool:
    """Return whether every study's search is over, and has a recommendation."""
    return all(not results.remaining_points(study) and results.recommendation(study) for study in studies)


def _trained(results: Results, study: Study) -> TrainingStudy:
    """Return what a strategy may know of one finished training study. Its points are loaded only on request."""
    store = results.store
    recommendation = results.recommendation(study)
    assert recommendation is not None

    def load_points() -> list[Point]:
        return list(store.log.load(store.log.entries(study)))

    target = results.search_targets[study.instance]
    return TrainingStudy(store.problem(study.instance), recommendation.setting, load_points, target)


def _failure_request(study: Study) -> Request:
    """Return the request under which a failure of the strategy itself is stored. It asks for no reads."""
    placeholder = PointSpec(Setting(mu=0.0))
    return Request(study=study, trial_name=UNTRIED, trial=0, step=0, params={}, spec=placeholder, reads=0)
