"""Starting a private Ray, or joining a cluster that exists.

A private Ray is one that alf-ray starts on this machine for one run. It listens on loopback only, demands a token,
and contacts no other host.
"""

import ipaddress
import logging
import os
import re
import secrets
import site
import socket
import sys
import tempfile
import textwrap
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from alf_ray._errors import InputError, RunError
from alf_ray._random_state import isolated_random_state

_TESTED_RAY = "2.61.0"
_CONNECT_SECONDS = 5
_LEAVE_SECONDS = 3
_MAX_CAUSE_CHARACTERS = 400
_QUIET_OPTIONS: dict[str, Any] = {"log_to_driver": False, "logging_level": logging.CRITICAL}  # of `ray.init`
_COMMON_VARIABLES = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0"}
# Ray adds up to 68 characters for its sockets, whose paths may have 103 on macOS and 107 on Linux. Its processes
# also fail to start under a path with a quote or with letters outside ASCII.
_PLAIN_SHORT_PATH = re.compile(r"/[\w./-]{0,34}", re.ASCII)

_session_lock = threading.RLock()


def has_ray_session() -> bool:
    """Return whether this process is connected to Ray. A session of the caller's is used, and left running."""
    return "ray" in sys.modules and sys.modules["ray"].is_initialized()


def is_ray_client() -> bool:
    """Return whether the session is one of Ray Client, whose address begins with ray://."""
    import ray.util.client

    return bool(ray.util.client.ray.is_connected())


@contextmanager
def exclusive_ray_access() -> Iterator[None]:
    """Let one thread at a time into the block, unless the caller has a Ray session of its own.

    A process has one Ray session. Threads cannot share one that alf-ray starts: its processes die with the thread
    that started them, and starting it changes the environment for a moment.
    """
    with ExitStack() as held_lock:
        held_lock.enter_context(_session_lock)
        # Only under the lock is it certain that a session is the caller's, and not another thread's private Ray.
        if has_ray_session():
            held_lock.close()
        yield


@contextmanager
def _starting_ray(variables: Mapping[str, str]) -> Iterator[None]:
    """Set environment variables for the block, hide Ray's warnings, and protect the caller's random state."""
    old_values = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        with warnings.catch_warnings(action="ignore"), isolated_random_state():
            yield
    finally:
        for name, old_value in old_values.items():
            if old_value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = old_value


@contextmanager
def private_ray(workers: int | None) -> Iterator[None]:
    """Run a private Ray for the length of the block. Without a number of workers, it has one for each core."""
    with tempfile.TemporaryDirectory(prefix="alf-ray-") as temporary_home:
        _prepare_home(Path(temporary_home))
        with _starting_ray(_private_variables(temporary_home)):
            import ray

            restore_settings = _make_ray_private()
            try:
                with _without_extra_processes():
                    ray.init("local", num_cpus=workers, num_gpus=0, include_dashboard=False, **_QUIET_OPTIONS)
            except BaseException as error:  # Ctrl-C too must leave no process behind.
                ray.shutdown()
                restore_settings()
                if isinstance(error, Exception):
                    raise RunError(f"a local Ray could not be started: {error}") from None
                raise
        try:
            yield
        finally:
            with isolated_random_state():
                ray.shutdown()
            restore_settings()


def _prepare_home(home: Path) -> None:
    """Write the two files that a private Ray looks for in its home folder."""
    # Without this file, a starting head asks the cloud providers' metadata addresses where it is.
    (home / "ray_bootstrap_config.yaml").write_text("{}")

    # Without this file, Ray makes a token itself, and prints a message about it.
    token_file = home / ".ray" / "auth_token"
    token_file.parent.mkdir(mode=0o700)
    token_file.touch(mode=0o600)
    token_file.write_text(secrets.token_hex(32))


def _private_variables(temporary_home: str) -> dict[str, str]:
    """Return the environment variables with which a private Ray starts."""
    return _COMMON_VARIABLES | {
        "HOME": temporary_home,
        "RAY_TMPDIR": _temporary_root(),
        "PYTHONUSERBASE": site.getuserbase(),  # Workers still find the packages under the real home.
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # This keeps Ray on 127.0.0.1, on Linux too.
        "OMP_NUM_THREADS": "1",
        # Metrics and task events only feed a dashboard.
        "RAY_enable_metrics_collection": "0",
        "RAY_task_events_report_interval_ms": "0",
    }


def _temporary_root() -> str:
    """Return the folder under which a private Ray keeps its sockets and logs."""
    preferred = os.environ.get("RAY_TMPDIR") or os.environ.get("TMPDIR") or "/tmp"
    for folder in (os.path.abspath(preferred), "/tmp", "/var/tmp"):
        if not _PLAIN_SHORT_PATH.fullmatch(folder):
            continue
        with suppress(OSError):
            os.makedirs(folder, exist_ok=True)
            if os.access(folder, os.W_OK | os.X_OK):
                return folder
    raise InputError(
        f"Ray cannot keep its sockets under {preferred}, nor under /tmp or /var/tmp. Set RAY_TMPDIR to a writable "
        "folder whose path has at most 35 characters: ASCII letters, digits and . _ - /"
    )


def _make_ray_private() -> Callable[[], None]:
    """Make Ray read its token anew and stay on loopback. Return the function that undoes this.

    Ray reads the token and the loopback switch only once, and the caller may have used Ray before. Both can be reset
    only through Ray's private names. If those are gone, Ray might listen on every address, so this raises an error.
    """
    import ray

    try:
        from ray._private import ray_constants
        from ray._raylet import AuthenticationTokenLoader

        forget_token = AuthenticationTokenLoader.instance().reset_cache
        forget_token()
        # The switch is read first, because assigning to a name that is gone would raise no error.
        if not isinstance(ray_constants.ENABLE_RAY_CLUSTER, bool):
            raise TypeError("ENABLE_RAY_CLUSTER is not a switch")
        ray_constants.ENABLE_RAY_CLUSTER = False
        address = ray.util.get_node_ip_address()
        if not ipaddress.ip_address(address).is_loopback:
            raise ValueError(f"it would listen on {address}")
    except Exception as error:
        raise RunError(
            f"Ray {ray.__version__} cannot be kept private to this machine by this alf-ray ({error}), so it was not "
            f"started. Upgrade alf-ray, install ray=={_TESTED_RAY}, or start Ray yourself and give --address."
        ) from None

    def restore_settings() -> None:
        forget_token()
        ray_constants.ENABLE_RAY_CLUSTER = os.environ.get("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "1") == "1"

    return restore_settings


@contextmanager
def _without_extra_processes() -> Iterator[None]:
    """Keep a Ray that starts in this block from starting its autoscaler, its log forwarder and its dashboard server.

    A private Ray needs none of them. They take a third of its start-up time, and `ray.init` has no switch for them, so
    the methods that start them are replaced for a moment. A Ray without these private names simply starts them.
    """

    def do_nothing(*_: object, **__: object) -> None:
        pass

    with ExitStack() as undo:
        with suppress(ImportError):
            from ray._private.node import Node

            for method in ("start_monitor", "start_log_monitor", "start_api_server"):
                if method in vars(Node):
                    undo.callback(setattr, Node, method, getattr(Node, method))
                    setattr(Node, method, do_nothing)
        yield


def join_cluster(address: str) -> None:
    """Connect to a running cluster, or say quickly why that fails. Ray alone would retry for minutes."""
    if address.startswith(("http://", "https://")):
        raise InputError(
            f"{address} is a Ray dashboard. Give the head's HOST:PORT (usually port 6379), "
            "or start alf-ray through `ray job submit`."
        )
    if address != "auto":
        _require_listener(address)

    short_timeouts = {"RAY_NUM_REDIS_GET_RETRIES": "1", "RAY_py_gcs_connect_timeout_s": str(_CONNECT_SECONDS)}
    timeouts = {name: os.environ.get(name, default) for name, default in short_timeouts.items()}
    with _starting_ray(_COMMON_VARIABLES | timeouts):
        import ray

        try:
            ray.init(address, **_QUIET_OPTIONS)
        except Exception as error:
            raise RunError(f"could not join the Ray cluster at {address}: {_cause_and_advice(error)}") from None


def leave_cluster() -> None:
    """Disconnect from a joined cluster, but wait only briefly: the call blocks if the head is gone."""
    import ray

    shutdown = threading.Thread(target=ray.shutdown, daemon=True)
    with isolated_random_state():
        shutdown.start()
        shutdown.join(_LEAVE_SECONDS)


def _require_listener(address: str) -> None:
    """Raise an error unless the address is HOST:PORT, and something there accepts a connection."""
    host, port = _host_and_port(address)
    try:
        socket.create_connection((host, port), timeout=_CONNECT_SECONDS).close()
    except OSError as error:
        raise RunError(
            f"no Ray cluster answers at {address} ({error.strerror or error}). Check the address and that the "
            "head is up (`ray status`), or use `--address local` to run on this machine."
        ) from None


def _host_and_port(address: str) -> tuple[str, int]:
    """Split an address, which may begin with a scheme such as ray://."""
    url = address if "://" in address else f"//{address}"
    with suppress(ValueError):
        parts = urlsplit(url)
        if parts.hostname and parts.port:
            return parts.hostname, parts.port
    raise InputError(f"the Ray address {address!r} should be HOST:PORT, auto or local")


def _cause_and_advice(error: Exception) -> str:
    """Return Ray's reason for not joining a cluster, shortened, and what the user can try."""
    cause = textwrap.shorten(str(error), _MAX_CAUSE_CHARACTERS, placeholder=" …")
    if "token" in cause.lower() or "auth" in type(error).__name__.lower():
        return f"{cause} Set RAY_AUTH_MODE as the cluster has it, and its token in RAY_AUTH_TOKEN."
    return f"{cause} Check that the head is up, and runs the same Ray and Python versions."
