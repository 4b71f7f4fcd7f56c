"""What the tasks share: their parcels, the form of their reports, and how they anneal a point."""

import pickle
import sys
import time
from dataclasses import dataclass
from typing import Any, NamedTuple

from alf_ray._analysis.results import Scope
from alf_ray._model.archive import from_bytes, to_bytes
from alf_ray._ray.streaming import Parcel, pickle_by_value
from alf_ray._ray.task import ATTEMPTS, anneal_point
from alf_ray._samplers.point import Request
from alf_ray._store.manifest import Manifest
from alf_ray._store.record_file import Excerpt
from alf_ray._store.store import EncodedProblem, Store
from alf_ray._strategies.custom import neighbours, user_code
from alf_ray._strategies.custom.strategy import Custom

REPORT_SECONDS = 1.0  # So much of a study is lost with its worker.


class Common(NamedTuple):
    """What all tasks of an experiment need."""

    manifest: Manifest  # without its instances
    scope: Scope


def common_parcel(manifest: Manifest, scope: Scope) -> Parcel:
    return Parcel(Common(manifest.model_copy(update={"instances": []}), scope), _pack_common, pickle.loads)


def problem_parcel(encoded: EncodedProblem) -> Parcel:
    return Parcel(encoded, lambda _: to_bytes(encoded.problem), _unpack_problem)


def _unpack_problem(archive: bytes) -> EncodedProblem:
    return EncodedProblem(from_bytes(archive))


def _pack_common(common: Common) -> bytes:
    """Pickle the experiment without the Python objects that stay on the driver."""
    settings = common.manifest.settings
    strategies = {label: strategy.without_objects() for label, strategy in settings.strategies.items()}
    manifest = common.manifest.model_copy(update={"settings": settings.model_copy(update={"strategies": strategies})})
    return pickle.dumps(common._replace(manifest=manifest))


def functions_parcel(strategy: Custom) -> Parcel:
    """Return a parcel of a user's functions, which travel by value, since the workers may not have their files."""
    return Parcel((strategy.load_function(), strategy.load_transfer()), _pack_by_value, pickle.loads)


def _pack_by_value(functions: tuple[Any, ...]) -> bytes:
    names = {name for name in sys.modules if neighbours.is_private(name)}
    names |= {getattr(user_code.unwrapped(function), "__module__", "__main__") for function in functions if function}
    return pickle_by_value(functions, [sys.modules[name] for name in names if name in sys.modules])


def with_functions(common: Common, label: str, functions: tuple[Any, ...]) -> Manifest:
    """Return the manifest with a custom strategy's functions put back in."""
    settings = common.manifest.settings
    function, transfer = functions
    strategy = settings.strategies[label].model_copy(update={"object": function, "transfer_object": transfer})
    settings = settings.model_copy(update={"strategies": settings.strategies | {label: strategy}})
    return common.manifest.model_copy(update={"settings": settings})


@dataclass
class Delivery:
    """The records that a task has made since its last report, and what they took."""

    lines: bytes = b""
    trial_names: tuple[str, ...] = ()  # of the trials that have got a record
    points: int = 0  # new points of a search
    sweeps: int = 0  # summed over reads
    annealing_seconds: float = 0.0
    busy_seconds: float = 0.0  # of the task in all, on the clock


class Annealer:
    """Anneals points into a task's store, and gathers their records for the driver."""

    def __init__(self, store: Store, began: float) -> None:
        """`began` is when the task did, by `time.monotonic`."""
        self._store = store
        self._delivery = Delivery()
        self._trial_names: list[str] = []
        self._delivered_at = began

    @property
    def is_report_due(self) -> bool:
        return time.monotonic() - self._delivered_at > REPORT_SECONDS

    def anneal(self, request: Request) -> bool:
        """Store the request's reads, or its error if it fails at every attempt. Return whether it got its reads."""
        store = self._store
        encoding = store.encoding(request.study)
        sampler = store.sampler(request.study).for_spec(request.spec)
        seed = request.seed(store.settings.seed, encoding.problem.digest)
        for _ in range(ATTEMPTS):
            outcome = anneal_point(sampler, encoding, request.spec, request.new_reads, seed)
            if not isinstance(outcome, str):
                break

        self._trial_names.append(request.trial_name)
        self._delivery.points += request.is_new_point
        if isinstance(outcome, str):
            store.log.append([(request, store.manifest.profile.without_passwords(outcome))])
            return False
        store.log.append([(request, outcome)])
        self._delivery.sweeps += request.new_reads * (request.setting.sweeps or 1)
        self._delivery.annealing_seconds += outcome.seconds
        return True

    def take_delivery(self) -> Delivery:
        """Return what has been made since the last call."""
        excerpt = self._store.log.lines
        assert isinstance(excerpt, Excerpt)
        delivery = self._delivery
        delivery.lines = excerpt.take_new_lines()
        delivery.trial_names = tuple(self._trial_names)
        delivery.busy_seconds = time.monotonic() - self._delivered_at

        self._delivery = Delivery()
        self._trial_names = []
        self._delivered_at = time.monotonic()
        return delivery
