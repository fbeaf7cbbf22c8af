"""Starts and ends a Ray that listens on loopback only and contacts nobody.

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
from collections.abc import Iterator
from types import ModuleType
from typing import Any
from unittest import mock

import psutil

from cellfree.errors import RunError

_LONGEST_TEMP_PATH = 25  # with our folder's name, a longer one overflows a Unix socket's path
_ENVIRONMENT = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # makes the node's address loopback, on Linux too
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_AUTH_MODE": "token",  # keeps out the machine's other users
    "RAY_AUTH_TOKEN": secrets.token_hex(32),  # Ray reads it only once in a process
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # or "uv run" builds a second environment
    "RAY_worker_maximum_startup_concurrency": str(max(20, os.cpu_count() or 1)),
    "RAY_worker_register_timeout_seconds": "600",  # many actors start slowly on few cores
    "RAY_worker_niceness": "0",
    "RAY_enable_worker_prestart": "0",
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
    **{f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")},
}

_running: list[ModuleType] = []


@contextlib.contextmanager
def private_ray() -> Iterator[Any]:
    """The `ray` module, with a private Ray running. Nested uses share the outermost one's."""
    if _running:
        yield _running[0]
        return
    with contextlib.ExitStack() as stack:
        stack.enter_context(_handling(signal.SIGTERM, lambda number, _: sys.exit(128 + number)))
        base = tempfile.gettempdir() if len(tempfile.gettempdir()) <= _LONGEST_TEMP_PATH else "/tmp"
        folder = stack.enter_context(
            tempfile.TemporaryDirectory(prefix="ray", dir=base, ignore_cleanup_errors=True)
        )
        with mock.patch.dict(os.environ, _ENVIRONMENT):
            _running.append(_start(folder, stack))
        stack.callback(_running.clear)
        yield _running[0]


def _start(folder: str, stack: contextlib.ExitStack) -> ModuleType:
    import ray
    from ray._private import node, ray_constants

    if ray.is_initialized():
        raise RunError("this process already runs a Ray of its own; shut it down, or use local")
    before, started = set(psutil.Process().children()), set[psutil.Process]()
    stack.callback(functools.partial(_end, ray, started))
    try:
        with (
            # No setting stops this server's requests to the metadata addresses. Should a later Ray
            # rename what is patched here, the patch fails, and nothing starts.
            mock.patch.object(node.Node, "start_api_server"),
            # Ray reads these two as it is imported, which the caller may have done already.
            mock.patch.object(ray_constants, "ENABLE_RAY_CLUSTER", False),
            mock.patch.object(ray_constants, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", False),
            _handling(signal.SIGTERM, signal.getsignal(signal.SIGTERM)),  # Ray sets its own
            contextlib.redirect_stdout(sys.stderr),
        ):
            ray.init(
                address="local",
                include_dashboard=False,
                num_cpus=0,
                num_gpus=0,
                resources={"TPU": 0},
                object_store_memory=100 * 2**20,
                logging_level=logging.ERROR,
                log_to_driver=False,
                _temp_dir=folder,
            )
    finally:
        started.update(set(psutil.Process().children()) - before)
    return ray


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
            for process in family:
                with contextlib.suppress(psutil.NoSuchProcess):
                    process.kill()
            psutil.wait_procs(family, timeout=3)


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
