"""Taking one view through the store's points, and trying again after an error."""

import time
from collections.abc import Callable
from typing import Generic, Protocol, TypeVar

from alf_ray._tracking.channel import Channel
from alf_ray._tracking.feed import Feed, StreamedPoint
from alf_ray._tracking.summaries import SummaryFiles

_RETRY_SECONDS = 10  # between two tries while the experiment runs
_MAX_FAILURES = 2  # in a row: before a warning, and once the store is final before giving up
_MAX_FAILURES_IF_REACHABLE = 5  # A destination that does answer gets more tries, since its errors may pass.


class ViewChanged(Exception):
    """Someone else has deleted or restored what the writer keeps, so it must open the view anew."""


class View(Protocol):
    """A destination for the results. It may be given a point more than once, and keeps it once."""

    def add(self, points: list[StreamedPoint], live: bool) -> None:
        """Take the next of the store's points. `live` says that the store may still grow."""

    def conclude(self, summaries: SummaryFiles) -> bool:
        """Learn that the store is final. Return whether the points must be added again from the first."""

    def settle(self, summaries: SummaryFiles) -> bool:
        """Do what needs all the points to be in. Return whether they must be added again from the first."""


ViewT = TypeVar("ViewT", bound=View)


class Follower(Generic[ViewT]):
    """Feeds one view, and remembers how far it has got.

    After an error nobody knows what the failed call left behind. So the view is opened anew, which reads what it
    holds, and is given all the points again.
    """

    def __init__(
        self,
        name: str,
        open_view: Callable[[], ViewT],
        feed: Feed,
        channel: Channel,
        after_chunk: Callable[[], object] = lambda: None,
    ) -> None:
        """`after_chunk` is called after each chunk of `catch_up`, while the feed still holds that chunk."""
        self.name = name
        self.last_error = ""
        self.is_reachable = False  # whether the last try to open the view succeeded
        self._open_view = open_view
        self._feed = feed
        self._channel = channel
        self._after_chunk = after_chunk
        self._view: ViewT | None = None

        self._offset = 0  # in the store's log, of the next point to add
        self._points_added = 0
        self._furthest_offset = 0
        self._failures = 0  # since the view last got further than ever before
        self._retry_at = 0.0
        self._was_changed_by_user = False  # whether that was the only cause of the last failure

    @property
    def view(self) -> ViewT:
        """The open view. There is one during the work of `attempt`, and after it has succeeded."""
        assert self._view is not None
        return self._view

    @property
    def points_behind(self) -> int:
        return max(0, self._feed.store.log.file.finished_count - self._points_added)

    @property
    def is_down(self) -> bool:
        """Whether the view has failed often enough for the user to be warned."""
        return self._failures >= _MAX_FAILURES and not self._was_changed_by_user

    def follow(self) -> bool:
        """Add the next chunk of points while the experiment runs. Return whether another can be added at once."""
        if time.monotonic() < self._retry_at:
            return False
        succeeded = self.attempt(lambda: self._add_chunk(live=True))
        return succeeded and self.points_behind > 0

    def finish(self, summaries: SummaryFiles) -> None:
        """Bring the view up to date with the final store. Call this through `attempt` or `insist`."""
        must_start_over = self.view.conclude(summaries)
        while True:
            if must_start_over:
                self._rewind()
            self.catch_up()
            must_start_over = self.view.settle(summaries)
            if not must_start_over:
                return

    def catch_up(self) -> None:
        """Add all the remaining points. Call this through `attempt` or `insist`."""
        while self._add_chunk(live=False):
            self._after_chunk()
            self._channel.progress(self.points_behind)

    def attempt(self, work: Callable[[], object]) -> bool:
        """Open the view if need be, and do the work once. Return whether that succeeded."""
        try:
            if self._view is None:
                self._open()
            work()
        except Exception as error:  # Whatever a server or its client raises, the experiment goes on.
            self._record_failure(error)
            return False
        return True

    def insist(self, work: Callable[[], object]) -> bool:
        """Attempt the work until it succeeds or has failed too often in a row. Return whether it succeeded."""
        self._failures = 0
        while self._has_tries_left():
            if self.attempt(work):
                return True
        return False

    def _has_tries_left(self) -> bool:
        limit = _MAX_FAILURES_IF_REACHABLE if self.is_reachable else _MAX_FAILURES
        return self._failures < limit

    def _open(self) -> None:
        self.is_reachable = False  # This stands if the next line raises.
        self._view = self._open_view()
        self.is_reachable = True
        self._rewind()

    def _rewind(self) -> None:
        self._offset = 0
        self._points_added = 0

    def _record_failure(self, error: Exception) -> None:
        """Drop the view, and set the time of the next try. After a change by the user there is no need to wait."""
        self._view = None
        self.last_error = f"{type(error).__name__}: {error}"
        self._failures += 1
        self._was_changed_by_user = isinstance(error, ViewChanged)
        self._retry_at = 0.0 if self._was_changed_by_user else time.monotonic() + _RETRY_SECONDS

    def _add_chunk(self, live: bool) -> bool:
        """Give the view the next chunk of the store's records. Return whether there were any."""
        start = self._offset
        chunk = self._feed.chunk(start)
        self.view.add(chunk.points, live)
        self._offset = chunk.end
        self._points_added += chunk.finished_count
        if chunk.end > self._furthest_offset:
            self._furthest_offset = chunk.end
            self._failures = 0
        return chunk.end > start
