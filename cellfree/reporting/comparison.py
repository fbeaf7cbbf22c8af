"""Merges several runs into one record, so that one table and one report can compare them."""

from collections.abc import Sequence
from typing import Any

from cellfree.receiver.registry import KINDS
from cellfree.reporting.tables import describe_point
from cellfree.results.records import RunRecord
from cellfree.results.scenario_changes import changes, flat_scenario
from cellfree.scenario.validation import quote_value


def side_by_side(runs: Sequence[RunRecord]) -> RunRecord:
    """Return one record with the rows of all runs, grouped by their points of the sweep.

    Each row's label starts with the name of its run. The record's warnings say in which keys the
    scenarios differ, and which runs are unfinished. Its summary has the lines in which runs differ.
    """
    names = _run_names(runs)
    swept_keys = list(dict.fromkeys(key for run in runs for row in run.rows for key in row.point))
    rows = []
    for name, run in zip(names, runs, strict=True):
        fixed_values = flat_scenario(run)  # A key that only other runs sweep has one value here.
        for index, row in enumerate(run.rows):
            values = fixed_values | _options_by_key(run, index) | row.point
            point = {key: _as_point_value(values.get(key, "none")) for key in swept_keys}
            rows.append(row.model_copy(update={"label": f"{name}: {row.label}", "point": point}))
    point_order = list(dict.fromkeys(describe_point(row.point) for row in rows))
    rows.sort(key=lambda row: point_order.index(describe_point(row.point)))
    return RunRecord(
        rows=rows,
        scenario={"name": " and ".join(names)},
        engine="",
        warnings=_warnings(runs, names, swept_keys),
        versions={},
        maps=[],
        summary=[
            f"{line} (in {name})"
            for name, run in zip(names, runs, strict=True)
            for line in run.summary
            if not all(line in other.summary for other in runs)
        ],
    )


def _options_by_key(run: RunRecord, row_index: int) -> dict[str, Any]:
    """Return the options of a row's receiver, by keys such as "receiver.iterations"."""
    tables = [
        {f"{kind}.{name}": value for name, value in table.items()}
        for kind in KINDS.values()
        for table in run.scenario.get(kind, [])
    ]
    return tables[row_index % len(tables)] if tables else {}


def _run_names(runs: Sequence[RunRecord]) -> list[str]:
    """Name each run after its folder, or else its scenario.

    If names clash, a run with a folder has its whole path, and one without has its number too.
    """
    names = [run.folder.resolve().name if run.folder else run.name for run in runs]
    if len(set(names)) < len(names):
        return [str(run.folder or f"{run.name} {number}") for number, run in enumerate(runs, 1)]
    return names


def _warnings(runs: Sequence[RunRecord], names: list[str], swept_keys: list[str]) -> list[str]:
    """Report unfinished runs, and the differences between scenarios that the table cannot show."""
    warnings = []
    for key, values in changes(*runs):
        if key in ("name", "sweep", *swept_keys) or key.removeprefix("sweep.").startswith(
            tuple(KINDS.values())
        ):
            continue
        by_run = [
            f"{quote_value(value)} in {name}" for value, name in zip(values, names, strict=True)
        ]
        warnings.append(f"{key} differs: {', '.join(by_run)}")
    for name, run in zip(names, runs, strict=True):
        if not run.finished:
            warnings.append(f"{name} is not finished")
    return warnings


def _as_point_value(value: object) -> object:
    """Write 10.0 as 10, so that equal points of different runs match, and a list as text."""
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return quote_value(value, None) if isinstance(value, list) else value
