"""Prints on standard output."""

import itertools
import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from cellfree.reporting.printing import print_rows
from cellfree.reporting.tables import describe
from cellfree.results import records
from cellfree.results.records import Difference, Row

if TYPE_CHECKING:
    from cellfree.reproduction.verdicts import Verdict


def show(rows: Sequence[Row], as_json: bool, differences: Sequence[Difference] = ()) -> None:
    """One JSON object, or a table for each point."""
    if as_json:
        lists = {"rows": rows, "differences": differences}
        dumped = {name: [each.model_dump() for each in found] for name, found in lists.items()}
        print(json.dumps({"format": records.FORMAT, **dumped}))
    elif rows:
        print_rows(rows, Console(highlight=False))


def show_claims(claims: Sequence["Verdict"], quick: bool, as_json: bool) -> None:
    """One JSON object, or a table for each paper."""
    from cellfree.reproduction import verdicts, wording

    if as_json:
        print(verdicts.as_json(claims, quick))
        return
    console = Console(highlight=False)
    console.width = max(console.width, 80 if console.is_terminal else 130)
    for paper, group in itertools.groupby(claims, lambda claim: claim.paper):
        table = Table("Claim", box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for heading in ("Measured", "95% interval", "Verdict"):
            table.add_column(heading, no_wrap=True)
        for each in group:
            found = wording.amount(each.value, each.unit), wording.span(each.interval, each.unit)
            table.add_row(*map(Text, (each.claim, *found, each.verdict)))
        console.print(Text(f"\n{paper}", "bold"), table)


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
