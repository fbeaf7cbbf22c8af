"""The subcommands of `cellfree`, and the entry point that turns errors into exit statuses.

A subcommand's docstring is its `--help`. Results go to standard output. Progress, warnings and
errors go to standard error, so that the output of `--json` can be piped.
"""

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
from cellfree.cli import capture, flags, plot, trace
from cellfree.engine.allocator import keep_freed_memory
from cellfree.engine.signals import sigterm_as_ctrl_c
from cellfree.errors import InputError, RunError, suggest

app = typer.Typer(
    help="Emulate a cell-free massive MIMO network, and compare receivers and precoders by their "
    "error rates and their fronthaul traffic.",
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
    precoder: flags.Precoders = None,
    settings: flags.Settings = None,
    address: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT",
            envvar="CELLFREE_ADDRESS",
            help="Run on the Ray cluster with this head.",
        ),
    ] = None,
    hosts: Annotated[
        int | None,
        typer.Option(
            metavar="N", envvar="CELLFREE_HOSTS", help="Wait until the cluster has N hosts."
        ),
    ] = None,
    replicas: flags.Replicas = None,
    aps_per_actor: flags.ApsPerActor = None,
    out: flags.Out = None,
    resume: flags.Resume = False,
    keep_frames: flags.KeepFrames = False,
    json: flags.Json = False,
) -> None:
    """Run a scenario, print its results and write a report."""
    from cellfree.cli import arguments, output

    try:
        results = cellfree.run(
            scenario,
            engine=engine,
            frames=frames,
            seed=seed,
            receivers=receiver,
            precoders=precoder,
            set=arguments.parse_settings(settings),
            address=address,
            hosts=hosts,
            replicas=replicas,
            aps_per_actor=aps_per_actor,
            out=out or True,
            resume=resume,
            keep_frames=keep_frames,
            progress=True,
        )
    except cellfree.Interrupted as interrupted:
        output.show_rows(interrupted.results.rows, json, interrupted.results.differences)
        _exit_interrupted(interrupted.results.folder, out, resume)
    output.show_rows(results.rows, json, results.differences)
    print(f"Report: {results.folder}/report.html", file=sys.stderr)


@app.command()
def reproduce(
    paper: Annotated[
        str | None,
        typer.Argument(
            metavar="[PAPER]",
            help="One of zhao, thoota, naraghi-pour, wu and jakubisin, or a folder with a "
            "paper.toml. The default is all five papers.",
        ),
    ] = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Run only a few frames, which gives wide intervals.")
    ] = False,
    out: flags.Out = None,
    resume: flags.Resume = False,
    jobs: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="Run N experiments at a time. The default is one per core, if each can "
            "have 2 GiB of memory.",
        ),
    ] = None,
    json: flags.Json = False,
) -> None:
    """Run the papers' experiments, and test their claims.

    The report has each paper's figures, drawn from these runs, and a verdict on each claim.
    """
    from cellfree.cli import output
    from cellfree.results.folder import fresh_path

    folder = out if out or resume else fresh_path("reproduce")
    try:
        reproduction = cellfree.reproduce(
            paper, quick=quick, out=folder, resume=resume, jobs=jobs, progress=True
        )
    except KeyboardInterrupt:
        _exit_interrupted(folder, out, resume)
    output.show_claims(reproduction.claims, quick, json)
    print(f"Report: {reproduction.folder}/report.html", file=sys.stderr)


def _exit_interrupted(folder: Path | None, out: Path | None, resume: bool) -> NoReturn:
    """Print the command that resumes the interrupted run, and exit with status 130."""
    command = ["cellfree", *sys.argv[1:]]
    if not out:
        command += ["--out", str(folder)]
    if not resume:
        command.append("--resume")
    print(f"Interrupted. To continue, run:\n  {shlex.join(command)}", file=sys.stderr)
    raise typer.Exit(130) from None


@app.command()
def plan(
    scenario: flags.Scenario,
    engine: flags.Engine = "ray",
    frames: flags.Frames = None,
    seed: flags.Seed = None,
    receiver: flags.Receivers = None,
    precoder: flags.Precoders = None,
    settings: flags.Settings = None,
    replicas: flags.Replicas = None,
    aps_per_actor: flags.ApsPerActor = None,
    json: flags.Json = False,
) -> None:
    """Check a scenario without running it.

    For each point, print the sizes, the network, the Ray actors and memory that a run would need,
    and each receiver's fronthaul traffic.
    """
    from cellfree.cli import arguments, output

    points = cellfree.plan(
        scenario,
        engine=engine,
        frames=frames,
        seed=seed,
        receivers=receiver,
        precoders=precoder,
        set=arguments.parse_settings(settings),
        replicas=replicas,
        aps_per_actor=aps_per_actor,
    )
    output.show_plan(points, json)


@app.command()
def compare(
    folders: Annotated[
        list[Path], typer.Argument(metavar="DIR...", help="The folders of the runs.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write a joint report to this new or empty folder."),
    ] = None,
    json: flags.Json = False,
) -> None:
    """Show the results of several runs side by side."""
    from cellfree.cli import output

    output.show_rows(cellfree.compare(*folders, out=out).rows, json)
    if out:
        print(f"Report: {out}/report.html", file=sys.stderr)


app.command()(capture.capture)
app.command()(trace.trace)


@app.command()
def detect(
    capture: Annotated[
        Path, typer.Argument(metavar="CAPTURE", help="A file of samples: .npz, .mat, .h5 or .nc.")
    ],
    receiver: Annotated[
        str, typer.Option(metavar=flags.RECEIVER_SYNTAX, help="The receiver to run.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write h_hat, x_hat and llr to this .npz or .mat file."),
    ] = None,
    engine: flags.Engine = "ray",
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="Set a key of fronthaul or compute or, if the capture holds no scenario, "
            "frame.modulation (qpsk by default). Repeat the flag for several keys.",
        ),
    ] = None,
    aps_per_actor: flags.ApsPerActor = None,
    json: flags.Json = False,
) -> None:
    """Run one receiver on recorded or captured samples."""
    from cellfree.cli import arguments, output

    detection = cellfree.detect(
        capture,
        receiver,
        engine=engine,
        set=arguments.parse_settings(settings),
        aps_per_actor=aps_per_actor,
        out=out,
        progress=True,
    )
    output.show_rows([detection.row], json)
    if out:
        print(f"Estimates: {out}", file=sys.stderr)


@app.command("list")
def list_choices() -> None:
    """List the presets, papers, receivers, precoders and other choices."""
    from cellfree.cli.catalogue import show_catalogue

    show_catalogue()


@app.command()
def init(
    preset: Annotated[str, typer.Argument(metavar="PRESET", help="The preset to start from.")],
) -> None:
    """Print a preset's scenario file, to save and edit."""
    from cellfree.scenario.loading import presets

    if preset not in presets():
        raise InputError(f'there is no preset "{preset}"; {suggest(preset, presets())}')
    print(presets()[preset], end="")


@app.command()
def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run.")],
    against: Annotated[
        str | None,
        typer.Option(
            metavar="LABEL",
            help="Take the paired differences against this receiver, and print them too.",
        ),
    ] = None,
) -> None:
    """Write a run's report and figures again."""
    from cellfree.cli import output

    page = cellfree.report(folder, against=against)
    if against is not None:
        output.show_differences(cellfree.load(folder).differences_against(against))
    print(f"Report: {page}")


app.command()(plot.plot)


@app.command()
def host(
    listen: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS",
            help="The address at which the other hosts reach this machine. Without --join, "
            "this machine becomes the head of a new cluster.",
        ),
    ] = None,
    port: Annotated[
        int,
        typer.Option(metavar="N", min=1024, max=65535, help="The port on which a head listens."),
    ] = 6379,
    join: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Join the cluster with this head.")
    ] = None,
    name: Annotated[
        str | None,
        typer.Option(
            "--name",
            metavar="NAME",
            help="A name for this host, for use in a scenario's [hosts] table.",
        ),
    ] = None,
    cores: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=0,
            help="The cores to offer. Each host gets APs in proportion to its cores. "
            "The default is all cores.",
        ),
    ] = None,
) -> None:
    """Make this machine a host of a cluster, until Ctrl-C or SIGTERM."""
    from cellfree.engine.ray.host import serve

    serve(listen, port, join, name, cores)


class _StderrHandler(logging.Handler):
    """Prints log messages on the current `sys.stderr`, which a progress bar may have replaced."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        print(prefix + record.getMessage(), file=sys.stderr)


def main() -> None:
    """Run the command line.

    The exit status is 0 on success, 1 after a failed run, 2 for bad input and 130 after Ctrl-C
    or SIGTERM. This process is ours, so here, unlike in the Python interface, process-wide settings
    may change.
    """
    keep_freed_memory()  # saves a few percent of the time of a run on the local engine
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # for characters that the terminal cannot show
    logger = logging.getLogger("cellfree")
    logger.handlers = [_StderrHandler()]
    logger.propagate = False
    logger.setLevel(logging.INFO)
    # A shell starts background jobs with SIGINT ignored, but `kill -INT` should still stop a run.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with sigterm_as_ctrl_c():
            app(prog_name="cellfree")
    except (InputError, RunError, MemoryError) as error:
        print(f"error: {str(error) or 'the machine is out of memory'}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        gc.freeze()  # otherwise, collecting garbage at exit would take half a second
