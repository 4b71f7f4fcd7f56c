"""Giving the held-out instances of a group their settings, with one task for each strategy and repeat."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import partial

from alf_ray._analysis.summary import Outlook
from alf_ray._driver.scheduler import Assignment, Rank
from alf_ray._driver.services import Services
from alf_ray._qubo.setting import Setting
from alf_ray._samplers.point import Request, Study
from alf_ray._samplers.point_spec import PointSpec
from alf_ray._store.conclusions import Conclusion
from alf_ray._store.part import part_of
from alf_ray._strategies.transfer import TrainingCache
from alf_ray._study.trial import UNTRIED
from alf_ray._worker.transfer_task import Training, TransferTask


class Transfers:
    """Starts transfers. `on_end` gets the name of each held-out instance once all of its are over."""

    def __init__(self, services: Services, outlooks: Mapping[str, Outlook], on_end: Callable[[str], None]) -> None:
        self.caches: dict[Study, TrainingCache] = {}  # that this run's reviews have prepared
        self._services = services
        self._store = services.store
        self._outlooks = outlooks
        self._on_end = on_end

    def enqueue(self, held_out: list[str], rank: Rank) -> None:
        """Queue the transfers of these instances, whose group has been reviewed."""
        store = self._store
        training_by_study = {}
        for name in store.training_instances(held_out[0]):
            outlook = self._outlooks[name]
            for study, spec in outlook.recommended_specs:
                training_by_study[study] = Training(study, spec, outlook.search_optimum, self.caches.pop(study, {}))

        due: dict[tuple[str, int], list[Study]] = defaultdict(list)  # by label and repeat
        for name in held_out:
            for study in self._services.results.studies_of(name):
                if store.is_active(study) and not store.conclusion(study):
                    due[study.strategy, study.repeat].append(study)

        open_count = 1  # This call counts as one, so that the instances are released even if there is no task.

        def note_end() -> None:
            nonlocal open_count
            open_count -= 1
            if not open_count:
                for name in held_out:
                    self._on_end(name)

        for studies in due.values():
            training_studies = store.training_studies(studies[0])
            if all(study in training_by_study for study in training_studies):  # Otherwise a search has failed.
                training = [training_by_study[study] for study in training_studies]
                open_count += 1
                self._services.scheduler.enqueue(rank, partial(self._transfer, studies, training, note_end))
        note_end()

    def _transfer(self, held_out: list[Study], training: list[Training], note_end: Callable[[], None]) -> None:
        store = self._store
        first = held_out[0]
        training_studies = [one.study for one in training]
        instances = [study.instance for study in [*training_studies, *held_out]]

        def make_task(sees_file: bool) -> TransferTask:
            part = part_of(store, instances, training_studies, with_bytes=not sees_file)
            return TransferTask(part, training, held_out)

        def on_end(specs: dict[Study, PointSpec | str]) -> None:
            basis = store.basis(first)
            for study, spec in specs.items():
                if isinstance(spec, str):
                    store.log.append([(_failure_request(study), spec)])
                else:
                    store.conclusions.append(study, Conclusion(basis=basis, recommends=spec))
            note_end()

        assignment = Assignment(
            subject=f"the transfer of {first.strategy} to {first.instance}",
            make_task=make_task,
            parcels=self._services.parcels_for(instances, first.strategy),
            on_end=on_end,
        )
        if store.strategy(first).transfers_on_workers() and store.sampler(first).is_free:
            self._services.scheduler.start(assignment)
        else:
            self._services.scheduler.run_here(assignment)


def _failure_request(study: Study) -> Request:
    """Return the request under which a failure of the strategy itself is stored. It asks for no reads."""
    placeholder = PointSpec(Setting(mu=0.0))
    return Request(study=study, trial_name=UNTRIED, trial=0, step=0, params={}, spec=placeholder, reads=0)
