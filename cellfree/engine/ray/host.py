"""Makes this machine a host of a cluster, with the private settings."""

import contextlib
import logging
import socket
import time

from cellfree.engine.machines import NAME_LABEL, Machine
from cellfree.engine.ray import private_ray
from cellfree.engine.ray.addresses import SECONDS_FOR_THE_HEAD, own_address, reach
from cellfree.errors import InputError, RunError

_log = logging.getLogger(__name__)


def serve(
    listen: str | None, port: int, join: str | None, name: str | None, cores: int | None
) -> None:
    """Run a head that listens on an address, or a worker that joins one, until a signal ends it."""
    head = reach(join, SECONDS_FOR_THE_HEAD) if join else None
    if not (listen or head):
        raise InputError("give --listen with this machine's address to start a head, or --join")
    address = _checked(listen, 0 if head else port) if listen else own_address(str(head))
    token = private_ray.cluster_token(create=not head)
    if not token:
        raise InputError(f"there is no token; copy {private_ray.token_path()} from the head")
    here = Machine.this()
    with private_ray.session(token) as (ray, folder, starting):
        from ray._private import node, parameter

        options = parameter.RayParams(
            node_ip_address=address,
            gcs_address=head,
            gcs_server_port=None if head else port,
            num_cpus=max(1, round(here.cores)) if cores is None else cores,
            memory=here.memory_bytes,
            labels={NAME_LABEL: name} if name else {},
            temp_dir=folder,
            no_monitor=True,
            dashboard_agent_listen_port=0,
            **private_ray.NODE_OPTIONS,
        )
        try:
            with starting():
                running = node.Node(options, head=not head, shutdown_at_exit=False)
                if head:
                    running.check_version_info()
        except (OSError, RuntimeError, ValueError, ray.exceptions.RayError) as error:
            raise RunError(f"Ray did not start: {private_ray.explained(error)}") from None
        _log.info(
            "Joined %s." if head else "Ready. Give runs and workers the address %s.",
            running.address,
        )
        while not (dead := running.dead_processes()):
            time.sleep(1)
        raise RunError(f"Ray's {dead[0][0]} has ended" + "; is the head gone?" * bool(head))


def _checked(listen: str, port: int) -> str:
    try:
        address = socket.gethostbyname(listen)
        if address == "0.0.0.0":
            raise InputError(
                "--listen needs the one address at which the other hosts reach this one"
            )
        with contextlib.closing(socket.create_server((address, port))):
            return address
    except (OSError, OverflowError, UnicodeError) as error:
        raise InputError(f"cannot listen on {listen}:{port}: {error}") from None
