"""Stores the results of a run, and reads them back. `cellfree.metrics` computes them.

    records.py           `RunRecord`, which results.json holds, and its parts.
    folder.py            The files of a run folder: how each is written, and how a run is read.
    checkpoints.py       The folder during a run: its lock, the checks to resume, regular saving.
    fingerprints.py      What the receivers made of one batch, to notice if they have changed.
    scenario_changes.py  The keys in which the scenarios of several runs differ.
    exports.py           The rows as flat columns, for results.csv, results.mat and pandas.
    detection.py         What `cellfree.detect` finds, and its file.
    captures.py          The arrays of a file from `cellfree.capture`, and how they are read back.
    capture_scenario.py  The scenario inside such a file.
    kept_frames.py       The folder frames/ of a run with `--keep-frames`.
    frame_files.py       A file with a record for each frame, which need not fit into memory.
    array_writers.py     Writes arrays piece by piece, as .npz, .mat or HDF5.
    chrome_trace.py      The file that `cellfree.trace` writes.
    timelines.py         What results.json keeps of a frame's timeline, for the report.
    files.py             Writes a file completely or not at all.

Every later version must open a stored folder. So a new field of a record needs a default, and no
stored field may be renamed.
"""
