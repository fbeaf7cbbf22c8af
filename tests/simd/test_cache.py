import os
import shutil
import subprocess
import sys

import pytest

from tests.helpers import ROOT

SCRIPT = """
import logging
from cellfree.dsp.demapping_kernel import demapping_kernel

logging.basicConfig(format="%(message)s")
logging.getLogger("cellfree").setLevel(logging.INFO)
demapping_kernel()
"""


@pytest.fixture
def load_a_kernel(tmp_path):
    """From an install where no cache can be made, not even by root: a file has taken its name."""
    install = tmp_path / "install"
    shutil.copytree(ROOT / "cellfree", install / "cellfree", ignore=lambda *_: ["__pycache__"])
    (install / "cellfree/dsp/__pycache__").touch()

    def load():
        kept = {name: value for name, value in os.environ.items() if "CACHE" not in name}
        options = {"cwd": install, "env": kept | {"HOME": str(tmp_path / "home")}, "check": True}
        return subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, **options).stderr

    return load


def test_a_read_only_install_compiles_once_and_says_so(load_a_kernel):
    assert load_a_kernel().count(b"Compiling kernels for the first time") == 1
    assert load_a_kernel() == b""


def test_with_nowhere_to_cache_it_still_runs_and_names_the_way_out(load_a_kernel, tmp_path):
    (tmp_path / "home").touch()
    assert b"set NUMBA_CACHE_DIR" in load_a_kernel()
