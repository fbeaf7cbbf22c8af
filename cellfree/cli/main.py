"""The commands, their flags and their exit statuses."""

import gc
import io
import logging
import shlex
import signal
import sys
from pathlib import Path
from typing import Annotated, NoReturn

import typer

import cellfree
from cellfree.cli import flags
from cellfree.errors import InputError, RunError, suggest

app = typer.Typer(
    help="Emulate a cell-free massive MIMO uplink: error rates beside the fronthaul bits paid.",
    epilog="Start with: cellfree run grid-16",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


@app.command()
def run(
    scenario: flags.Scenario,
    engine: flags.Engine = "ray",
    frames: flags.Frames = None,
    seed: flags.Seed = None,
    receiver: flags.Receivers = None,
    changes: flags.Changes = None,
    address: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Run on the cluster whose head listens there."),
    ] = None,
    hosts: Annotated[
        int | None, typer.Option(metavar="N", help="Wait until that cluster has so many hosts.")
    ] = None,
    replicas: flags.Replicas = 1,
    aps_per_actor: flags.ApsPerActor = None,
    out: flags.Out = None,
    resume: flags.Resume = False,
    json: flags.Json = False,
) -> None:
    """Run a scenario, print its results and write a report."""
    from cellfree.cli import arguments, output

    study = arguments.study(engine, frames, seed, receiver, changes, aps_per_actor, replicas)
    study |= {"address": address, "hosts": hosts}
    try:
        results = cellfree.run(scenario, **study, out=out or True, resume=resume, progress=True)
    except cellfree.Interrupted as interrupted:
        output.show(interrupted.results.rows, json, interrupted.results.differences)
        _interrupted(interrupted.results.folder, out, resume)
    output.show(results.rows, json, results.differences)
    print(f"Report: {results.folder}/report.html", file=sys.stderr)


@app.command()
def reproduce(
    paper: Annotated[
        str | None,
        typer.Argument(
            metavar="[PAPER]",
            help="zhao, thoota, naraghi-pour, wu, jakubisin, or a folder. Default: all five.",
        ),
    ] = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Few frames, and so wide intervals.")
    ] = False,
    out: flags.Out = None,
    resume: flags.Resume = False,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", help="Experiments at once. Default: one a core.")
    ] = None,
    json: flags.Json = False,
) -> None:
    """Draw the papers' figures, and judge their claims."""
    from cellfree.cli import output
    from cellfree.results.folder import fresh_path

    folder = out if out or resume else fresh_path("reproduce")
    try:
        found = cellfree.reproduce(
            paper, quick=quick, out=folder, resume=resume, jobs=jobs, progress=True
        )
    except KeyboardInterrupt:
        _interrupted(folder, out, resume)
    output.show_claims(found.claims, quick, json)
    print(f"Report: {found.folder}/report.html", file=sys.stderr)


def _interrupted(folder: Path | None, out: Path | None, resume: bool) -> NoReturn:
    missing = ["--out", str(folder)] * (not out) + ["--resume"] * (not resume)
    command = shlex.join(["cellfree", *sys.argv[1:], *missing])
    print(f"Interrupted. To go on:\n  {command}", file=sys.stderr)
    raise typer.Exit(130) from None


@app.command()
def plan(
    scenario: flags.Scenario,
    engine: flags.Engine = "ray",
    frames: flags.Frames = None,
    seed: flags.Seed = None,
    receiver: flags.Receivers = None,
    changes: flags.Changes = None,
    replicas: flags.Replicas = 1,
    aps_per_actor: flags.ApsPerActor = None,
    json: flags.Json = False,
) -> None:
    """Check a scenario and state its actors, memory and traffic."""
    from cellfree.cli import arguments, output

    study = arguments.study(engine, frames, seed, receiver, changes, aps_per_actor, replicas)
    output.show_plan(cellfree.plan(scenario, **study), json)


@app.command()
def compare(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="The runs' folders.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A new or empty folder for a joint report.")
    ] = None,
    json: flags.Json = False,
) -> None:
    """Show several runs side by side, and how they differ."""
    from cellfree.cli import output

    output.show(cellfree.compare(*folders, out=out).rows, json)
    if out:
        print(f"Report: {out}/report.html", file=sys.stderr)


@app.command()
def detect(
    capture: Annotated[
        Path, typer.Argument(metavar="CAPTURE", help="An .npz or .mat file of received samples.")
    ],
    receiver: Annotated[str, typer.Option(metavar=flags.RECEIVER, help="The receiver to run.")],
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="The .npz or .mat file for h_hat, x_hat and llr.")
    ],
    engine: flags.Engine = "ray",
    changes: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="frame.modulation (default: qpsk), or a key of the fronthaul. Repeatable.",
        ),
    ] = None,
    aps_per_actor: flags.ApsPerActor = None,
    json: flags.Json = False,
) -> None:
    """Run one receiver on recorded samples."""
    from cellfree.cli import arguments, output

    detection = cellfree.detect(
        capture,
        receiver,
        engine=engine,
        set=arguments.changes(changes),
        aps_per_actor=aps_per_actor,
        out=out,
        progress=True,
    )
    output.show([detection.row], json)
    print(f"Estimates: {out}", file=sys.stderr)


@app.command("list")
def list_choices() -> None:
    """List the presets, papers, receivers and other choices."""
    from cellfree.cli.catalogue import show_catalogue

    show_catalogue()


@app.command()
def init(
    preset: Annotated[str, typer.Argument(metavar="PRESET", help="The preset to start from.")],
) -> None:
    """Print a commented scenario, to save and edit."""
    from cellfree.scenario.loading import presets

    if preset not in presets():
        raise InputError(f'there is no preset "{preset}"; {suggest(preset, presets())}')
    print(presets()[preset], end="")


@app.command()
def report(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder.")]) -> None:
    """Write a run's report and figures again."""
    print(f"Report: {cellfree.report(folder)}")


@app.command()
def host(
    listen: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="This machine's address. Alone, it starts a head."),
    ] = None,
    port: Annotated[
        int, typer.Option(metavar="N", min=1024, max=65535, help="The head's port.")
    ] = 6379,
    join: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Be a worker of the head there.")
    ] = None,
    name: Annotated[
        str | None,
        typer.Option("--name", metavar="NAME", help="What [hosts] in a scenario may call it."),
    ] = None,
    cores: Annotated[
        int | None,
        typer.Option(metavar="N", min=0, help="Its share of the APs. Default: its cores."),
    ] = None,
) -> None:
    """Make this machine a host of a cluster, until Ctrl-C."""
    from cellfree.engine.ray.host import serve

    serve(listen, port, join, name, cores)


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        print(prefix + record.getMessage(), file=sys.stderr)


def main() -> None:
    """Exit with 0 when done, 2 for bad input, 1 for a failed run and 130 when interrupted."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a name that the terminal cannot show
    logger = logging.getLogger("cellfree")
    logger.handlers, logger.propagate = [_Notices()], False
    logger.setLevel(logging.INFO)
    # A shell starts a background job with SIGINT ignored, but whoever sends one means it.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        app(prog_name="cellfree")
    except (InputError, RunError, MemoryError) as error:
        print(f"error: {str(error) or 'the machine is out of memory'}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        gc.freeze()  # the collections at exit would take half a second
