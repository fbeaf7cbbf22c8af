"""The pool of processes behind local replicas and `reproduce`."""

import contextlib
import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

from cellfree import InputError, RunError
from cellfree.engine.process_pool import ProcessPool

# The tasks are inner functions, so that they travel with their code and no child imports this file.

SCRIPT_WITHOUT_GUARD = """
import cellfree

print("the script runs")

class Mine(cellfree.Receiver):
    async def run(self, node):
        print("a receiver prints")
        return cellfree.Estimate(node.observation.pilots.despread(node.observation.samples))

options = {"receivers": Mine, "frames": 3000, "engine": "local"}
replicated = cellfree.run({"aps": {"count": 2}}, replicas=2, **options).rows
with open("equal", "w") as file:
    print(replicated == cellfree.run({"aps": {"count": 2}}, **options).rows, file=file)
"""

SCRIPT_WITH_ENDLESS_TASK = """
import pathlib, time
from cellfree.engine.process_pool import ProcessPool

def endless(path):
    pathlib.Path(path).touch()
    time.sleep(600)

ProcessPool(2).submit(endless, "started").result()
"""


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def has_ended(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.fixture
def pool():
    with contextlib.closing(ProcessPool(1, quiet=True)) as started:
        yield started


def test_a_child_keeps_the_state_of_a_function_until_it_is_given_another(pool):
    def make_adder():
        terms = []

        def add(term):
            terms.append(term)
            return sum(terms)

        return add

    first, second = make_adder(), make_adder()
    assert [pool.submit(first, term).result() for term in (1, 2, 3)] == [1, 3, 6]
    assert pool.submit(second, 4, prepare=lambda term: 10 * term).result() == 40


def test_errors_keep_their_kind_or_their_traceback_and_the_child_goes_on(pool):
    def fail(error):
        raise error

    with pytest.raises(InputError, match=r"^a bad key$"):
        pool.submit(fail, InputError("a bad key")).result()
    with pytest.raises(RunError, match=r"^a full disk$"):
        pool.submit(fail, RunError("a full disk")).result()
    with pytest.raises(RunError, match=r"(?s)in fail.*KeyError: 'a bug'"):
        pool.submit(fail, KeyError("a bug")).result()
    assert pool.submit(abs, -2).result() == 2


@pytest.mark.parametrize(
    ("end", "cause"),
    [
        (lambda: sys.exit(3), "ended with status 3"),
        (lambda: os.kill(os.getpid(), signal.SIGKILL), "killed by signal 9.*out of memory"),
    ],
)
def test_a_dead_child_is_reported_with_what_its_last_task_printed(pool, end, cause):
    def die(words):
        print(words, flush=True)
        end()

    pool.submit(lambda words: print(words, flush=True), "earlier words").result()
    with pytest.raises(RunError, match=rf"{cause}\. It printed:\nlast words$"):
        pool.submit(die, "last words").result()


def test_closing_lets_the_running_task_save_and_drops_the_waiting_task(pool, tmp_path):
    def work(folder):
        try:
            (folder / "started").touch()
            time.sleep(600)
        except KeyboardInterrupt:
            time.sleep(0.2)  # saving takes a while
            (folder / "saved").touch()
            raise

    pool.submit(work, tmp_path)
    waiting = pool.submit(work, tmp_path)
    wait_until((tmp_path / "started").exists)
    pool.close()
    assert (tmp_path / "saved").exists()
    assert waiting.cancelled()


def test_busy_and_idle_children_end_when_their_parent_is_killed(tmp_path):
    parent = psutil.Popen([sys.executable, "-c", SCRIPT_WITH_ENDLESS_TASK], cwd=tmp_path)
    try:
        wait_until((tmp_path / "started").exists)
        children = parent.children()
    finally:
        parent.kill()
        parent.wait()
    assert len(children) == 2
    wait_until(lambda: all(has_ended(child) for child in children))


def test_replicas_run_a_receiver_from_a_script_that_has_no_main_guard(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT_WITHOUT_GUARD)
    command = [sys.executable, "script.py"]
    finished = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr
    assert (finished.stdout + finished.stderr).count("the script runs") == 1
    assert "a receiver prints" in finished.stderr
    assert (tmp_path / "equal").read_text() == "True\n"
