"""The command `cellfree host`: it makes this machine a host of a cluster.

It does the job of `ray start`, but with the settings of `private_ray`, and in the foreground.
"""

import contextlib
import logging
import socket
import time

from cellfree.engine.machines import NAME_LABEL, Machine
from cellfree.engine.ray import private_ray
from cellfree.engine.ray.addresses import HEAD_STARTUP_SECONDS, own_address, resolve_head
from cellfree.errors import InputError, RunError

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
        InputError: If an address cannot be used, or if a worker host has no token.
        RunError: If Ray does not start, or if one of its processes ends.
    """
    head = resolve_head(join, HEAD_STARTUP_SECONDS) if join else None
    is_head = head is None
    if listen:
        address = _listening_address(listen, port if is_head else 0)
    elif head:
        address = own_address(head)
    else:
        raise InputError("give --listen with this machine's address to start a head, or --join")
    token = private_ray.cluster_token(create=is_head)
    if not token:
        raise InputError(f"there is no token; copy {private_ray.token_path()} from the head")

    machine = Machine.this()
    with private_ray.open_session(token) as session:
        from ray._private import node, parameter

        options = parameter.RayParams(
            node_ip_address=address,
            gcs_address=head,
            gcs_server_port=port if is_head else None,
            num_cpus=max(1, round(machine.cores)) if cores is None else cores,
            memory=machine.memory_bytes,
            labels={NAME_LABEL: name} if name else {},
            temp_dir=session.folder,
            no_monitor=True,
            dashboard_agent_listen_port=0,
            **private_ray.NODE_OPTIONS,
        )
        try:
            with session.starting():
                ray_node = node.Node(options, head=is_head, shutdown_at_exit=False)
                if not is_head:
                    ray_node.check_version_info()
        except (OSError, RuntimeError, ValueError, session.ray.exceptions.RayError) as error:
            raise RunError(f"Ray did not start: {private_ray.explain(error)}") from None
        if is_head:
            _log.info("Ready. Give runs and workers the address %s.", ray_node.address)
        else:
            _log.info("Joined %s.", ray_node.address)

        while not (dead := ray_node.dead_processes()):
            time.sleep(1)
        process_name, _ = dead[0]
        hint = "" if is_head else "; is the head gone?"
        raise RunError(f"Ray's {process_name} has ended{hint}")


def _listening_address(listen: str, port: int) -> str:
    """Resolve `listen` to one IP address, and check that a server can listen there."""
    try:
        address = socket.gethostbyname(listen)
        if address == "0.0.0.0":
            raise InputError(
                "--listen needs the one address at which the other hosts reach this machine"
            )
        with contextlib.closing(socket.create_server((address, port))):
            return address
    except (OSError, OverflowError, UnicodeError) as error:
        raise InputError(f"cannot listen on {listen}:{port}: {error}") from None
