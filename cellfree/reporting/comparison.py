"""Several runs as one set of results."""

from collections.abc import Sequence

from cellfree.reporting.tables import describe
from cellfree.results.records import RunRecord
from cellfree.results.scenario_changes import changes, flat_scenario
from cellfree.scenario.validation import shown


def side_by_side(runs: Sequence[RunRecord]) -> RunRecord:
    """Each label starts with its run's folder, and the warnings say how the scenarios differ."""
    names = [run.folder.resolve().name if run.folder else run.name for run in runs]
    if len(set(names)) < len(names):
        names = [str(run.folder) for run in runs]
    keys = list(dict.fromkeys(key for run in runs for row in run.rows for key in row.point))
    rows = []
    for name, run in zip(names, runs, strict=True):
        fixed = flat_scenario(run)  # a key that only the others sweep has one value here
        for row in run.rows:
            point = {key: row.point.get(key, fixed.get(key, "none")) for key in keys}
            point = {key: _plain(value) for key, value in point.items()}
            rows.append(row.model_copy(update={"label": f"{name}: {row.label}", "point": point}))
    order = list(dict.fromkeys(describe(row.point) for row in rows))
    rows.sort(key=lambda row: order.index(describe(row.point)))

    warnings = [
        f"{key} differs: "
        + ", ".join(f"{shown(v)} in {n}" for v, n in zip(values, names, strict=True))
        for key, values in changes(*runs)
        if key not in ("name", "sweep", *keys) and not key.startswith("receiver")
    ]
    warnings += [
        f"{n} is not finished" for n, run in zip(names, runs, strict=True) if not run.finished
    ]
    return RunRecord(
        rows=rows,
        scenario={"name": " and ".join(names)},
        engine="",
        warnings=warnings,
        versions={},
        maps=[],
    )


def _plain(value: object) -> object:
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return shown(value, None) if isinstance(value, list) else value
