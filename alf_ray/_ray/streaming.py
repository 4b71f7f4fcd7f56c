"""Tasks that report as they go, such as a whole study, and the code that a worker runs for them.

Such a task is a generator. Each value that it yields is a *report* to the driver, and what it returns is its last. The
things that many tasks need, such as a problem, travel apart from them as *parcels*, which a worker keeps unpacked.
"""

import pickle
import uuid
from collections import OrderedDict
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any, NamedTuple, Protocol

# An unpacked problem, with its encodings, takes some tens of times the bytes of its parcel.
_MAX_KEPT_PARCEL_BYTES = 2**24
_MAX_KEPT_PARCELS = 128
_MAX_ERROR_CHARACTERS = 500


class StreamingTask(Protocol):
    def run(self, *contents: Any) -> Generator[Any, None, Any]:
        """Do the work, given the content of each of the task's parcels."""


@dataclass(frozen=True, eq=False)
class Parcel:
    """An object that goes to each node only once."""

    content: Any
    pack: Callable[[Any], bytes]
    unpack: Callable[[bytes], Any]  # It must have an import path.
    key: str = field(default_factory=lambda: uuid.uuid4().hex)


class ParcelError(Exception):
    """A user's object cannot be sent."""


class Report(NamedTuple):
    """What a task has yielded or returned."""

    ticket: Any
    content: Any
    is_last: bool


class Overdue(NamedTuple):
    """A task has been silent for too long. The caller should start it again with the same ticket."""

    ticket: Any


class Failure(NamedTuple):
    """A task has ended without its last report."""

    ticket: Any
    cause: str
    was_lost: bool  # with its worker or its node. Otherwise it raised an error


Event = Report | Overdue | Failure


def reports_of(ticket: Any, task: StreamingTask, contents: Sequence[Any]) -> Iterator[Report]:
    """Run a task in this process."""
    generator = task.run(*contents)
    while True:
        try:
            yield Report(ticket, next(generator), is_last=False)
        except StopIteration as end:
            yield Report(ticket, end.value, is_last=True)
            return


def pickled(task: StreamingTask, parcels: Sequence[Parcel]) -> bytes:
    """Return the task as it is sent, with what a worker needs to find or unpack its parcels."""
    return pickle.dumps((task, [(parcel.key, parcel.unpack) for parcel in parcels]))


class _Kept(NamedTuple):
    content: Any
    size: int


_kept_parcels: OrderedDict[str, _Kept] = OrderedDict()  # by key, the one that was used longest ago first


def run_on_worker(pickled_task: bytes, packed_parcels: Sequence[Any], host: str) -> Iterator[tuple[str, bytes]]:
    """Unpack a task that came through Ray, and yield each of its events, after the id of this host."""
    try:
        task, labels = pickle.loads(pickled_task)  # It comes from this cluster's driver. Nothing stored is a pickle.
        contents = [
            _unpacked(key, unpack, packed) for (key, unpack), packed in zip(labels, packed_parcels, strict=True)
        ]
        _drop_old_parcels(in_use=len(contents))
        for report in reports_of(None, task, contents):
            yield host, pickle.dumps(report)
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"[:_MAX_ERROR_CHARACTERS]
        yield host, pickle.dumps(Failure(None, cause, was_lost=False))


def _unpacked(key: str, unpack: Callable[[bytes], Any], packed: Any) -> Any:
    if key not in _kept_parcels:
        _kept_parcels[key] = _Kept(unpack(bytes(packed)), size=len(packed))
    _kept_parcels.move_to_end(key)
    return _kept_parcels[key].content


def _drop_old_parcels(in_use: int) -> None:
    size = sum(kept.size for kept in _kept_parcels.values())
    while len(_kept_parcels) > in_use and (size > _MAX_KEPT_PARCEL_BYTES or len(_kept_parcels) > _MAX_KEPT_PARCELS):
        _, oldest = _kept_parcels.popitem(last=False)
        size -= oldest.size


def make_streaming_entry_point(prepare_worker: Callable[[], str | None]) -> Callable[..., Iterator[Any]]:
    """Return the generator function that Ray calls on a worker. `make_preparation` says why it is a closure."""

    def stream_reports(pickled_task: bytes, *packed_parcels: Any) -> Any:
        if complaint := prepare_worker():
            yield complaint
            return
        import ray

        from alf_ray._ray import streaming

        yield from streaming.run_on_worker(pickled_task, packed_parcels, ray.get_runtime_context().get_node_id())

    return stream_reports


def pickle_by_value(content: Any, modules: Sequence[ModuleType]) -> bytes:
    """Pickle an object together with the code that it uses from these modules, and from `__main__`."""
    from ray import cloudpickle

    registered = cloudpickle.list_registry_pickle_by_value()
    added = [module for module in modules if module.__name__ not in registered]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(content)
    except Exception as error:  # An object's own way of being pickled may raise anything.
        raise ParcelError(f"{type(error).__name__}: {error}") from None
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)
