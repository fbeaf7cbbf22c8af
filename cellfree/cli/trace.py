"""The subcommand `cellfree trace`. Its docstring is its `--help`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

import cellfree
from cellfree.cli import flags


def trace(
    scenario: flags.Scenario,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The .json file to write or replace.")],
    frame: Annotated[
        int, typer.Option(metavar="N", help="The frame's number. A run begins with frame 0.")
    ] = 0,
    seed: flags.Seed = None,
    receiver: flags.Receivers = None,
    precoder: flags.Precoders = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="Set a key of the scenario. A key that is still swept gets the middle one of its "
            "values. Repeat the flag for several keys.",
        ),
    ] = None,
    json: flags.Json = False,
) -> None:
    """Write one frame's messages and computing, for Perfetto.

    The frame has the losses, jitter and latency that it has in a run. If a program fails or the
    programs are in a deadlock, the file shows what happened up to then.

    For example: cellfree trace grid-16 --set fronthaul.rate_mbps=1000 --frame 7 --out trace.json
    """
    from cellfree.cli import arguments, output

    changes = arguments.parse_settings(settings)
    rows = cellfree.trace(
        scenario, out, frame=frame, seed=seed, receivers=receiver, precoders=precoder, set=changes
    )
    output.show_rows(rows, json)
    print(f"Trace: {out} (open it in Perfetto, ui.perfetto.dev)", file=sys.stderr)
