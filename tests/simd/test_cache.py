import ast
import errno
import os
import shutil
import subprocess
import sys

import filelock
import numba
import numpy as np
import pytest
from numba.core.caching import IndexDataCacheFile

from cellfree.simd import compile_on_call
from cellfree.simd.fingerprint import fingerprint
from tests.helpers import ROOT

SCRIPT = """
import logging
from cellfree.dsp.demapping_kernel import demapping_kernel

logging.basicConfig(format="%(message)s")
logging.getLogger("cellfree").setLevel(logging.INFO)
demapping_kernel(2)
"""


@pytest.fixture
def load_a_kernel(tmp_path):
    """Run SCRIPT in an install where not even root can make __pycache__: a file has its name."""
    install = tmp_path / "install"
    shutil.copytree(ROOT / "cellfree", install / "cellfree", ignore=lambda *_: ["__pycache__"])
    (install / "cellfree/dsp/__pycache__").touch()

    def load():
        kept = {name: value for name, value in os.environ.items() if "CACHE" not in name}
        options = {"cwd": install, "env": kept | {"HOME": str(tmp_path / "home")}, "check": True}
        return subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, **options).stderr

    return load


def test_a_read_only_install_compiles_once_until_a_file_of_simd_changes(load_a_kernel, tmp_path):
    assert load_a_kernel().count(b"Compiling kernels for the first time") == 1
    assert load_a_kernel() == b""
    with (tmp_path / "install/cellfree/simd/values.py").open("a") as file:
        file.write("# changed\n")
    assert b"Compiling kernels" in load_a_kernel()


def test_with_nowhere_to_cache_it_still_runs_and_names_the_way_out(load_a_kernel, tmp_path):
    (tmp_path / "home").touch()
    assert b"set NUMBA_CACHE_DIR" in load_a_kernel()


PARTS = """
from cellfree.simd import inline

GAIN = {gain}

@inline
def amplify(x):
    return GAIN * x
"""

USER_SCRIPT = """
import logging
import numpy as np
from cellfree import simd
from library import parts

logging.basicConfig(level=logging.INFO, format="%(message)s")

@simd.compile_on_call
def scalar(x):
    return defined_later(x)

@simd.inline
def defined_later(x):
    return parts.amplify(x)

def vector(tiles):
    x = simd.real_view(tiles)
    x[0] = parts.amplify(simd.maximum(x[0], 0.0))

tiles = simd.pack_tiles(np.ones(1))
simd.compile_kernel(vector, simd.tiles_type(2))(tiles)
print(tiles[0, 0], scalar(1.0))
"""


@pytest.fixture
def run_as_a_user(tmp_path):
    """Run Python beside a package `library`, whose one part multiplies by `gain`."""
    (tmp_path / "library").mkdir()
    (tmp_path / "script.py").write_text(USER_SCRIPT)

    def run(*arguments, gain):
        (tmp_path / "library/parts.py").write_text(PARTS.format(gain=gain))
        environment = os.environ | {"PYTHONPATH": str(ROOT)}
        command = [sys.executable, "-B", *arguments]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.strip(), done.stderr.strip()

    return run


def test_a_users_kernels_are_cached_until_a_part_in_another_folder_changes(run_as_a_user):
    notice = "Compiling kernels for the first time; later runs will load them."
    assert run_as_a_user("script.py", gain=2) == ("2.0 2.0", notice)
    assert run_as_a_user("script.py", gain=2) == ("2.0 2.0", "")
    assert run_as_a_user("script.py", gain=3) == ("3.0 3.0", notice)


def test_a_kernel_without_a_source_file_runs_without_a_warning(run_as_a_user):
    assert run_as_a_user("-c", USER_SCRIPT, gain=2) == ("2.0 2.0", "")


def test_each_processor_has_files_of_its_own(run_as_a_user, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    run_as_a_user("script.py", gain=2)
    own = {path: path.read_bytes() for path in tmp_path.glob("cache/*/*.nb?")}
    monkeypatch.setenv("NUMBA_CPU_NAME", "generic")
    assert run_as_a_user("script.py", gain=2)[0] == "2.0 2.0"
    others = set(tmp_path.glob("cache/*/*.nb?")) - set(own)
    assert len(others) == len(own) == 4  # an index and the machine code, for each of two kernels
    assert all("_generic_" in path.name for path in others)
    assert all(path.read_bytes() == content for path, content in own.items())


@pytest.fixture
def doubler(tmp_path, monkeypatch):
    """A kernel that has not been compiled yet, with its cache in tmp_path."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return compile_on_call(lambda x: 2 * x)


def test_a_kernel_that_compiles_on_call_is_saved_under_a_lock(doubler, tmp_path, monkeypatch):
    save = IndexDataCacheFile.save

    def save_if_locked(*arguments):
        (path,) = tmp_path.rglob("*.lock")
        with pytest.raises(filelock.Timeout):
            filelock.FileLock(path).acquire(timeout=0)
        save(*arguments)

    monkeypatch.setattr(IndexDataCacheFile, "save", save_if_locked)
    assert doubler(21) == 42
    assert len(list(tmp_path.rglob("*.nbc"))) == 1


def test_where_files_cannot_be_locked_nothing_is_cached(doubler, tmp_path, monkeypatch):
    def refuse(*arguments, **keywords):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(filelock.FileLock, "acquire", refuse)
    assert doubler(21) == 42
    assert list(tmp_path.rglob("*.nb?")) == []


def test_no_kernel_of_the_product_uses_numbas_cache_directly():
    packages = ("cellfree", "apnode", "cpu", "topologies")
    paths = [path for package in packages for path in (ROOT / package).rglob("*.py")]
    assert [
        path
        for path in paths
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.keyword) and node.arg == "cache"
    ] == []


def test_the_fingerprint_covers_every_entry_of_a_constant_table():
    def kernel_with(table):
        return lambda index: table[index]

    table = np.zeros(5000)
    before = fingerprint(kernel_with(table))
    assert fingerprint(kernel_with(table.copy())) == before
    table[2500] = 1e-12
    assert fingerprint(kernel_with(table)) != before
