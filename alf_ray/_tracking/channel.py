"""The messages that the writer sends to the driver. Each travels as one line of JSON, and handle.py reads them."""

from collections.abc import Callable
from typing import TypedDict


class FinalMessage(TypedDict):
    """The writer's last message."""

    errors: dict[str, str]  # by the name of each view that could not be synced
    experiment: str | None  # the id of the MLflow experiment, if it was ever opened


class Channel:
    """The writer's end. The driver takes any message as a sign of life, and gives up on a writer that stays silent."""

    def __init__(self, send: Callable[..., None]) -> None:
        """`send` takes the fields of one message as keywords."""
        self._send = send

    def heartbeat(self) -> None:
        """Show that the writer is still at work."""
        self._send(alive=True)

    def note(self, text: str) -> None:
        """Pass on something that the user should know."""
        self._send(note=text)

    def experiment_opened(self, experiment_id: str) -> None:
        """Name the MLflow experiment, so that `alf-ray ui` can open it while the experiment runs."""
        self._send(opened=experiment_id)

    def progress(self, points_behind: int, errors: dict[str, str] | None = None) -> None:
        """Say how many points are still to be copied, and give the error of each view that is down."""
        if errors:
            self._send(behind=points_behind, down=errors)
        else:
            self._send(behind=points_behind)
