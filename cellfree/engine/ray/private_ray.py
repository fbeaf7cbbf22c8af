"""Starts, joins and ends Ray, in a way that keeps it private. Start Ray only through this module.

With its defaults, Ray finds its own address through a socket aimed at a public DNS server, listens
on all interfaces, and asks the clouds' metadata addresses where it runs. A Ray started here:

- listens on loopback only or, in a cluster, at the address that the user gave;
- contacts nobody but the hosts of its own cluster;
- admits only those who have its token;
- leaves no process and no file behind.

Most of this takes only Ray's documented settings. `_overriding_ray_internals` has the exceptions,
which are the reason why the version of Ray is bounded. Try any change to this module in a network
namespace with loopback only, as tests/engine/ray/test_isolation.py does.
"""

import contextlib
import logging
import os
import secrets
import signal
import sys
import tempfile
import threading
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from types import FrameType
from typing import Any, NoReturn

import psutil

from cellfree.engine.ray.addresses import own_address, resolve_head
from cellfree.errors import InputError, RunError

NODE_OPTIONS: dict[str, Any] = {
    "include_dashboard": False,
    "num_gpus": 0,
    "resources": {"TPU": 0},  # otherwise Ray asks a metadata address for the number of TPUs
    "object_store_memory": 100 * 2**20,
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
    **{f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")},
}
_QUIET = {"logging_level": logging.ERROR, "log_to_driver": False}
_START_ATTEMPTS = 3
_MAX_TEMP_PATH_LENGTH = 25  # below a longer one, the paths of Ray's Unix sockets are too long

# Keeps the machine's other users out of a private Ray. Ray reads a token only once per process, so
# all private Rays of this process share one.
_PRIVATE_TOKEN = secrets.token_hex(32)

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
        session = attempt.enter_context(open_session(_PRIVATE_TOKEN))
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
    session = stack.enter_context(open_session(cluster_token()))
    options = {} if head.startswith("127.") else {"_node_ip_address": own_address(head)}
    try:
        with session.starting():
            session.ray.init(head, **options, **_QUIET)
    except (OSError, RuntimeError, session.ray.exceptions.RayError) as error:
        raise InputError(f"cannot join the cluster at {address}: {explain(error)}") from None
    return session.ray


def explain(error: Exception) -> str:
    """Put an error that Ray raised on joining a cluster into one line, with a way out if known."""
    text = " ".join(f"{error} {error.__cause__ or ''}".split())
    if "token" in text.lower():
        return f"the head does not accept this token; copy {token_path()} from the head"
    if "No node info found" in text:
        return (
            "this machine is not one of the cluster's hosts; "
            "start the run on a host, or first run: cellfree host --join HOST:PORT"
        )
    return text


def token_path() -> Path:
    """Return the path of the file with the secret that the hosts of a cluster share."""
    return Path(os.environ.get("RAY_AUTH_TOKEN_PATH") or Path.home() / ".cellfree/cluster-token")


def cluster_token(create: bool = False) -> str | None:
    """Return the cluster's token, from RAY_AUTH_TOKEN or else from its file, or None.

    Args:
        create: Whether to write a new random token if there is none, as a head does.
    """
    if token := os.environ.get("RAY_AUTH_TOKEN"):
        return token
    path = token_path()
    try:
        if create and not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch(0o600)
            path.write_text(secrets.token_hex(32))
        return path.read_text("ascii").strip() if path.exists() else None
    except (OSError, UnicodeError) as error:
        raise InputError(f"{path}: cannot use the token: {error}") from None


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
        """Apply the private settings while Ray starts, and note the processes that it starts."""
        earlier_children = set(psutil.Process().children())
        try:
            with (
                _setting_environment(self._environment),
                _overriding_ray_internals(),
                # Ray installs its own handler of SIGTERM. This puts ours back afterwards.
                _handling_signal(signal.SIGTERM, signal.getsignal(signal.SIGTERM)),
                contextlib.redirect_stdout(sys.stderr),
            ):
                yield
        finally:
            self._processes |= set(psutil.Process().children()) - earlier_children

    def close(self) -> None:
        """Shut Ray down, end all the processes that it started, and wait until they are gone."""
        with (
            _handling_signal(signal.SIGINT, signal.SIG_IGN),
            _handling_signal(signal.SIGTERM, signal.SIG_IGN),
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


@contextlib.contextmanager
def open_session(token: str | None) -> Iterator[Session]:
    """Import Ray with the private settings, and yield a session in which to start it.

    On leaving, the session's processes end and its folder is removed. SIGTERM also leads there.

    Args:
        token: The secret that Ray demands of its clients. None is for joining a cluster that
            others have started without a token.
    """
    environment = dict(_ENVIRONMENT)
    if token:
        environment |= {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": token}
    parent = tempfile.gettempdir()
    if len(parent) > _MAX_TEMP_PATH_LENGTH:
        parent = "/tmp"

    with (
        _handling_signal(signal.SIGTERM, _exit_on_signal),
        tempfile.TemporaryDirectory(prefix="ray", dir=parent, ignore_cleanup_errors=True) as folder,
    ):
        with _setting_environment(environment):
            import ray
        if ray.is_initialized():
            raise RunError("this process already runs a Ray; shut it down, or use the local engine")
        with contextlib.closing(Session(ray, folder, environment)) as session:
            yield session


@contextlib.contextmanager
def _overriding_ray_internals() -> Iterator[None]:
    """Override the few things that no setting of Ray controls, only for as long as Ray starts."""
    from ray._private import node, ray_constants, worker

    with (
        # The API server asks the clouds' metadata addresses where it runs, even with the dashboard
        # and the usage statistics turned off.
        _overriding(node.Node, "start_api_server", _do_nothing),
        # Ray reads these two variables of _ENVIRONMENT when it is imported, which the user's script
        # may have done before us. Without the first, Ray would listen beyond loopback. Without the
        # second, it would install packages under "uv run".
        _overriding(ray_constants, "ENABLE_RAY_CLUSTER", False),
        _overriding(ray_constants, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", False),
        # After a fault, this thread prints Ray's own report on standard output, even with
        # log_to_driver=False. That would corrupt the output of --json, or of the user's script.
        _overriding(worker, "listen_error_messages", _do_nothing),
    ):
        yield


@contextlib.contextmanager
def _overriding(owner: Any, name: str, replacement: object) -> Iterator[None]:
    """Replace an attribute of one of Ray's classes or modules, and restore it on leaving.

    Raises:
        RunError: If the attribute does not exist. Setting it would have no effect, and Ray would
            start without the protection.
    """
    if name not in vars(owner):
        raise RunError(
            f"this version of Ray has no {owner.__name__}.{name}, so it cannot be started "
            "privately; install the version of Ray that cellfree requires"
        )
    original = vars(owner)[name]
    setattr(owner, name, replacement)
    try:
        yield
    finally:
        setattr(owner, name, original)


def _do_nothing(*arguments: object, **keywords: object) -> None:
    """Stand in for a function of Ray that must not run."""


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


@contextlib.contextmanager
def _handling_signal(number: signal.Signals, handler: Any) -> Iterator[None]:
    """Install a signal handler, and restore the previous one on leaving."""
    if threading.current_thread() is not threading.main_thread():
        yield  # only the main thread may install handlers
        return
    previous = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, previous)


def _exit_on_signal(number: int, frame: FrameType | None) -> NoReturn:
    """Exit through an exception, so that the clean-up runs, with the status that shells use."""
    sys.exit(128 + number)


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
