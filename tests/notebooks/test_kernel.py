"""What a user sees below the cells of a real Jupyter kernel."""

import asyncio
import time
from concurrent.futures import ThreadPoolExecutor

import jupytext
import pytest

from tests.notebooks.kernel import kernel_for

pytestmark = pytest.mark.xdist_group("kernel")  # so that only one kernel is started

FIRST_CELL = """
import asyncio, pathlib, pickle, time
import numpy as np
import cellfree

asyncio.get_running_loop()  # This raises unless the cells run inside an event loop.
scenario = {"aps": {"count": 2}, "users": {"count": 2}, "receiver": ["small-cell", "lsfd"]}
waiting = pathlib.Path("waiting").resolve()

class Mine(cellfree.Receiver):
    async def run(self, node):
        if node.setting.users == 3:  # the test interrupts this point
            waiting.touch()
            for _ in range(3000):
                time.sleep(0.1)
        samples = node.observation.data
        if node.parent:
            await node.parent.send(samples)
            return cellfree.Estimate()
        samples = samples + (await node.children[0].receive()).decode()
        return cellfree.Estimate(llr=np.stack([samples.real, samples.imag], -1))
"""


class Kernel:
    def __init__(self, client, folder):
        self.client, self.folder = client, folder
        client.on_cell_executed = lambda execute_reply, **_: setattr(self, "reply", execute_reply)

    def run(self, source):
        """Run a new cell, and return its outputs as they stand at its end."""
        (cell,) = jupytext.reads(f"# %%\n{source}", "py:percent").cells
        self.client.nb.cells.append(cell)
        return self.client.execute_cell(cell, len(self.client.nb.cells) - 1).outputs

    def value(self, source, kind="text/html"):
        *_, last = self.run(source)
        assert last.output_type == "execute_result", last
        return last.data[kind]

    def press_stop_when_waiting(self):
        for _ in range(3000):
            if (self.folder / "waiting").exists():
                break
            time.sleep(0.1)
        asyncio.run(self.client.km.interrupt_kernel())


@pytest.fixture(scope="module")
def kernel():
    with kernel_for(jupytext.reads("", "py:percent"), allow_errors=True) as started:
        kernel = Kernel(*started)
        assert kernel.run(FIRST_CELL) == []
        yield kernel


def test_a_run_shows_one_bar_and_one_table(kernel):
    bar, table = kernel.run('cellfree.run(scenario, engine="local", frames=1)')
    assert '<progress value="1" max="1">' in bar.data["text/html"]
    assert bar.data["text/plain"].startswith("Done 1/1 frame in 0:")
    assert "<td>small-cell</td>" in table.data["text/html"]
    assert "2 APs with 2 antennas each" in table.data["text/html"]
    assert table.data["text/plain"].startswith("1 frame;")
    assert "not finished" not in table.data["text/html"]


def test_progress_can_be_turned_off(kernel):
    assert kernel.run('_ = cellfree.run(scenario, engine="local", frames=1, progress=False)') == []


@pytest.mark.parametrize("engine", ["local", "ray"], ids=["on-local", "on-ray"])
def test_the_stop_button_fails_the_cell_and_keeps_what_was_done(kernel, engine):
    (kernel.folder / "waiting").unlink(missing_ok=True)
    call = (
        "cellfree.run(scenario, receivers=Mine, frames=16, engine={!r}, set={{'users.count': {}}})"
    )
    with ThreadPoolExecutor() as threads:
        threads.submit(kernel.press_stop_when_waiting)
        bar, error = kernel.run("results = " + call.format(engine, [2, 3]))
    assert "16/32 frames, stopped after" in bar.data["text/plain"]
    assert (kernel.reply["content"]["status"], error.ename) == ("error", "Interrupted")

    _, advice = error.traceback
    kernel.run("a_slip_of_the_user")  # which replaces sys.last_value
    assert "not finished" in kernel.value(f"{advice.strip()}\nresults")
    kernel.run("point = {'point': {'users.count': 2}}")
    whole = call.format("local", [2])
    assert (
        kernel.value(f"results.rows == [{whole}.rows[0].model_copy(update=point)]", "text/plain")
        == "True"
    )


def test_wrong_input_is_one_line(kernel):
    (error,) = kernel.run('cellfree.run({"aps": {"antenas": 4}})')
    (line,) = error.traceback
    assert line.startswith("InputError: ")
    assert 'did you mean "antennas"' in line


def test_plans_differences_comparisons_and_detections_are_tables(kernel):
    plan = kernel.value('plan = cellfree.plan(scenario, engine="local")\nplan')
    assert "Bits/frame of lsfd" in plan
    is_a_list = "type(pickle.loads(pickle.dumps(plan))) is list and plan[0]['aps'] == 2"
    assert kernel.value(is_a_list, "text/plain") == "True"

    kernel.run('run = cellfree.run(scenario, engine="local", frames=32)')
    assert "<td>lsfd</td><td>small-cell</td>" in kernel.value(
        'run.differences_against("small-cell")'
    )
    both = kernel.value('cellfree.compare(run, run.model_copy(update={"finished": False}))')
    assert "<td>study 1: lsfd</td>" in both
    assert "<li>study 2 is not finished</li>" in both

    kernel.run('path = cellfree.capture(scenario, "frames.npz", frames=3)')
    detection = kernel.value('cellfree.detect(path, "lsfd", engine="local")')
    assert "x_hat (3, 2, 10)" in detection
    assert "<td>lsfd</td>" in detection
