"""The progress bar outside a notebook; tests/notebooks has the one inside."""

from types import SimpleNamespace

from cellfree.reporting import progress


def test_the_time_left_is_known_between_slow_batches_and_leaves_out_compiling(monkeypatch):
    times = iter([0, 500, 600, 700, 710])
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: next(times)))
    status, texts = progress.Status(0, 1000, "frames"), []
    for done in (100, 200, 300):
        status.update({}, done)
        texts.append(str(status))
    status.end()
    assert [*texts, str(status)] == [
        "100/1,000 frames",
        "200/1,000 frames, 0:13:20 left",
        "300/1,000 frames, 0:11:40 left",
        "300/1,000 frames, stopped after 0:11:50",
    ]


def test_a_script_shows_progress_only_if_it_asks(capsys):
    for show in (None, False, True):
        with progress.progress_bar(0, 5, show) as update:
            update({"users.count": 2}, 5)
    printed = capsys.readouterr()
    (line,) = printed.err.splitlines()
    assert "5/5 frames in 0:" in line
    assert printed.out == ""
