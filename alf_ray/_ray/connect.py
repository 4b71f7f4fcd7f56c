"""Starting a private Ray on loopback, or joining one that exists."""

import ipaddress
import logging
import os
import re
import secrets
import socket
import sys
import tempfile
import textwrap
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from urllib.parse import urlsplit

from alf_ray._errors import InputError, RunError
from alf_ray._random_state import own_random_state

_QUIET = {"log_to_driver": False, "logging_level": logging.CRITICAL}
_COMMON = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0"}
_CONNECT_SECONDS = 5
_TESTED_RAY = "2.61.0"
# Ray adds up to 68 characters for its sockets, whose paths may have 103 on macOS and 107 on Linux. Its processes
# also fail to start under a path with a quote or with letters outside ASCII.
_PLAIN_SHORT_PATH = re.compile(r"/[\w./-]{0,34}", re.ASCII)
_turn = threading.RLock()


@contextmanager
def _environment(values: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in values}
    os.environ.update(values)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


def in_session() -> bool:
    """Whether the caller has a Ray session of its own, which is then used and left running."""
    return "ray" in sys.modules and sys.modules["ray"].is_initialized()


@contextmanager
def own_turn() -> Iterator[None]:
    """Wait until no other thread is in such a block, unless the caller has a Ray session of its own.

    A process has one Ray session. One that alf-ray starts cannot be shared, since its processes die with the thread
    that started them, and starting it changes the environment for a moment.
    """
    with ExitStack() as turn:
        turn.enter_context(_turn)
        if in_session():
            turn.close()
        yield


def _temporary_root() -> str:
    """Return the folder under which a private Ray keeps its sockets and logs."""
    wanted = os.environ.get("RAY_TMPDIR") or os.environ.get("TMPDIR") or "/tmp"
    for folder in (os.path.abspath(wanted), "/tmp", "/var/tmp"):
        if _PLAIN_SHORT_PATH.fullmatch(folder):
            with suppress(OSError):
                os.makedirs(folder, exist_ok=True)
                if os.access(folder, os.W_OK | os.X_OK):
                    return folder
    raise InputError(
        f"Ray cannot keep its sockets under {wanted}, nor under /tmp or /var/tmp. Set RAY_TMPDIR to a writable folder "
        "whose path has at most 35 characters: ASCII letters, digits and . _ - /"
    )


@contextmanager
def local_ray(workers: int | None) -> Iterator[None]:
    """A Ray that listens on loopback only and contacts no other host."""
    import site

    with tempfile.TemporaryDirectory(prefix="alf-ray-") as home:
        # A starting head asks the cloud providers' metadata addresses where it is, unless its home has this.
        Path(home, "ray_bootstrap_config.yaml").write_text("{}")
        # Ray would make a token itself, and say so.
        Path(home, ".ray").mkdir(0o700)
        Path(home, ".ray", "auth_token").touch(0o600)
        Path(home, ".ray", "auth_token").write_text(secrets.token_hex(32))
        values = _COMMON | {
            "HOME": home,
            "RAY_TMPDIR": _temporary_root(),
            "PYTHONUSERBASE": site.getuserbase(),
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # keeps Ray on 127.0.0.1, on Linux too
            "OMP_NUM_THREADS": "1",
            "RAY_enable_metrics_collection": "0",  # these two only feed a dashboard
            "RAY_task_events_report_interval_ms": "0",
        }
        with _environment(values), own_random_state():
            import ray

            restore = _forget_settings()
            try:
                with _without_extras():
                    ray.init("local", num_cpus=workers, num_gpus=0, include_dashboard=False, **_QUIET)  # type: ignore[arg-type]
            except BaseException as error:
                ray.shutdown()
                restore()
                if isinstance(error, Exception):
                    raise RunError(f"a local Ray could not be started: {error}") from None
                raise
        try:
            yield
        finally:
            with own_random_state():
                ray.shutdown()
            restore()


@contextmanager
def _without_extras() -> Iterator[None]:
    """A private Ray has nothing to autoscale, no log to forward and no dashboard, but starts a process for each.

    They take a third of its start-up, and ray.init has no switch for them. The names are private: a Ray without them
    simply starts these processes.
    """
    with ExitStack() as stack:
        with suppress(ImportError):
            from ray._private.node import Node

            for name in {"start_monitor", "start_log_monitor", "start_api_server"} & vars(Node).keys():
                stack.callback(setattr, Node, name, getattr(Node, name))
                setattr(Node, name, lambda *_, **__: None)
        yield


def _forget_settings() -> Callable[[], None]:
    """Ray reads its token and its loopback switch once, and the caller may have used it before.

    Both have private names. Without them Ray might listen on every address, so then it is not started.
    Returns the function that undoes this.
    """
    import ray

    try:
        from ray._private import ray_constants
        from ray._raylet import AuthenticationTokenLoader

        forget_token = AuthenticationTokenLoader.instance().reset_cache
        forget_token()
        if not isinstance(ray_constants.ENABLE_RAY_CLUSTER, bool):  # setting a name that is gone would pass
            raise TypeError("ENABLE_RAY_CLUSTER is not a switch")
        ray_constants.ENABLE_RAY_CLUSTER = False
        if not ipaddress.ip_address(address := ray.util.get_node_ip_address()).is_loopback:
            raise ValueError(f"it would listen on {address}")
    except Exception as error:
        raise RunError(
            f"Ray {ray.__version__} cannot be kept private to this machine by this alf-ray ({error}), so it was not "
            f"started. Upgrade alf-ray, install ray=={_TESTED_RAY}, or start Ray yourself and give --address."
        ) from None

    def restore() -> None:
        forget_token()
        ray_constants.ENABLE_RAY_CLUSTER = os.environ.get("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "1") == "1"

    return restore


def join(address: str) -> None:
    """Connect to a running cluster, or say quickly why not. Ray alone would retry for minutes."""
    if address.startswith(("http://", "https://")):
        raise InputError(
            f"{address} is a Ray dashboard. Give the head's HOST:PORT (usually port 6379), "
            "or start alf-ray through `ray job submit`."
        )
    if address != "auto":
        try:
            parts = urlsplit(address if "://" in address else f"//{address}")
            host, port = parts.hostname, parts.port
        except ValueError:
            host = port = None
        if not host or not port:
            raise InputError(f"the Ray address {address!r} should be HOST:PORT, auto or local")
        try:
            socket.create_connection((host, port), _CONNECT_SECONDS).close()
        except OSError as error:
            raise RunError(
                f"no Ray cluster answers at {address} ({error.strerror or error}). Check the address and that the "
                "head is up (`ray status`), or use `--address local` to run on this machine."
            ) from None
    patience = {"RAY_NUM_REDIS_GET_RETRIES": "1", "RAY_py_gcs_connect_timeout_s": str(_CONNECT_SECONDS)}
    values = _COMMON | {name: os.environ.get(name, value) for name, value in patience.items()}
    with _environment(values), own_random_state():
        import ray

        try:
            ray.init(address, **_QUIET)  # type: ignore[arg-type]
        except Exception as error:
            cause = textwrap.shorten(str(error), 400, placeholder=" …")
            advice = "Check that the head is up, and runs the same Ray and Python versions."
            if "token" in cause.lower() or "auth" in type(error).__name__.lower():
                advice = "Set RAY_AUTH_MODE as the cluster has it, and its token in RAY_AUTH_TOKEN."
            raise RunError(f"could not join the Ray cluster at {address}: {cause} {advice}") from None
