"""What goes wrong with tasks on Ray: when one counts as late, and how a failure is put into words."""

import math

from alf_ray._errors import RunError
from alf_ray._ray.task import fingerprint

# On a host that answers, a task is late after so many times the longest wait so far, but never sooner than this.
_LATE_FACTOR = 4
_MIN_LATE_SECONDS = 8.0
_MAX_ERROR_CHARACTERS = 500


def overdue_seconds(longest_wait: float, copies: int) -> float:
    """Return the time after which a task's latest copy is late. Each copy doubles it."""
    if not longest_wait:  # Until a task has answered, nothing tells how long one takes.
        return math.inf
    return max(_MIN_LATE_SECONDS, _LATE_FACTOR * longest_wait) * 2 ** (copies - 1)


def describe_ray_error(error: Exception) -> str:
    """Return the error's type and the end of its message, which is where a traceback has the cause."""
    one_line = " ".join(str(error).split())
    return f"{type(error).__name__}: {one_line[-_MAX_ERROR_CHARACTERS:]}"


def different_worker_error(complaint: str) -> RunError:
    """Return the error for a worker whose alf-ray is missing or different."""
    return RunError(
        f"{complaint}. Install this driver's alf-ray, {fingerprint()}, on every node, or send it "
        "along with `ray job submit --working-dir`."
    )
