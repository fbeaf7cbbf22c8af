"""A long local run spreads over the free cores, and nobody can tell from its results."""

import contextlib
import logging
import math
import multiprocessing
import operator
import pickle
import subprocess
import sys
import threading
import time
from concurrent.futures import Future

import psutil
import pytest

import cellfree
from cellfree.engine import cores as sharing
from cellfree.engine import launch, machines, sizing
from cellfree.engine.cores import Cores
from cellfree.engine.portable import Packed, is_same_code, loaded_code
from cellfree.engine.process_pool import ProcessPool, _Child
from cellfree.engine.worker import Worker
from cellfree.fronthaul.codecs import registry as codecs
from cellfree.receiver import registry
from cellfree.study.plan import plan_study
from cpu import CentralizedLMMSE
from tests.helpers import SMALL, job

RECORDED = []


class Recording(cellfree.Receiver):
    async def run(self, node):
        RECORDED.append(len(node.observation.samples))


@pytest.fixture(autouse=True)
def no_codecs_of_other_tests(monkeypatch):
    monkeypatch.setattr(codecs, "_own_families", {})


@pytest.fixture
def long_run(monkeypatch):
    """Makes every run look long, on a machine with two free cores."""
    unpatched = loaded_code()
    monkeypatch.setattr(sharing, "loaded_code", lambda: unpatched)
    monkeypatch.setattr(sharing, "_SECONDS_PER_CHILD", 1e-9)
    monkeypatch.setattr(sharing, "_SECONDS_BEFORE_FIRST_CHILD", 1e-9)
    monkeypatch.setattr(sizing, "batch_frames", lambda job: 16)
    monkeypatch.setattr(launch, "free_cores", lambda: 2)


@pytest.fixture
def started(monkeypatch):
    """Lists the children that a run asks for, and starts none, as if they were slow to start."""
    asked = []
    monkeypatch.setattr(ProcessPool, "add_child", lambda *arguments, **_: asked.append(arguments))
    return asked


def test_a_child_and_the_driver_give_the_rows_of_one_process(long_run, monkeypatch):
    is_ready, in_child = threading.Event(), []
    is_fit, call, call_here = sharing._is_fit, _Child.call, Cores._call_here

    def announcing(*arguments):
        verdict = is_fit(*arguments)
        is_ready.set()
        return verdict

    def noting(child, function, argument):
        result = call(child, function, argument)
        in_child.append(type(result).__name__)
        return result

    def patient(cores, series, argument):
        if cores._children:
            assert is_ready.wait(300)
            time.sleep(0.02)
        return call_here(cores, series, argument)

    scenario = {"frames": 128, "stop": {"frames_with_errors": 100}}
    options = {"engine": "local", "receivers": "centralized-lmmse", "precoders": "mr"}
    options["set"] = SMALL | {"users.power_dbm": [-30, 0, 30]}
    alone = cellfree.run(scenario, replicas=1, **options)
    monkeypatch.setattr(sharing, "_is_fit", announcing)
    monkeypatch.setattr(_Child, "call", noting)
    monkeypatch.setattr(Cores, "_call_here", patient)
    earlier = set(psutil.Process().children())
    shared = cellfree.run(scenario, **options)

    assert "tuple" in in_child  # the result of a batch
    assert (shared.rows, shared.differences) == (alone.rows, alone.differences)
    assert {row.stopped_by for row in shared.rows} == {"errors", "frames"}
    assert set(psutil.Process().children()) <= earlier


def test_the_driver_does_the_work_of_children_that_are_not_ready(long_run, started):
    options = {"engine": "local", "receivers": "centralized-lmmse", "frames": 40}
    options["set"] = SMALL | {"seed": [1, 2, 3]}
    alone = cellfree.run({}, replicas=1, **options).rows
    assert not started
    assert cellfree.run({}, **options).rows == alone
    assert len(started) == 1


def test_a_receiver_that_records_into_a_global_loses_nothing(long_run, started, caplog):
    RECORDED.clear()
    with caplog.at_level(logging.INFO, "cellfree"):
        cellfree.run({}, engine="local", receivers=Recording, frames=80, set={"aps.count": 1})
    assert sum(RECORDED) == 80
    assert not started
    assert caplog.text.count("Recording is not built in") == 1


@pytest.mark.parametrize(
    ("task_s", "tasks", "children"),
    [(0.5, 8, 0), (0.01, 400, 0), (0.5, 20, 1), (0.5, 60, 3), (0.5, 500, 7)],
)
def test_children_start_only_for_the_work_that_is_left(
    task_s, tasks, children, started, monkeypatch
):
    monkeypatch.setattr(Cores, "_hand_out", lambda *_: None)
    monkeypatch.setattr(sharing, "loaded_code", dict)
    clock = (task_s * tick for tick in range(10**6))
    monkeypatch.setattr(time, "thread_time", lambda: next(clock))
    cores = Cores(most_children=7)
    for results in [cores.map(abs, [point]) for point in range(tasks)]:  # a sweep of short points
        list(results)
    assert len(started) == children


def test_an_error_in_work_done_ahead_waits_for_its_turn(long_run, started, monkeypatch):
    in_child = Future()
    in_child.set_running_or_notify_cancel()

    def submit(pool, function, argument, prepare):
        return in_child if argument == 4 else Future()

    def root(cores, series, argument):
        if argument < 0:  # the child ends only after the driver has met the error
            in_child.set_result(2)
        return call_here(cores, series, argument)

    call_here = Cores._call_here
    monkeypatch.setattr(ProcessPool, "submit", submit)
    monkeypatch.setattr(Cores, "_call_here", root)
    results = Cores(most_children=1).map(math.sqrt, [1, 4, 9, -1])
    assert [next(results) for _ in range(3)] == [1, 2, 3]
    with pytest.raises(ValueError, match=r"math domain|nonnegative"):
        next(results)


@pytest.mark.parametrize("program", ["missing", "false"])
def test_a_child_that_does_not_start_costs_nothing(program, long_run, monkeypatch, capfd):
    monkeypatch.setattr(sys, "executable", program)
    with contextlib.closing(Cores(most_children=1)) as cores:
        assert list(cores.map(operator.neg, range(30))) == [-number for number in range(30)]
    assert capfd.readouterr() == ("", "")


def test_the_driver_repeats_the_task_of_a_child_that_dies(long_run, started, monkeypatch):
    def dying(pool, *_):
        future = Future()
        future.set_exception(cellfree.RunError("a worker process was killed by signal 9"))
        return future

    monkeypatch.setattr(ProcessPool, "submit", dying)
    assert list(Cores(1).map(operator.neg, range(30))) == [-number for number in range(30)]
    assert len(started) == 1


def test_every_built_in_receiver_may_move_but_no_subclass_of_one():
    built_in = [registry.choose(name).receiver for name in [*registry.names(), "lean-ep@cpu"]]
    assert Packed((job(), built_in)).users_code is None

    class Mine(CentralizedLMMSE):
        pass

    assert Packed(job(receivers=[Mine])).users_code == "Mine"


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [(sizing, "ACTOR_BYTES", 1), (sizing, "frame_bytes", abs), (CentralizedLMMSE, "run_cpu", job)],
)
def test_patched_code_differs_from_a_childs(owner, name, value, monkeypatch):
    fresh = loaded_code()
    assert is_same_code(loaded_code(), fresh)
    monkeypatch.setattr(owner, name, value)
    assert not is_same_code(loaded_code(), fresh)


def test_the_children_keep_to_slurms_cores_and_to_the_memory(monkeypatch):
    def children(free_bytes):
        monkeypatch.setattr(launch, "free_memory_bytes", lambda: free_bytes)
        return launch.Launch("local", replicas=None).cores([job()])._most_children

    monkeypatch.setattr(machines.Machine, "this", lambda: machines.Machine(("here",), 8.5, 2**40))
    monkeypatch.setattr(launch, "free_cores", machines.free_cores)
    monkeypatch.delenv("SLURM_CPUS_ON_NODE", raising=False)
    monkeypatch.delenv("SLURM_CPUS_PER_TASK", raising=False)
    one = sizing.needed_bytes(job(), actors=0)
    assert [children(free) for free in (0, 2 * one, 5 * one, 2**40)] == [0, 0, 2, 7]
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "4")
    assert children(2**40) == 3
    monkeypatch.setattr(multiprocessing.current_process(), "name", "SpawnPoolWorker-1")
    assert children(2**40) == 0


def test_an_actor_of_grid_16_imports_only_what_it_runs():
    planned = plan_study("grid-16", {}, None).jobs[0]
    planned.prepare()
    code = (
        "import pickle, sys; from cellfree.engine.ray import actor; "
        "job = pickle.load(sys.stdin.buffer); actor.Worker(job, job.nodes).run(range(1)); "
        "print(*sys.modules)"
    )
    command = [sys.executable, "-c", code]
    output = subprocess.check_output(command, input=pickle.dumps(planned))
    unwanted = {"scipy.linalg", "scipy.sparse", "scipy.special", "matplotlib", "h5py", "rich"}
    unwanted |= {"cellfree.scenario", "cellfree.study", "numba.np.linalg"}  # the last: compiling
    assert not unwanted & set(output.decode().split())


def test_the_envelope_does_not_depend_on_how_many_batches_a_process_has_run():
    planned = job({"aps.count": 2, "users.count": 1}, ["centralized-lmmse"])
    worker, envelopes = Worker(planned, planned.nodes), set()
    for _ in range(140):  # from 128 on, an epoch's number takes a second byte
        (outcome,) = worker.run(range(1))
        envelopes.add(outcome.ledger.envelope.total())
    assert len(envelopes) == 1
