import os
import shutil
import subprocess

import numpy as np
import pytest
from matplotlib.image import imread

import cellfree

FLAGS = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
FLAGS += " --disable-component-update --disable-sync --window-size=1200,4000"


def test_a_browser_shows_the_table_the_figures_and_names_as_text(tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser:
        pytest.skip("Chromium is not on the path")
    scenario = {
        "name": "<b>x</b><script>document.title='run'</script>",
        "receiver": ["small-cell", "lsfd"],
    }
    cellfree.run(scenario, engine="local", frames=30, out=tmp_path / "run")
    page = shutil.copy(tmp_path / "run/report.html", tmp_path)  # The page must need no other file.

    def show(action):
        flags = [*FLAGS.split(), f"--user-data-dir={tmp_path / 'profile'}", action]
        if hasattr(os, "geteuid") and os.geteuid() == 0:
            flags.append("--no-sandbox")  # As root, Chromium does not start with its sandbox.
        return subprocess.check_output([browser, *flags, f"file://{page}"], text=True, timeout=90)

    document = show("--dump-dom")
    assert "<h1>&lt;b&gt;x&lt;/b&gt;&lt;script&gt;" in document
    assert "<td>172,032</td>" in document
    show(f"--screenshot={tmp_path / 'page.png'}")
    pixels = imread(tmp_path / "page.png")[..., :3]
    for colour in ([0x00, 0x72, 0xB2], [0xD5, 0x5E, 0x00]):  # only the receivers' curves have these
        assert (np.abs(255 * pixels - colour).max(-1) < 12).sum() > 100
