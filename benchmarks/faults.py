"""Injects faults into runs on three hosts, and compares their counts with an undisturbed run.

    python -m benchmarks.faults [RUNS]

Each run suffers three faults, in random order and at random moments after its first actor has
started: one actor is killed (SIGKILL), one is frozen (SIGSTOP), and a whole worker host crashes.
The hosts are network namespaces, so the benchmark needs root.
"""

import contextlib
import json
import random
import signal
import sys
import tempfile
import time

import psutil

import cellfree
from tests.deploy.lab import Lab

FRAMES = 7200
RECEIVERS = ["decentralized-ep", "centralized-lmmse"]
CHANGES = {"aps.count": 4, "users.power_dbm": 0}
FAULTS = ["SIGKILL", "SIGSTOP", "host"]


def inject(lab, run, fault, rng):
    """Wait until an actor runs, and inject the fault. Return False if the run has ended first."""
    while run.poll() is None:
        actors = [actor for host in lab.hosts for actor in lab.actors(host)]
        with contextlib.suppress(psutil.NoSuchProcess):
            actors = [actor for actor in actors if actor.status() != psutil.STATUS_STOPPED]
            if actors and fault == "host":
                lab.crash(rng.choice([2, 3]))
                return True
            if actors:
                rng.choice(actors).send_signal(signal.Signals[fault])
                return True
        time.sleep(0.05)
    return False


def disturbed_run(lab, rng):
    """Run the study with faults, and return its rows and the faults that came in time."""
    for host in {2, 3} - set(lab.hosts):
        lab.start(host)
    flags = [f"--receiver={name}" for name in RECEIVERS]
    flags += [f"--set={key}={value}" for key, value in CHANGES.items()]
    run = lab.run("grid-16", "--frames", FRAMES, *flags)
    lab.wait_for("Joined", run)

    injected = []
    for fault in rng.sample(FAULTS, len(FAULTS)):
        time.sleep(rng.uniform(0, 4))
        if inject(lab, run, fault, rng):
            injected.append(fault)
    output, _ = run.communicate(timeout=600)
    rows = json.loads(output)["rows"] if output else []
    return [cellfree.Row(**row) for row in rows], injected


def main(runs):
    expected = cellfree.run(
        "grid-16", engine="local", frames=FRAMES, receivers=RECEIVERS, set=CHANGES
    ).rows
    with tempfile.TemporaryDirectory() as folder, contextlib.closing(Lab(folder)) as lab:
        lab.create_network()
        lab.start(1)
        lab.wait_for("Ready", lab.hosts[1], "host-1")
        for number in range(runs):
            began = time.monotonic()
            rows, injected = disturbed_run(lab, random.Random(number))
            verdict = "equal counts" if rows == expected else f"FAILED\n{lab.log()}"
            print(f"{number}: {', '.join(injected)}: {verdict}, {time.monotonic() - began:.0f} s")
            warnings = [line for line in lab.log().splitlines() if "warning" in line]
            print("\n".join(warnings), flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 20)
