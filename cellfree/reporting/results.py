"""The results of a run as a user gets them: the stored record, which can also show itself."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from cellfree.arrays import Array
from cellfree.engine.cores import Cores
from cellfree.errors import InputError
from cellfree.reporting import crossover_words, differences, notebook
from cellfree.reporting.crossover import DEFAULT_MARGIN, Crossover, crossovers
from cellfree.reporting.printing import as_text
from cellfree.reporting.tables import difference_cells
from cellfree.results import kept_frames
from cellfree.results.exports import flat_row
from cellfree.results.files import write_files
from cellfree.results.records import Difference, Row, RunRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_UNFINISHED = "This run is not finished. These are its results so far."
_NO_FRAMES = "This run has no frames yet."


class Results(RunRecord):
    """The results of a study, finished or not, as `run`, `load` and `compare` return them.

    They print as a table, and show as one in a notebook. They are an immutable pydantic model, and
    `model_dump_json()` gives the content of results.json.

    Attributes:
        rows: A `Row` for each point and receiver: point by point, and at each point in the order
            of the receivers. A point that has not begun has no rows.
        differences: The paired differences, for each point and each two receivers that decide
            symbols. Each has the `point`, the labels `first` and `second`, and the first
            receiver's rate minus the second's: `ser` and `ser_interval`, and with a channel code
            `ber` and `ber_interval`. An interval is None if there were too few errors, and `ser`
            is None unless both rows have the same known `ser_stage`.
        finished: Whether every point has ended.
        name: The name of the scenario.
        scenario: The scenario as a mapping, with every default filled in. If the run has a folder,
            the paths of input files lead to the copies in that folder.
        engine: The engine of the latest part of the run: "ray" or "local".
        summary: The lines with which the run began: the sizes, span and powers that it resolved,
            the users' median SNR, and how it read each file. It is empty for a run of version 0.1.
            After `compare`, the lines in which the runs differ.
        warnings: The warnings about the scenario and the receivers. After `compare`, the keys in
            which the runs differ.
        versions: The versions of this package, Python and the libraries, and the platform.
        maps: Each distinct deployment as the report draws it: the `sites`, their `names`, the
            corners of the `area`, any fixed `users`, the `links`, `cpu_at`, `down_aps`,
            `down_links`, and the `points` that have this deployment.
        inputs: The SHA-256 checksum of each input file, by its path in the run folder.
        progress: The running sums of each point that has begun, from which the run resumes.
        fingerprints: The receivers' results on one batch of each point, which a resumed run must
            reproduce.
        corrections: The number of corrections of results that the run's version knew of.
        timelines: What the report draws of the first frame's course, or None if it draws nothing.
        format: The version of the layout of results.json, which is 1.
        folder: The run folder, or None if the run was not stored.

    Examples:
        >>> import cellfree
        >>> scenario = {"aps": {"count": 4}, "sweep": {"users.power_dbm": [0, 10]}}
        >>> receivers = ["small-cell", "centralized-lmmse"]
        >>> results = cellfree.run(scenario, receivers=receivers, frames=20, engine="local")
        >>> [(row.point["users.power_dbm"], row.label) for row in results.rows[1:3]]
        [(0, 'centralized-lmmse'), (10, 'small-cell')]
        >>> pair = results.differences[0]
        >>> pair.first, pair.second, pair.ser > 0  # the first receiver makes more errors
        ('small-cell', 'centralized-lmmse', True)
    """

    @classmethod
    def of(cls, record: RunRecord) -> "Results":
        """Return a stored record as `Results`, without copying or checking its data again."""
        return cls.model_construct(record.model_fields_set, **dict(record))

    def to_pandas(self) -> Any:
        """Return the rows as a `pandas.DataFrame`, with the columns of results.csv.

        Raises:
            ImportError: If pandas is not installed. This package does not require it.
        """
        try:
            import pandas
        except ImportError:
            raise ImportError("to_pandas needs pandas: pip install pandas") from None
        return pandas.DataFrame([flat_row(row) for row in self.rows])

    def frames_of(self, row: Row | int) -> dict[str, Array]:
        """Read the single frames behind a row, from the folder of a run that has kept them.

        Args:
            row: One of `rows`, or its index.

        Returns:
            Arrays by name. `symbols`, `symbol_errors`, `bits` and `bit_errors` are
            `[frames, users]`, and add up to the row's fields of those names. With a code, so do
            `blocks` and `block_errors`, and `symbol_bit_errors` has the wrong bits in the symbols.
            `fronthaul_bits`, `wire_bits`, `flops` and `latency_s` are `[frames]`, and the row has
            their means; they are NaN if it has None. `deciders`, `is_late` and `diverged` are
            `[frames]` too.

        Raises:
            InputError: If the run was made without `keep_frames`, or has no such row.

        Examples:
            >>> import tempfile
            >>> import cellfree
            >>> options = {"engine": "local", "frames": 20, "receivers": "small-cell"}
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     results = cellfree.run({}, out=folder, keep_frames=True, **options)
            ...     errors = results.frames_of(0)["symbol_errors"]
            >>> errors.shape, int(errors.sum()) == results.rows[0].symbol_errors
            ((20, 8), True)
        """
        try:
            index = self.rows.index(row) if isinstance(row, Row) else range(len(self.rows))[row]
        except (ValueError, IndexError, TypeError):
            count = len(self.rows)
            raise InputError(f"frames_of needs one of these {count} rows, or its index") from None
        return kept_frames.read(self, index)

    def plot(
        self,
        x: str | None = None,
        y: str | None = None,
        *,
        receivers: str | Sequence[str] | None = None,
        where: Mapping[str, Any] | None = None,
        along: str | None = None,
        curves: str | Sequence[str] = (),
        against: str | None = None,
        log_x: bool | None = None,
        log_y: bool | None = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw a field of the rows against a swept key or another field, a curve for each receiver.

        Bars are 95% intervals, and an arrow is the upper limit of a rate with no errors. Each other
        swept key gets a panel for each of its values, up to 12 panels. The figure follows your
        matplotlib settings, and changes none of them.

        Args:
            x: A swept key, or a field of `Row` that is not a list. The default is the swept key
                with the most values, a numeric one if there is any, or else "label".
            y: The same for the vertical axis. The default is "ser", or "ber" with a channel code.
            receivers: The labels of the receivers to draw. A name that is not itself a label stands
                for all receivers of that name. The default is all.
            where: The points to draw: for each of some swept keys, a value or a list of values.
            along: If both axes are fields, the swept key that each curve runs along. The default
                is a swept option of the receivers, or else the default of `x`. With nothing swept,
                a curve joins the codecs and numeric options of one receiver.
            curves: Swept keys that get a curve for each value, and not a panel.
            against: A receiver's label. The y axis then shows each other receiver's "ser" or "ber"
                minus this one's, with the paired interval.
            log_x: Whether the x axis is logarithmic. The default suits the quantity.
            log_y: The same for the y axis.
            ax: A matplotlib `Axes` to draw into. All other swept keys then get curves.

        Returns:
            The matplotlib figure. Each curve is a line whose label is its entry in the legend.

        Raises:
            InputError: If a name or a value is unknown, or no row has a value to draw.

        Examples:
            >>> import cellfree
            >>> scenario = {"aps": {"count": 4}, "sweep": {"users.power_dbm": [0, 10]}}
            >>> results = cellfree.run(scenario, receivers="small-cell", frames=20, engine="local")
            >>> (axes,) = results.plot(y="nmse_db").axes
            >>> axes.get_xlabel(), axes.get_ylabel()
            ('Transmit power (dBm)', 'Channel NMSE (dB)')
        """
        from cellfree.reporting.plotting import plot  # matplotlib is slow to import

        return plot(
            self,
            x=x,
            y=y,
            receivers=receivers,
            where=where,
            along=along,
            curves=curves,
            against=against,
            log_x=log_x,
            log_y=log_y,
            ax=ax,
        )

    def differences_against(self, label: str) -> list[Difference]:
        """Return the paired differences of all other receivers from one, point by point.

        Args:
            label: That receiver's label, or its name if no other receiver has the same name.

        Returns:
            Records like those of `differences`, each with that receiver as `second`. So a negative
            difference means that `first` makes fewer errors.

        Raises:
            InputError: If no such receiver decides symbols, or there are no paired differences.

        Examples:
            >>> import cellfree
            >>> receivers = ["small-cell", "centralized-lmmse"]
            >>> results = cellfree.run({}, receivers=receivers, frames=20, engine="local")
            >>> (pair,) = results.differences_against("small-cell")
            >>> pair.first, pair.ser < 0
            ('centralized-lmmse', True)
        """
        pairs = differences.against(self.differences, differences.find_reference(self, label))
        return notebook.as_table(pairs, difference_cells)

    def crossover(self, margin: float = DEFAULT_MARGIN) -> list[Crossover]:
        """Find which side, centralized or decentralized, needs fewer bits at an equal error rate.

        Each side uses the cheapest of its receivers that reaches the target, or shares the frames
        between two. The manual's page "Should I centralize?" has the method.

        Args:
            margin: The target at each point is this multiple of the lowest error rate of any
                receiver that is not genie-aided. The rate is the SER, or with a code the BER.

        Returns:
            Two records for each `point`, whose `load` is "wire_bits" and "busiest_link_wire_bits".
            `winner` is "centralized", "decentralized", "undecided" or "too few errors". In the last
            case, the other attributes are None. `target` is the error rate. `centralized` and
            `decentralized` each have the `bits`, which are infinite if that side does not reach the
            target; the labels of the `receivers` that it uses; and `has_slack`, which says that
            even its cheapest receiver is better than the target. `factor` is the centralized bits
            divided by the decentralized bits, and `factor_interval` is its 95% interval.

        Raises:
            InputError: If the margin is below 1, or the results are not of one run with both sides
                and with no deadline.

        Examples:
            With the same detector on both sides, sums beat samples if the APs have many antennas:

            >>> import cellfree
            >>> scenario = {"users": {"power_dbm": -10}, "sweep": {"aps.antennas": [2, 8]}}
            >>> receivers = ["centralized-lmmse:codec=bfp9", "stripe-lmmse:codec=bfp9"]
            >>> results = cellfree.run(scenario, receivers=receivers, frames=32, engine="local")
            >>> [each.winner for each in results.crossover() if each.load == "wire_bits"]
            ['centralized', 'decentralized']
        """
        return notebook.as_table(crossovers(self, margin), crossover_words.table)

    def plot_crossover(self, margin: float = DEFAULT_MARGIN) -> "Figure":
        """Draw the result of `crossover` as maps, with a cell for each point of the sweep.

        Returns:
            The matplotlib figure, with a panel for all links and one for the busiest link.

        Raises:
            InputError: As `crossover` does.

        Examples:
            >>> import cellfree
            >>> scenario = {"users": {"power_dbm": -10}, "sweep": {"aps.antennas": [2, 8]}}
            >>> receivers = ["centralized-lmmse:codec=bfp9", "stripe-lmmse:codec=bfp9"]
            >>> results = cellfree.run(scenario, receivers=receivers, frames=32, engine="local")
            >>> results.plot_crossover(margin=1.5).get_suptitle()
            'Who needs fewer bits for 1.5 times the lowest SER?'
        """
        from cellfree.reporting.figures.crossover_map import factor_map  # matplotlib is slow

        return factor_map(crossovers(self, margin), crossover_words.title(self.rows, margin))

    def __str__(self) -> str:
        return as_text(self.rows)

    def _repr_html_(self) -> str:
        return notebook.rows_html(self.rows, self._note(), self.summary, self.warnings)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """Give IPython the table as its text too, in place of every field of every row."""
        printer.text(f"{self._note()}\n{self}".strip("\n"))

    def _note(self) -> str:
        if not self.rows:
            return _NO_FRAMES
        return "" if self.finished else _UNFINISHED


class Interrupted(KeyboardInterrupt):
    """The `KeyboardInterrupt` that `run` raises after Ctrl-C. It holds the results so far.

    Attributes:
        results: The results of all batches that had ended. If the run has a folder, they are saved
            there too, and `run(..., resume=True)` continues from them.
        last_results: On the class: the `results` of the latest interruption in this process, or
            None. After the stop button of a notebook, `cellfree.Interrupted.last_results` has them.

    Examples:
        Keep what a long run has found, even if you stop it early.

        >>> import cellfree
        >>> try:
        ...     results = cellfree.run({}, receivers="small-cell", frames=10, engine="local")
        ... except cellfree.Interrupted as interruption:
        ...     results = interruption.results
        >>> results.finished  # it would be False after Ctrl-C
        True
    """

    last_results: ClassVar[Results | None] = None

    def __init__(self, results: Results) -> None:
        super().__init__()
        self.results = Interrupted.last_results = results

    def _render_traceback_(self) -> list[str]:
        """Return the lines that IPython shows in place of a traceback. The cell still fails."""
        lines = ["Interrupted before any frame had ended."]
        if self.results.rows:
            lines = [
                "Interrupted. The call has returned nothing, but the results so far are kept:",
                "    results = cellfree.Interrupted.last_results",
            ]
        if folder := self.results.folder:
            lines.append(f"To continue, repeat the call with out={str(folder)!r}, resume=True.")
        return lines


def write_report(
    results: RunRecord, folder: Path, against: str | None = None, cores: Cores | None = None
) -> None:
    """Write report.html and the figures into a folder. The other arguments are `report_files`'s."""
    if cores:
        cores.wind_down(preload="cellfree.reporting.report")
    from cellfree.reporting.report import report_files  # matplotlib is slow to import

    write_files(folder, report_files(results, against, cores))
