"""The command `cellfree host`: it makes this machine a host of a cluster.

It does the job of `ray start`, but with the settings of `private_ray`, and in the foreground.
"""

import logging
import time
from typing import Any, NoReturn

from cellfree.engine.machines import NAME_LABEL, Machine
from cellfree.engine.ray import authentication, open_files, private_ray
from cellfree.engine.ray.addresses import listening_address, own_address, resolve_head
from cellfree.engine.ray.deadlines import Step
from cellfree.errors import InputError, RunError

_FEW_OPEN_FILES = 4096

_log = logging.getLogger(__name__)


def serve(
    listen: str | None, port: int, join: str | None, name: str | None, cores: int | None
) -> None:
    """Run a cluster's head, or a worker host that joins a head, until a signal ends it.

    Args:
        listen: The address at which the other hosts reach this machine. A head needs it. By
            default, a worker host uses the address from which it reaches the head.
        port: The port on which a head listens. A worker host ignores it.
        join: HOST:PORT of the head to join, or None to be the head.
        name: A name by which a scenario's [hosts] table may refer to this host.
        cores: The cores to offer, which set this host's share of the APs. By default, all.

    Raises:
        InputError: If an address cannot be used, or if the head refuses this machine's token.
        RunError: If Ray does not start, or if one of its processes ends.
    """
    head = resolve_head(join, Step.HEAD.seconds) if join else None
    if listen:
        address = listening_address(listen, 0 if head else port, head)
    elif head:
        address = own_address(head)
    else:
        raise InputError("give --listen with this machine's address to start a head, or --join")
    _allow_open_files()

    machine = Machine.this()
    options = {
        "node_ip_address": address,
        "gcs_address": head,
        "gcs_server_port": None if head else port,
        "num_cpus": max(1, round(machine.cores)) if cores is None else cores,
        "memory": machine.memory_bytes,
        "labels": {NAME_LABEL: name} if name else {},
    }
    if join:
        authentication.join_with_each_token(join, lambda token: _run_node(token, options))
    else:
        if authentication.is_disabled():
            _log.warning("RAY_AUTH_MODE is disabled: whoever reaches a host can run code on it")
        _run_node(authentication.token_for_head(), options)


def _allow_open_files() -> None:
    """Raise the limit on open files, which Ray's processes inherit, and warn if it stays low."""
    limit = open_files.raise_open_file_limit()
    if limit < _FEW_OPEN_FILES:
        _log.warning(
            "a process may open only %d files here, which is too few for %d actors; "
            "for more, have the hard limit raised (ulimit -Hn), or raise --aps-per-actor",
            limit,
            limit // open_files.FILES_PER_ACTOR,
        )


def _run_node(token: str | None, options: dict[str, Any]) -> NoReturn:
    """Start Ray's processes with these options of `RayParams`, and watch them until one ends."""
    is_head = options["gcs_address"] is None
    with private_ray.open_session(token, joining=not is_head) as session:
        from ray._private import node, parameter
        from ray._private.authentication import authentication_token_setup

        parameters = parameter.RayParams(
            temp_dir=session.folder,
            dashboard_agent_listen_port=0,
            **options,
            **private_ray.NODE_OPTIONS,
        )
        try:
            with session.starting():
                # Without this check, a missing token would abort the process.
                authentication_token_setup.ensure_token_if_auth_enabled(
                    create_token_if_missing=False
                )
                ray_node = node.Node(parameters, head=is_head, shutdown_at_exit=False)
        except (authentication.RefusedError, RunError):
            raise
        except Exception as error:  # Ray raises the base class itself
            raise RunError(f"Ray did not start: {private_ray.explain(error)}") from None
        if is_head:
            _log.info("Ready. Give runs and workers the address %s.", ray_node.address)
        else:
            _log.info("Joined %s.", ray_node.address)

        while not (dead := ray_node.dead_processes()):
            time.sleep(1)
        process_name, _ = dead[0]
        hint = "" if is_head else "; is the head gone, or can it not reach this host?"
        raise RunError(f"Ray's {process_name} has ended{hint}")
