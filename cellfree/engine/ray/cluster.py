"""Lists the hosts of a cluster, and checks them before a run."""

import logging
import time
from collections.abc import Callable, Sequence
from typing import Any

from cellfree.engine.machines import NAME_LABEL, Machine
from cellfree.engine.worker import Job
from cellfree.errors import InputError, RunError, suggest

_HOST_TIMEOUT_SECONDS = 120  # for the hosts to join, and for each host to answer
_NUMERICAL_PACKAGES = ("numpy", "scipy", "numba")

_log = logging.getLogger(__name__)


def live_hosts(ray: Any) -> list[Machine]:
    """Return the hosts that can run actors now, sorted by address.

    A host that offers no cores is left out, unless no host offers any.
    """
    machines = []
    for node in sorted(ray.nodes(), key=lambda node: (node["NodeManagerAddress"], node["NodeID"])):
        if not node["Alive"]:
            continue
        address = node["NodeManagerAddress"]
        names = [node["Labels"].get(NAME_LABEL), node["NodeManagerHostname"], address]
        machines.append(
            Machine(
                names=tuple(name for name in names if name),
                cores=node["Resources"].get("CPU", 0),
                memory_bytes=int(node["Resources"].get("memory", 0)),
                node_id=node["NodeID"],
                address=address,
            )
        )
    return [machine for machine in machines if machine.cores] or machines


def pinned_to(ray: Any, machine: Machine) -> dict[str, Any]:
    """Return the Ray options that put a task or an actor on this machine and on no other."""
    if machine.node_id is None:
        return {}
    affinity = ray.util.scheduling_strategies.NodeAffinitySchedulingStrategy
    return {"scheduling_strategy": affinity(machine.node_id, soft=False)}


def check_hosts(ray: Any, jobs: Sequence[Job], hosts: int) -> None:
    """Wait until the cluster has `hosts` hosts, and check that they can run the jobs.

    Raises:
        InputError: If a job pins an AP to an unknown host, or if a host has another cellfree.
        RunError: If too few hosts join in time, or if a host does not answer.
    """
    machines = _wait_for_hosts(ray, hosts)
    _check_pins(jobs, machines)
    _check_versions(ray, machines)


def _wait_for_hosts(ray: Any, hosts: int) -> list[Machine]:
    deadline = time.monotonic() + _HOST_TIMEOUT_SECONDS
    while len(machines := live_hosts(ray)) < hosts:
        if time.monotonic() > deadline:
            joined = ", ".join(machine.names[0] for machine in machines)
            raise RunError(f"--hosts is {hosts}, but only these hosts have joined: {joined}")
        time.sleep(0.5)
    return machines


def _check_pins(jobs: Sequence[Job], machines: Sequence[Machine]) -> None:
    known = list(dict.fromkeys(name for machine in machines for name in machine.names))
    for job in jobs:
        for name in job.pinned_hosts.values():
            if name not in known:
                choices = suggest(name, known)
                raise InputError(f'[hosts]: the cluster has no host "{name}"; {choices}')


def _check_versions(ray: Any, machines: Sequence[Machine]) -> None:
    """Refuse hosts whose cellfree differs from the driver's, and warn of other libraries."""
    read_versions = _make_version_reader()
    expected = read_versions()
    task = ray.remote(num_cpus=0, max_retries=2)(read_versions)
    calls = [task.options(**pinned_to(ray, machine)).remote() for machine in machines]

    mismatches = []
    for machine, call in zip(machines, calls, strict=True):
        host = machine.names[0]
        try:
            found = ray.get(call, timeout=_HOST_TIMEOUT_SECONDS)
        except ray.exceptions.RayError as error:
            if machine not in live_hosts(ray):
                continue  # the host has left the cluster, so it will get no actors
            raise RunError(f"host {host} does not answer: {error}") from None
        if found["cellfree"] != expected["cellfree"]:
            mismatches.append(f"host {host} has {found['cellfree']}")
        for package in _NUMERICAL_PACKAGES:
            if found[package] != expected[package]:
                warning = "host %s has %s %s, but this machine has %s; they may round differently"
                _log.warning(warning, host, package, found[package], expected[package])
    if mismatches:
        cause = f"this machine has {expected['cellfree']}, but {', and '.join(mismatches)}"
        raise InputError(f"{cause}; install the same cellfree on every host")


def _make_version_reader() -> Callable[[], dict[str, str]]:
    """Return a function that tells the versions of cellfree and of the numerical packages.

    Ray sends an inner function together with its code, and not by name. So this one also runs on a
    host where cellfree is missing, as long as it calls nothing else in this module.
    """

    def read_versions() -> dict[str, str]:
        import hashlib
        from importlib import metadata, util
        from pathlib import Path

        def version(name: str) -> str:
            return next((each.version for each in metadata.distributions(name=name)), "none")

        versions = {name: version(name) for name in _NUMERICAL_PACKAGES}
        # A hash of the source also tells apart two edited checkouts of the same version.
        digest = hashlib.sha256()
        for package in ("cellfree", "apnode", "cpu", "topologies"):
            spec = util.find_spec(package)
            if spec is None or not spec.origin:
                return versions | {"cellfree": "no cellfree"}
            for path in sorted(Path(spec.origin).parent.rglob("*.py")):
                digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
        product = f"cellfree {version('cellfree-emulator')} (source {digest.hexdigest()[:8]})"
        return versions | {"cellfree": product}

    return read_versions
