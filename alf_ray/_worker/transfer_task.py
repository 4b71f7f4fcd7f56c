"""The task that gives held-out studies their settings, once the searches of their group are over.

No search sees a held-out instance. A strategy makes a setting for it from its *training* studies, which are those on
the other instances of the same group.
"""

from collections.abc import Generator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from alf_ray._analysis.summary import Outlook
from alf_ray._errors import InputError
from alf_ray._samplers.point import Point, Study
from alf_ray._samplers.point_spec import PointSpec
from alf_ray._store.part import Part
from alf_ray._store.records import spec_of
from alf_ray._store.store import Store
from alf_ray._strategies.strategy import completed_spec
from alf_ray._strategies.transfer import TrainingCache, TrainingStudy
from alf_ray._worker.shared import Common, with_functions


class Training(NamedTuple):
    """What an instance's review has found about one training study."""

    study: Study
    recommended_spec: dict[str, Any]  # as a record spells it
    optimum: float  # the instance's f*, as its searches have left it
    cache: TrainingCache


@dataclass(frozen=True)
class TransferTask:
    """Its studies share their training. Its parcels are the problems, and last perhaps a user's functions."""

    part: Part
    training: list[Training]
    held_out: list[Study]

    def run(self, common: Common, *contents: Any) -> Generator[None, None, dict[Study, PointSpec | str]]:
        """Return each held-out study's setting, or the error that its strategy raised."""
        yield from ()  # It has only its last report.
        problems = contents[: len(self.part.instances)]
        manifest = common.manifest
        if len(contents) > len(problems):
            manifest = with_functions(common, self.held_out[0].strategy, contents[-1])
        store = self.part.open(manifest, problems)
        group = [_training_study(store, training) for training in self.training]
        return {study: _transferred(store, study, group) for study in self.held_out}


def prepared_caches(store: Store, outlook: Outlook) -> dict[Study, TrainingCache]:
    """Work out ahead what the transfers will need from a training instance's studies."""
    caches = {}
    for study, spec in outlook.recommended_specs:
        cache: TrainingCache = {}
        trained = _training_study(store, Training(study, spec, outlook.search_optimum, cache))
        with suppress(InputError):  # The transfer meets the same error, and reports it.
            store.strategy(study).prepare_transfer(store.context(study), trained)
        if cache:
            caches[study] = cache
    return caches


def _transferred(store: Store, study: Study, group: list[TrainingStudy]) -> PointSpec | str:
    context = replace(store.context(study))  # a copy, so that its random generator starts anew
    try:
        setting = store.strategy(study).transfer(context, group)
        return completed_spec(setting, {}, context).with_setting(reads=None)
    except InputError as error:
        return str(error)


def _training_study(store: Store, training: Training) -> TrainingStudy:
    """Return what a strategy may know of one finished training study. Its points are loaded only on request."""
    study = training.study

    def load_points() -> list[Point]:
        return list(store.log.load(store.log.entries(study)))

    target = replace(store.initial_target(study.instance), optimum=training.optimum)
    setting = spec_of(training.recommended_spec).setting
    return TrainingStudy(store.problem(study.instance), setting, load_points, target, training.cache)
