"""Overrides the few things that no setting of Ray controls, only for as long as Ray starts."""

import contextlib
import signal
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

from cellfree.errors import RunError


@contextlib.contextmanager
def overriding_ray_internals() -> Iterator[None]:
    """Apply the overrides, and undo them on leaving.

    Raises:
        RunError: If this version of Ray lacks one of the things to override.
    """
    from ray._private import node, ray_constants, services, worker

    with contextlib.ExitStack() as stack:
        for owner, name, replacement in (
            # The API server asks the clouds' metadata addresses where it runs, even with the
            # dashboard and the usage statistics turned off.
            (node.Node, "start_api_server", _do_nothing),
            # The autoscaler and the relay of the actors' output have nothing to do here, and each
            # would take 45 MiB.
            (node.Node, "start_monitor", _do_nothing),
            (node.Node, "start_log_monitor", _do_nothing),
            # Ray reads these two from the environment when it is imported, which the user's script
            # may have done before us. Without the first, Ray would listen beyond loopback. Without
            # the second, it would install packages under "uv run".
            (ray_constants, "ENABLE_RAY_CLUSTER", False),
            (ray_constants, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", False),
            # After a fault, this thread prints Ray's own report on standard output, even with
            # log_to_driver=False. That would corrupt the output of --json, or of the user's script.
            (worker, "listen_error_messages", _do_nothing),
        ):
            stack.enter_context(_overriding(owner, name, replacement))
        # Elsewhere Ray needs SIGTERM, to end the processes of a driver that has been killed.
        if sys.platform == "linux":
            stack.enter_context(_overriding(services, "ConsolePopen", _PopenWithoutSigterm))
        yield


class _PopenWithoutSigterm(subprocess.Popen[bytes]):
    """Starts one of Ray's processes with SIGTERM blocked, as Ray itself blocks Ctrl-C.

    Slurm and `timeout` send SIGTERM to all processes at once. Ray ends a driver whose Ray has gone,
    so Ray's processes must last until the driver has saved its results. Then we end them.
    """

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        blocked = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM})
        try:
            super().__init__(*arguments, **keywords)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, blocked)

    def terminate(self) -> None:
        """End the process, which SIGTERM cannot do."""
        self.kill()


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
