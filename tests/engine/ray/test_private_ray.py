"""The overrides of Ray's internals are undone, and never miss silently. No Ray is started here."""

import subprocess
import sys

# It runs in a fresh process, because the process of the tests may already run a Ray.
SCRIPT = """
import contextlib, os
import pytest
from ray._private import node, ray_constants, worker  # before cellfree, as a user's script may
from cellfree import RunError
from cellfree.engine.ray.private_ray import open_session

ray_constants.ENABLE_RAY_CLUSTER = True  # the default on Linux

def state():
    return [
        node.Node.start_api_server,
        ray_constants.ENABLE_RAY_CLUSTER,
        ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV,
        dict(os.environ),
    ]

before = state()
with open_session("a token") as session:
    with contextlib.suppress(ZeroDivisionError), session.starting():
        assert all(now != earlier for now, earlier in zip(state(), before))
        1 / 0
    assert state() == before

    del worker.listen_error_messages
    with pytest.raises(RunError, match="has no .*listen_error_messages"), session.starting():
        pytest.fail("Ray could have started")
    assert state() == before
"""


def test_overrides_are_undone_after_an_error_and_a_renamed_attribute_stops_the_start():
    finished = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr
