"""Prints on standard output."""

import itertools
import json
from collections.abc import Sequence
from typing import Any

from rich.console import Console

from cellfree.results import records
from cellfree.results.printing import print_rows
from cellfree.results.records import Difference, Row
from cellfree.results.tables import describe


def show(rows: Sequence[Row], as_json: bool, differences: Sequence[Difference] = ()) -> None:
    """One JSON object, or a table for each point."""
    if as_json:
        lists = {"rows": rows, "differences": differences}
        dumped = {name: [each.model_dump() for each in found] for name, found in lists.items()}
        print(json.dumps({"format": records.FORMAT, **dumped}))
    elif rows:
        print_rows(rows, Console(highlight=False))


def show_plan(points: list[dict[str, Any]], as_json: bool) -> None:
    """Points that take the same are shown once."""
    if as_json:
        print(json.dumps({"format": records.FORMAT, "points": points}))
        return
    frames = sum(point["frames"] for point in points)
    print(f"The scenario is sound: {len(points)} point(s), and at most {frames:,} frames in all.")
    for text, group in itertools.groupby(points, _needs):
        print("", *filter(None, (describe(point["point"]) for point in group)), text, sep="\n")


def _needs(point: dict[str, Any]) -> str:
    lines = [
        "  Sizes    {aps} APs with {antennas} antennas each, {users} users",
        "  Network  {links} links, {hops_across} hops across, the CPU at AP {cpu_at}",
        "  Actors   " + ("{actors}" if point["actors"] else "none: all nodes run in one process"),
        f"  Memory   about {point['memory_bytes'] / 2**30:.1f} GiB",
        "  Traffic  in bits a frame, with nothing lost or down:",
    ]
    width = max(map(len, point["fronthaul_bits"]))
    traffic = [
        f"    {label:{width}}  {'known only by a run' if bits is None else f'{bits:,}':>19}"
        for label, bits in point["fronthaul_bits"].items()
    ]
    return "\n".join([line.format(**point) for line in lines] + traffic)
