"""cellfree leaves a user's process as it is, and tunes only processes of its own."""

import ast
import json
import platform
import subprocess
import sys

import pytest

from tests.helpers import ROOT

RECORD_TRICKS = """
import gc, json, sys

tricks = set()

def audit(event, arguments):
    if event in ("os.fork", "os.forkpty"):
        tricks.add("os.fork")
    if event == "ctypes.dlsym" and arguments[1] in ("mallopt", "malloc_trim"):
        tricks.add(arguments[1])
    if not gc.isenabled():
        tricks.add("collector off")

def record_calls(name):
    original = getattr(gc, name)
    def recorded(*arguments):
        tricks.add(f"gc.{name}")
        return original(*arguments)
    setattr(gc, name, recorded)

sys.addaudithook(audit)
for name in ("disable", "freeze", "set_threshold"):
    record_calls(name)
"""


def tricks_of(script, folder):
    """Run a script in a fresh process, and return what it did to the allocator and the like."""
    program = "\n".join([RECORD_TRICKS, script, "print(json.dumps(sorted(tricks)))"])
    command = [sys.executable, "-c", program]
    finished = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr
    return json.loads(finished.stdout.splitlines()[-1])


def test_a_run_with_a_report_neither_forks_nor_touches_the_allocator_or_the_collector(tmp_path):
    script = """
import cellfree
options = {"frames": 4, "receivers": "decentralized-ep", "set": {"users.power_dbm": [0, 10]}}
cellfree.run("grid-16", engine="local", out="out", **options)
"""
    assert tricks_of(script, tmp_path) == []
    assert (tmp_path / "out/report.html").exists()


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc has mallopt")
def test_the_command_tunes_its_own_process(tmp_path):
    script = """
import contextlib
from cellfree.cli.main import main
sys.argv[1:] = ["--help"]
with contextlib.suppress(SystemExit):
    main()
"""
    assert tricks_of(script, tmp_path) == ["gc.freeze", "mallopt"]


def imported_modules(path):
    for statement in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(statement, ast.Import):
            yield from (alias.name for alias in statement.names)
        if isinstance(statement, ast.ImportFrom):
            yield statement.module or ""


def test_no_source_file_of_the_product_imports_unittest_or_its_mock():
    packages = ("cellfree", "apnode", "cpu", "topologies")
    imports = [
        (path, module.partition(".")[0])
        for package in packages
        for path in (ROOT / package).rglob("*.py")
        for module in imported_modules(path)
    ]
    assert "numpy" in {module for _, module in imports}
    assert [path for path, module in imports if module in ("unittest", "mock")] == []
