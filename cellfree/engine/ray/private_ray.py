"""Starts, joins and ends a Ray that contacts nobody, and by default listens on loopback only.

With its defaults, Ray finds its address through a socket aimed at a public DNS server, listens on
all interfaces, and asks the clouds' metadata addresses where it runs. Start it only through here.
"""

import contextlib
import functools
import logging
import os
import secrets
import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any
from unittest import mock

import psutil

from cellfree.engine.ray.addresses import own_address, reach
from cellfree.errors import InputError, RunError

_LONGEST_TEMP_PATH = 25  # with our folder's name, a longer one overflows a Unix socket's path
_ENVIRONMENT = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # an address is loopback unless given, on Linux too
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # or "uv run" builds a second environment
    "RAY_worker_maximum_startup_concurrency": str(max(20, os.cpu_count() or 1)),
    "RAY_worker_register_timeout_seconds": "600",  # many actors start slowly on few cores
    "RAY_worker_niceness": "0",
    "RAY_enable_worker_prestart": "0",
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
    **{f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")},
}

_OWN_TOKEN = secrets.token_hex(32)  # keeps out the machine's other users; Ray reads it only once

NODE_OPTIONS: dict[str, Any] = {
    "include_dashboard": False,
    "num_gpus": 0,
    "resources": {"TPU": 0},  # or Ray asks a metadata address for them
    "object_store_memory": 100 * 2**20,
}
_QUIET = {"logging_level": logging.ERROR, "log_to_driver": False}
_TRIES = 3

Starting = Callable[[], contextlib.AbstractContextManager[None]]

_running: dict[str | None, ModuleType] = {}
_log = logging.getLogger(__name__)


@contextlib.contextmanager
def private_ray(address: str | None = None) -> Iterator[Any]:
    """The `ray` module, with a Ray of its own or the cluster at `address`. Nested uses share it."""
    if address in _running:
        yield _running[address]
        return
    with contextlib.ExitStack() as stack:
        ray = _join(address, stack) if address else _start(stack)
        stack.enter_context(mock.patch.dict(_running, {address: ray}))
        yield ray


def _start(stack: contextlib.ExitStack, tries: int = _TRIES) -> Any:
    """On a very busy machine, Ray's processes may miss their own deadlines."""
    with contextlib.ExitStack() as attempt:
        ray, folder, starting = attempt.enter_context(session(_OWN_TOKEN))
        try:
            with starting():
                ray.init("local", num_cpus=0, _temp_dir=folder, **NODE_OPTIONS, **_QUIET)
        except Exception as error:  # Ray raises the base class
            cause = f"Ray did not start: {' '.join(str(error).split())}"
        else:
            stack.push(attempt.pop_all())
            return ray
    if tries == 1:
        raise RunError(f"{cause} (--engine local needs no Ray)")
    _log.warning("%s; trying again", cause.removesuffix("."))
    return _start(stack, tries - 1)


def _join(address: str, stack: contextlib.ExitStack) -> Any:
    head = reach(address)
    ray, _, starting = stack.enter_context(session(cluster_token()))
    options = {} if head.startswith("127.") else {"_node_ip_address": own_address(head)}
    try:
        with starting():
            ray.init(head, **options, **_QUIET)
    except (OSError, RuntimeError, ray.exceptions.RayError) as error:
        raise InputError(f"cannot join the cluster at {address}: {explained(error)}") from None
    return ray


def explained(error: Exception) -> str:
    """One of Ray's errors on joining, in a line."""
    text = " ".join(f"{error} {error.__cause__ or ''}".split())
    if "token" in text.lower():
        return f"the head does not accept this token; copy {token_path()} from it"
    if "No node info found" in text:
        return "this machine is none of its hosts; run there, or first: cellfree host --join"
    return text


def token_path() -> Path:
    """Where the hosts of a cluster keep the secret that they share."""
    return Path(os.environ.get("RAY_AUTH_TOKEN_PATH") or Path.home() / ".cellfree/cluster-token")


def cluster_token(create: bool = False) -> str | None:
    """From Ray's variable, or else from `token_path`. None if there is none."""
    if token := os.environ.get("RAY_AUTH_TOKEN"):
        return token
    try:
        if create and not token_path().exists():
            token_path().parent.mkdir(parents=True, exist_ok=True)
            token_path().touch(0o600)
            token_path().write_text(secrets.token_hex(32))
        return token_path().read_text("ascii").strip() if token_path().exists() else None
    except (OSError, UnicodeError) as error:
        raise InputError(f"{token_path()}: cannot use the token: {error}") from None


@contextlib.contextmanager
def session(token: str | None) -> Iterator[tuple[Any, str, Starting]]:
    """The `ray` module, a folder for it, and the context in which to start it.

    On leaving, all processes that were started in that context end.
    """
    environment = _ENVIRONMENT | (
        {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": token} if token else {}
    )
    with contextlib.ExitStack() as stack:
        stack.enter_context(_handling(signal.SIGTERM, lambda number, _: sys.exit(128 + number)))
        base = tempfile.gettempdir() if len(tempfile.gettempdir()) <= _LONGEST_TEMP_PATH else "/tmp"
        folder = stack.enter_context(
            tempfile.TemporaryDirectory(prefix="ray", dir=base, ignore_cleanup_errors=True)
        )
        with mock.patch.dict(os.environ, environment):
            import ray
        if ray.is_initialized():
            raise RunError("this process already runs a Ray; shut it down, or use the local engine")
        started: set[psutil.Process] = set()
        stack.callback(_end, ray, started)
        yield ray, folder, functools.partial(_starting, environment, started)


@contextlib.contextmanager
def _starting(environment: dict[str, str], started: set[psutil.Process]) -> Iterator[None]:
    from ray._private import node, ray_constants, worker

    before = set(psutil.Process().children())
    try:
        with (
            mock.patch.dict(os.environ, environment),
            # No setting stops this server's requests to the metadata addresses. Should a later Ray
            # rename what is patched here, the patch fails, and nothing starts.
            mock.patch.object(node.Node, "start_api_server"),
            # This thread prints Ray's view of a fault on standard output, amid any JSON.
            mock.patch.object(worker, "listen_error_messages"),
            # Ray reads these two as it is imported, which the caller may have done already.
            mock.patch.object(ray_constants, "ENABLE_RAY_CLUSTER", False),
            mock.patch.object(ray_constants, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", False),
            _handling(signal.SIGTERM, signal.getsignal(signal.SIGTERM)),  # Ray sets its own
            contextlib.redirect_stdout(sys.stderr),
        ):
            yield
    finally:
        started.update(set(psutil.Process().children()) - before)


def _end(ray: ModuleType, started: set[psutil.Process]) -> None:
    """End Ray's processes and theirs, by id, and wait until they are gone."""
    with _handling(signal.SIGINT, signal.SIG_IGN), _handling(signal.SIGTERM, signal.SIG_IGN):
        family = set(started)
        for process in started:
            with contextlib.suppress(psutil.NoSuchProcess):
                family.update(process.children(recursive=True))
        try:
            ray.shutdown()
        finally:
            psutil.wait_procs({*family, *_kill(family)}, timeout=3)


def _kill(processes: Iterable[psutil.Process]) -> Iterator[psutil.Process]:
    """With their descendants. Each is frozen first, or it could start one unseen."""
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.suspend()
            children = process.children()
            process.kill()
            yield from (*children, *_kill(children))


@contextlib.contextmanager
def _handling(number: signal.Signals, handler: Any) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    former = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, former)
