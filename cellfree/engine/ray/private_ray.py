"""Starts, joins and ends Ray, in a way that keeps it private. Start Ray only through this module.

With its defaults, Ray finds its own address through a socket aimed at a public DNS server, listens
on all interfaces, and asks the clouds' metadata addresses where it runs. A Ray started here:

- listens on loopback only, unless it is a host of a cluster, which listens on all interfaces;
- contacts nobody but the hosts of its own cluster;
- admits only those who have its token, unless the user turns that off for a cluster;
- leaves no process and no file behind.

Most of this takes only Ray's documented settings. `overrides.py` has the exceptions, which are the
reason why the version of Ray is bounded. Try any change to this module in a network namespace with
loopback only, as tests/engine/ray/test_isolation.py does.
"""

import contextlib
import logging
import math
import os
import secrets
import signal
import sys
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import psutil

from cellfree.engine.process_pool import ONE_THREAD
from cellfree.engine.ray import authentication
from cellfree.engine.ray.addresses import is_loopback, own_address, resolve_head
from cellfree.engine.ray.deadlines import ADVICE, Step
from cellfree.engine.ray.overrides import overriding_ray_internals
from cellfree.engine.signals import handling_signal, sigterm_as_ctrl_c
from cellfree.errors import InputError, RunError

NODE_OPTIONS: dict[str, Any] = {
    "include_dashboard": False,
    "num_gpus": 0,
    "resources": {"TPU": 0},  # otherwise Ray asks a metadata address for the number of TPUs
    # Only what is in use takes memory. Near this limit, Ray starts further processes, which move a
    # downlink's signals to the disk and back.
    "object_store_memory": 200 * 2**20,
}
"""The options of every Ray that we start, whether it is private or a host of a cluster."""

_ENVIRONMENT = {
    # Despite the name, this also works on Linux: Ray's address is loopback unless one is given.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_USAGE_STATS_ENABLED": "0",
    # Under "uv run", Ray would upload the working folder and install a second environment.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "RAY_worker_maximum_startup_concurrency": str(max(20, os.cpu_count() or 1)),
    "RAY_worker_register_timeout_seconds": "600",  # many actors start slowly on few cores
    "RAY_worker_niceness": "0",
    "RAY_enable_worker_prestart": "0",
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
    "NUMBA_NUM_THREADS": "1",
    **ONE_THREAD,
}
_QUIET = {"logging_level": logging.ERROR, "log_to_driver": False}
_START_ATTEMPTS = 3
_SECONDS_PER_JOIN_ATTEMPT = 40  # how long Ray waits for a head that is silent
_MAX_TEMP_PATH_LENGTH = 25  # below a longer one, the paths of Ray's Unix sockets are too long
_SHORT_TEMP_PATH = "/tmp"

# The `ray` module, by the address that it is connected to. None stands for a private Ray.
_connections: dict[str | None, Any] = {}

_log = logging.getLogger(__name__)


@contextlib.contextmanager
def private_ray(address: str | None = None) -> Iterator[Any]:
    """Start a private Ray, or join the cluster at `address`, and yield the `ray` module.

    Nested uses with the same address share one connection, which the outermost use ends.

    Raises:
        InputError: If the cluster cannot be joined.
        RunError: If the private Ray does not start, or if this process already runs another Ray.
    """
    if address in _connections:
        yield _connections[address]
        return
    with contextlib.ExitStack() as stack:
        _connections[address] = _join(address, stack) if address else _start(stack)
        stack.callback(_connections.pop, address)
        yield _connections[address]


def _start(stack: contextlib.ExitStack, attempts: int = _START_ATTEMPTS) -> Any:
    """Start a private Ray that ends when `stack` closes, and return the `ray` module.

    On a very busy machine, Ray's processes may miss their own deadlines. So a failed start is
    cleaned up and tried again.
    """
    with contextlib.ExitStack() as attempt:
        # The token keeps the machine's other users out.
        session = attempt.enter_context(open_session(secrets.token_hex(32)))
        try:
            with session.starting():
                session.ray.init(
                    "local", num_cpus=0, _temp_dir=session.folder, **NODE_OPTIONS, **_QUIET
                )
        except Exception as error:  # Ray raises the base class itself
            cause = f"Ray did not start: {' '.join(str(error).split())}"
        else:
            stack.push(attempt.pop_all())
            return session.ray
    if attempts == 1:
        raise RunError(f"{cause} (--engine local needs no Ray)")
    _log.warning("%s; trying again", cause.removesuffix("."))
    return _start(stack, attempts - 1)


def _join(address: str, stack: contextlib.ExitStack) -> Any:
    """Connect to a cluster until `stack` closes, and return the `ray` module."""
    head = resolve_head(address)
    # On the head itself, Ray finds the host among this machine's processes.
    is_here = is_loopback(head.rpartition(":")[0])
    options = {} if is_here else {"_node_ip_address": own_address(head)}

    def join(token: str | None) -> Any:
        with contextlib.ExitStack() as attempt:
            session = attempt.enter_context(open_session(token, joining=True))
            try:
                with session.starting():
                    session.ray.init(head, **options, **_QUIET)
            except (OSError, RuntimeError, session.ray.exceptions.RayError) as error:
                cause = explain(error)
                raise InputError(f"cannot join the cluster at {address}: {cause}") from None
            stack.push(attempt.pop_all())
            return session.ray

    return authentication.join_with_each_token(address, join)


def explain(error: Exception) -> str:
    """Put an error that Ray raised on joining a cluster into one line, with a way out if known."""
    text = " ".join(f"{error} {error.__cause__ or ''}".split())
    if "No node info found" in text:
        return (
            "this machine is not one of the cluster's hosts; "
            "start the run on a host, or first run: cellfree host --join HOST:PORT"
        )
    if "Failed to connect to GCS" in text:
        return f"no Ray head has answered in {Step.JOIN.seconds:g} s; check the port or, {ADVICE}"
    if "Version mismatch" in text:
        return f"{text}; install exactly the same versions of Ray and Python on every host"
    return text


class Session:
    """One use of Ray by this process. Get one from `open_session`.

    Attributes:
        ray: The `ray` module.
        folder: A temporary folder for Ray's sockets and logs.
    """

    def __init__(self, ray: Any, folder: str, environment: Mapping[str, str]) -> None:
        self.ray = ray
        self.folder = folder
        self._environment = environment
        self._processes: set[psutil.Process] = set()

    @contextlib.contextmanager
    def starting(self) -> Iterator[None]:
        """Apply the private settings while Ray starts, and note the processes that it starts.

        Raises:
            RefusedError: If a head refuses this process's token.
        """
        earlier_children = set(psutil.Process().children())
        try:
            with (
                _setting_environment(self._environment),
                overriding_ray_internals(),
                # Ray installs its own handler of SIGTERM. This puts ours back afterwards.
                handling_signal(signal.SIGTERM, signal.getsignal(signal.SIGTERM)),
                contextlib.redirect_stdout(sys.stderr),
            ):
                authentication.reload_settings()
                yield
        except self.ray.exceptions.AuthenticationError as error:
            raise authentication.RefusedError(str(error)) from None
        finally:
            self._processes |= set(psutil.Process().children()) - earlier_children

    def close(self) -> None:
        """Shut Ray down, end all the processes that it started, and wait until they are gone."""
        with (
            handling_signal(signal.SIGINT, signal.SIG_IGN),
            handling_signal(signal.SIGTERM, signal.SIG_IGN),
        ):
            # List the descendants first: once their parents have ended, they cannot be found.
            processes = set(self._processes)
            for process in self._processes:
                with contextlib.suppress(psutil.NoSuchProcess):
                    processes.update(process.children(recursive=True))
            try:
                self.ray.shutdown()
            finally:
                descendants = _kill_with_descendants(processes)
                psutil.wait_procs(processes | descendants, timeout=3)
                authentication.restore_settings()


@contextlib.contextmanager
def open_session(token: str | None, joining: bool = False) -> Iterator[Session]:
    """Import Ray with the private settings, and yield a session in which to start it.

    On leaving, the session's processes end and its folder is removed. SIGTERM also leads there.

    Args:
        token: The secret that Ray demands of its clients. With None, the user's settings apply.
        joining: Whether the session joins a head, which must then answer in time.
    """
    environment = _ENVIRONMENT | authentication.environment(token)
    if joining:
        # Despite its name, this is the number of Ray's attempts to reach the head, by default 20.
        attempts = math.ceil(Step.JOIN.seconds / _SECONDS_PER_JOIN_ATTEMPT)
        environment["RAY_gcs_server_port_wait_time_s"] = str(attempts)
    # In a notebook, importing Ray would advise installing ipywidgets, which nothing here uses.
    logging.getLogger("ray.widgets").setLevel(logging.WARNING)
    with sigterm_as_ctrl_c(), _private_folder() as folder:
        with _setting_environment(environment):
            import ray
        if ray.is_initialized():
            raise RunError("this process already runs a Ray; shut it down, or use the local engine")
        with contextlib.closing(Session(ray, folder, environment)) as session:
            yield session


@contextlib.contextmanager
def _private_folder() -> Iterator[str]:
    """Yield the path of a temporary folder for Ray, which no other user can reach.

    Ray opens its folder to all users. So it gets a subfolder of one that stays closed to them.
    """
    parent = tempfile.gettempdir()
    is_too_long = len(os.fsencode(parent)) > _MAX_TEMP_PATH_LENGTH
    if is_too_long and sys.platform != "win32":  # on Windows, Ray uses no Unix sockets
        if not os.access(_SHORT_TEMP_PATH, os.W_OK):
            raise InputError(
                f"{parent}: this path is too long for Ray's sockets; set TMPDIR to a folder whose "
                f"path has at most {_MAX_TEMP_PATH_LENGTH} characters, or use --engine local"
            )
        parent = _SHORT_TEMP_PATH
    with tempfile.TemporaryDirectory(prefix="ray", dir=parent, ignore_cleanup_errors=True) as ours:
        yield str(Path(ours, "r"))


@contextlib.contextmanager
def _setting_environment(variables: Mapping[str, str]) -> Iterator[None]:
    """Set environment variables. On leaving, undo that, and any change that Ray has made."""
    original = dict(os.environ)
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in os.environ.keys() - original.keys():
            del os.environ[name]
        os.environ.update(original)


def _kill_with_descendants(processes: Iterable[psutil.Process]) -> set[psutil.Process]:
    """Kill these processes and all their descendants, and return the descendants."""
    descendants = set()
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.suspend()  # so that it cannot start a child after its children are listed
            children = process.children()
            process.kill()
            descendants.update(children)
            descendants |= _kill_with_descendants(children)
    return descendants
