"""The hosts of a cluster, and the checks that they pass before a run."""

import logging
import time
from collections.abc import Callable, Sequence
from typing import Any

from cellfree.engine.machines import NAME_LABEL, Machine
from cellfree.engine.worker import Job
from cellfree.errors import InputError, RunError, suggest

_SECONDS_TO_ANSWER = 120

_log = logging.getLogger(__name__)


def living(ray: Any) -> list[Machine]:
    """In order of address. A host that offers no CPU gets no actor, unless none offers one."""
    machines = []
    for node in sorted(ray.nodes(), key=lambda node: (node["NodeManagerAddress"], node["NodeID"])):
        if node["Alive"]:
            address, resources = node["NodeManagerAddress"], node["Resources"]
            names = node["Labels"].get(NAME_LABEL), node["NodeManagerHostname"], address
            sizes = resources.get("CPU", 0), int(resources.get("memory", 0))
            machines.append(Machine(tuple(filter(None, names)), *sizes, node["NodeID"], address))
    return [machine for machine in machines if machine.cores] or machines


def pinned_to(ray: Any, machine: Machine) -> dict[str, Any]:
    """The options that put a task or an actor on this machine, and on no other."""
    if machine.node_id is None:
        return {}
    affinity = ray.util.scheduling_strategies.NodeAffinitySchedulingStrategy
    return {"scheduling_strategy": affinity(machine.node_id, soft=False)}


def check(ray: Any, jobs: Sequence[Job], hosts: int) -> None:
    """Wait for so many hosts. Refuse a pin to no host, and hosts that compute something else."""
    deadline = time.monotonic() + _SECONDS_TO_ANSWER
    while len(machines := living(ray)) < hosts:
        if time.monotonic() > deadline:
            joined = ", ".join(machine.names[0] for machine in machines)
            raise RunError(f"--hosts is {hosts}, but only these have joined: {joined}")
        time.sleep(0.5)
    names = list(dict.fromkeys(name for machine in machines for name in machine.names))
    for name in (name for job in jobs for name in job.pins.values() if name not in names):
        raise InputError(f'[hosts]: the cluster has no host "{name}"; {suggest(name, names)}')

    survey = _surveyor()
    task, own = ray.remote(num_cpus=0, max_retries=2)(survey), survey()
    calls = [task.options(**pinned_to(ray, machine)).remote() for machine in machines]
    strangers = []
    for machine, call in zip(machines, calls, strict=True):
        try:
            found = ray.get(call, timeout=_SECONDS_TO_ANSWER)
        except ray.exceptions.RayError as error:
            if machine not in living(ray):
                continue
            raise RunError(f"host {machine.names[0]} does not answer: {error}") from None
        if found["cellfree"] != own["cellfree"]:
            strangers.append(f"host {machine.names[0]} has {found['cellfree']}")
        for package in (name for name in ("numpy", "scipy", "numba") if found[name] != own[name]):
            doubt = "host %s has %s %s and this one %s, so it may round differently"
            _log.warning(doubt, machine.names[0], package, found[package], own[package])
    if strangers:
        cause = f"this is {own['cellfree']}, but {', and '.join(strangers)}"
        raise InputError(f"{cause}; install the same on every host")


def _surveyor() -> Callable[[], dict[str, str]]:
    """An inner function travels to Ray with its code, so it runs where cellfree is missing, too."""

    def survey() -> dict[str, str]:
        import hashlib
        from importlib import metadata, util
        from pathlib import Path

        def version(name: str) -> str:
            return next((each.version for each in metadata.distributions(name=name)), "none")

        digest, found = hashlib.sha256(), {n: version(n) for n in ("numpy", "scipy", "numba")}
        for package in ("cellfree", "apnode", "cpu", "topologies"):
            if not (spec := util.find_spec(package)) or not spec.origin:
                return found | {"cellfree": "no cellfree"}
            for path in sorted(Path(spec.origin).parent.rglob("*.py")):
                digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
        product = f"cellfree {version('cellfree-emulator')} (source {digest.hexdigest()[:8]})"
        return found | {"cellfree": product}

    return survey
