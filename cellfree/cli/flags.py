"""The arguments and flags that several subcommands share, each with its help text."""

from pathlib import Path
from typing import Annotated

import typer

RECEIVER_SYNTAX = "NAME[:OPTION=VALUE,...]"

Scenario = Annotated[
    str,
    typer.Argument(metavar="SCENARIO", help="The name of a preset, or the path of a TOML file."),
]
Engine = Annotated[
    str,
    typer.Option(
        metavar="ray|local",
        help="With ray, the nodes run in separate processes. With local, they all run in one "
        "process, which starts faster; see also --replicas. Both give the same numbers.",
    ),
]
Frames = Annotated[
    float | None,  # a float, so that 1e6 is accepted
    typer.Option(metavar="N", help="Run exactly N frames per point, and ignore the stop rules."),
]
Seed = Annotated[
    int | None, typer.Option(metavar="N", help="Use this seed instead of the scenario's.")
]
Receivers = Annotated[
    list[str] | None,
    typer.Option(
        metavar=RECEIVER_SYNTAX,
        help="Run this receiver instead of the scenario's. Repeat the flag for several receivers.",
    ),
]
Precoders = Annotated[
    list[str] | None,
    typer.Option(
        metavar=RECEIVER_SYNTAX,
        help="Run this precoder in the downlink. With --receiver or --precoder, only those given "
        "run. Repeat the flag for several precoders.",
    ),
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE[,VALUE...]",
        help="Set a key of the scenario, or sweep it over several values, as in "
        "users.power_dbm=0,10 or, in steps of 5, users.power_dbm=0..20..5. receiver.OPTION is that "
        "option of each receiver that has it, and precoder.OPTION of each precoder. Repeat the "
        "flag for several keys.",
    ),
]
Replicas = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        help="Run N copies of the network in parallel, which share the frames. By default, ray has "
        "one, and a long run of built-in receivers on local has one for each core.",
    ),
]
ApsPerActor = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        help="Put up to N APs into each Ray actor (a process). The default is 1, unless a host "
        "has more than 64 APs or too little memory.",
    ),
]
Out = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR",
        help="Write to this folder, which must be new or empty unless --resume is given. "
        "The default is runs/NAME-DATE-TIME.",
    ),
]
Resume = Annotated[
    bool,
    typer.Option("--resume", help="Continue the run in --out, or extend it to more frames."),
]
KeepFrames = Annotated[
    bool,
    typer.Option(
        "--keep-frames",
        help="Also write each frame's and user's errors, and each frame's bits, operations and "
        "latency, to frames/ in the run folder.",
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of a table.")]
