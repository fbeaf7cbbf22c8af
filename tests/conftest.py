import importlib.util
import subprocess
import sys
from unittest import mock

import numpy as np
import pytest
from hypothesis import settings

from cellfree.engine import launch
from cellfree.engine.ray.private_ray import private_ray
from tests.helpers import DATA, SHARED

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Of the processes that run the tests, only one starts the shared Ray."""
    for item in items:
        if "shared_ray" in getattr(item, "fixturenames", ()) or item.name.endswith("[ray]"):
            item.add_marker(pytest.mark.xdist_group("ray"))


@pytest.fixture(scope="session", autouse=True)
def one_core():
    """The processes that run the tests have the cores, so a long run starts no children."""
    with mock.patch.object(launch, "free_cores", return_value=1):
        yield


@pytest.fixture(scope="session")
def shared_ray():
    """One private Ray for all tests that run the ray engine in this process."""
    with private_ray() as ray:
        yield ray


@pytest.fixture
def rng():
    return np.random.default_rng(2024)


@pytest.fixture
def golden():
    """A capture, with what the reference makes of it."""
    return dict(np.load(DATA / "capture.npz"))


@pytest.fixture(scope="session")
def reference():
    path = SHARED / "reference/ep_numpy.py"
    if not path.exists():
        pytest.skip("the NumPy reference is not beside this checkout")
    spec = importlib.util.spec_from_file_location("ep_numpy", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.fixture
def command(tmp_path):
    """Runs the cellfree command in a folder of its own."""

    def run(*arguments, python=()):
        line = [sys.executable, *python, "-m", "cellfree", *map(str, arguments)]
        return subprocess.run(line, cwd=tmp_path, capture_output=True, text=True, timeout=300)

    return run
