"""The checks of the contract. variations.py runs the scenarios that they ask for."""

import inspect
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from cellfree import api
from cellfree.receiver.inheritance import is_written_for_programs
from cellfree.receiver.registry import Choice
from cellfree.results.records import Row
from cellfree.scenario.loading import Source
from cellfree.testing.variations import (
    Variation,
    default_scenario,
    entry_of,
    print_skipped,
    require,
)


def check_it_beats_guessing(receiver: Choice, scenario: Source | None = None) -> None:
    """Check that at high power the receiver estimates something, and far better than by chance.

    At 20 dBm, the SER must be below 0.4 and the NMSE below -3 dB, and with an LDPC code the BER
    must be below 0.35 too. This is the only check that logs the scenario's warnings, since the
    variations in the other checks are extreme on purpose.

    Examples:
        >>> from cellfree import Receiver, testing
        >>> class Idle(Receiver):
        ...     async def run(self, node):
        ...         return None
        >>> testing.check_it_beats_guessing(Idle)
        Traceback (most recent call last):
        AssertionError: the receiver estimates neither symbols nor channels
    """
    changes = {"users.power_dbm": 20}
    coded = Variation(receiver, scenario, changes | {"frame.code": "ldpc"})
    plain = Variation(receiver, scenario, changes)
    api.log_warnings(plain.plan.warnings)
    for row in [*plain.run(), *coded.run()]:
        require(
            row.ser is not None or row.nmse_db is not None,
            "the receiver estimates neither symbols nor channels",
        )
        require((row.ser or 0) < 0.4, f"the SER is {row.ser} at 20 dBm; is LLR = ln P(0)/P(1)?")
        require(row.nmse_db is None or row.nmse_db < -3, f"the NMSE is {row.nmse_db} dB at 20 dBm")
        require((row.ber or 0) < 0.35, f"the BER is {row.ber} at 20 dBm")


def check_it_repeats_itself(receiver: Choice, scenario: Source | None = None) -> None:
    """Check that two runs with the same seed give the same results.

    A receiver fails if it keeps state between runs, or draws random numbers without a seed.

    Examples:
        >>> from cellfree import testing
        >>> testing.check_it_repeats_itself("small-cell")
    """
    variation = Variation(receiver, scenario, {"users.power_dbm": -5})
    _require_same_rows(variation.run(), variation.run(), "a second run")


def check_frames_are_independent(receiver: Choice, scenario: Source | None = None) -> None:
    """Check that the result for a frame does not depend on the other frames in its batch.

    A receiver fails if it averages over the first axis of its arrays, which is the frames.

    Examples:
        >>> from cellfree import testing
        >>> testing.check_frames_are_independent("small-cell")
    """
    changes: dict[str, object] = {"users.power_dbm": -5}
    if _has_links(receiver, scenario):
        changes |= {"fronthaul.rate_mbps": 100, "fronthaul.loss": [0, 0.2]}
    variation = Variation(receiver, scenario, changes)
    _require_same_rows(variation.run(), variation.run(batch_frames=7), "batches of 7 frames")


def check_it_serves_any_size(receiver: Choice, scenario: Source | None = None) -> None:
    """Check that the receiver returns the right shapes for other sizes and models.

    The variations have one AP with one antenna, shared pilots on a ring, 16-QAM, spatial
    correlation, a channel code with coarse ADCs and interference, and channel aging. A receiver
    must refuse in `advise` any of these that it cannot handle, or the run raises `RunError`. One
    that allows for clusters or for a power rule is also run with them, on shared pilots.

    Examples:
        >>> from cellfree import testing
        >>> testing.check_it_serves_any_size("small-cell")
    """
    variations: list[dict[str, object]] = [
        {"aps.count": 1, "aps.antennas": 1, "users.count": 1, "frame.pilots": 1, "frame.data": 1},
        {"aps.count": 5, "users.count": 4, "frame.pilots": 2, "fronthaul.topology": "ring"},
        {"frame.modulation": "16qam"},
        {"channel.model": "local-scattering"},
        {"frame.code": "ldpc", "aps.adc_bits": 3, "channel.cross_gain": 0.1},
        {"channel.doppler": 0.01, "channel.correlation": 0.5},
    ]
    for changes in variations + _user_centric_changes(receiver):
        Variation(receiver, scenario, changes).run()


def check_it_stays_finite(receiver: Choice, scenario: Source | None = None) -> None:
    """Check that the receiver does not diverge at extreme powers, or where gains are 0.

    The users send at -60 dBm and at 50 dBm. In a third variation, one user reaches no AP and, if
    there are several APs, one of them hears no user. The NMSE must be below 100 dB.

    Examples:
        >>> from cellfree import testing
        >>> testing.check_it_stays_finite("small-cell")
    """
    gain = 1e-9 * np.array([[1, 1, 0], [0, 1, 0], [1, 0, 0], [0, 0, 0]])  # [APs, users]
    if not _has_links(receiver, scenario):
        gain = gain[:1]
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "gains.npz")
        np.savez(file, gain=gain)
        rows = Variation(receiver, scenario, {"channel.file": file}).run()
    rows += Variation(receiver, scenario, {"users.power_dbm": [-60, 50]}).run()
    for row in rows:
        variation = row.point or "gains of 0"
        require((row.nmse_db or 0) < 100, f"the NMSE is {row.nmse_db} dB with {variation}")


def check_it_ends_when_messages_are_lost(receiver: Choice, scenario: Source | None = None) -> None:
    """Check that the receiver ends without diverging if all messages are lost or an AP is down.

    Examples:
        >>> from cellfree import testing
        >>> testing.check_it_ends_when_messages_are_lost("lsfd")
    """
    if not _has_links(receiver, scenario):
        print_skipped(receiver, "fronthaul.loss=1", "the scenario has one AP, and so no links")
        return
    for changes in ({"fronthaul.loss": 1}, {"fronthaul.down_aps": 3}):
        Variation(receiver, scenario, changes).run()


def check_it_states_its_traffic(receiver: Choice, scenario: Source | None = None) -> None:
    """Check that the receiver's `traffic` method, if it has one, gives the bits really sent.

    Examples:
        >>> from cellfree import Receiver, testing
        >>> class Silent(Receiver):
        ...     async def run(self, node):
        ...         return None
        ...     def traffic(self, setting):
        ...         return 64
        >>> testing.check_it_states_its_traffic(Silent)
        Traceback (most recent call last):
        AssertionError: the receiver states 64 bits per frame, but sends 0
    """
    changes: dict[str, object] = {"channel.model": "local-scattering"}
    changes["fronthaul.statistics_every"] = 1  # `traffic` counts the statistics in every frame
    if _has_links(receiver, scenario):
        changes["fronthaul.topology"] = ["mesh", "chain"]
        changes["fronthaul.deliver_to"] = "decider"  # a receiver states only its own messages
    variation = Variation(receiver, scenario, changes)
    for row, job in zip(variation.run(), variation.plan.jobs, strict=True):
        stated = job.receivers[0].traffic(job.setting)
        require(
            stated in (None, row.fronthaul_bits),
            f"the receiver states {stated} bits per frame, but sends {row.fronthaul_bits}",
        )


def check_both_engines_agree(receiver: Choice, scenario: Source | None = None) -> None:
    """Check that the receiver gives the same results on the Ray engine as on the local engine.

    On Ray each node is a process of its own. So a receiver fails if its nodes share anything but
    messages, such as a global variable, or if it cannot be pickled. This check starts a private
    Ray, which takes several seconds.

    Args:
        receiver: A text such as `"name:option=value"`, a receiver object, or a receiver class.
        scenario: A small scenario that the receiver accepts. By default, a built-in one.

    Raises:
        AssertionError: If a field of the results differs between the engines.

    Examples:
        This is the only check that needs Ray, so it is not among the `CHECKS`:

        >>> from cellfree.testing import CHECKS, check_both_engines_agree
        >>> check_both_engines_agree in CHECKS
        False
        >>> check_both_engines_agree("lsfd:codec=bfp6")  # doctest: +SKIP
    """
    variation = Variation(receiver, scenario, {"users.power_dbm": -5})
    _require_same_rows(variation.run(), variation.run(engine="ray"), "the ray engine")


CHECKS = (
    check_it_beats_guessing,
    check_it_repeats_itself,
    check_frames_are_independent,
    check_it_serves_any_size,
    check_it_stays_finite,
    check_it_ends_when_messages_are_lost,
    check_it_states_its_traffic,
)
"""The checks that need no Ray. Each is called as `check(receiver, scenario=None)`.

Pass them to `pytest.mark.parametrize` to get one test per check.

Examples:
    >>> from cellfree.testing import CHECKS
    >>> for check in CHECKS[:2]:
    ...     check("small-cell")
    ...     print(check.__name__, "passed")
    check_it_beats_guessing passed
    check_it_repeats_itself passed
"""


def check_receiver(receiver: Choice, scenario: Source | None = None, *, ray: bool = True) -> None:
    """Run all checks of the contract on a receiver, and stop at the first that fails.

    Args:
        receiver: A text such as `"name:option=value"`, a receiver object, or a receiver class.
        scenario: A small scenario that the receiver accepts, in any form that `cellfree.run`
            takes. By default it is the first of these that the receiver accepts: four APs, one AP
            with eight antennas, that AP with OFDM, and then each of these with a code.
        ray: Whether to run `check_both_engines_agree` too, which starts a private Ray.

    Raises:
        AssertionError: If the receiver breaks the contract. A note names the check that failed.
        InputError: If the receiver refuses the scenario itself.
        RunError: If the receiver raises an exception, or returns arrays of the wrong shape.

    Examples:
        A receiver that keeps the contract raises nothing. One that estimates every channel as 0 is
        no better than guessing:

        >>> import numpy as np
        >>> import cellfree
        >>> from cellfree.testing import check_receiver
        >>> check_receiver("small-cell", ray=False)
        >>> class Zeros(cellfree.Receiver):
        ...     async def run(self, node):
        ...         frames, users = node.observation.gain.shape
        ...         shape = (frames, node.setting.antennas, users)
        ...         return cellfree.Estimate(channel=np.zeros(shape, complex))
        >>> try:
        ...     check_receiver(Zeros, ray=False)
        ... except AssertionError as error:
        ...     print(error)
        the NMSE is 0.0 dB at 20 dBm
    """
    scenario = scenario or default_scenario(receiver)
    run_checks((*CHECKS, check_both_engines_agree) if ray else CHECKS, receiver, scenario)


def run_checks(
    checks: Sequence[Callable[[Choice, Source], None]], receiver: Choice, scenario: Source
) -> None:
    """Run some checks, and add a note to an error that says which check it came from."""
    for check in checks:
        try:
            check(receiver, scenario)
        except Exception as error:
            summary, _, _ = (inspect.getdoc(check) or "").partition("\n")
            error.add_note(f"{check.__name__}: {summary}")
            raise


def _user_centric_changes(receiver: Choice) -> list[dict[str, object]]:
    """Return a variation for clusters and for each kind of power rule that the receiver claims."""
    chosen = entry_of(receiver).receiver
    claimed: list[dict[str, object]] = []
    shared: dict[str, object] = {"frame.pilots": 2}
    if "clustering" in chosen.allows_for():
        shared |= {"aps.clustering": "dcc"}
        claimed.append(shared)
    if chosen.direction == "uplink" and "power-rule" in chosen.allows_for():
        claimed.append(shared | {"users.power_rule": "fractional"})
        if is_written_for_programs(chosen, "sinr_terms"):
            claimed.append(shared | {"users.power_rule": "max-min"})
    return claimed


def _has_links(receiver: Choice, scenario: Source | None) -> bool:
    return any(job.setting.network.links for job in Variation(receiver, scenario, {}).plan.jobs)


def _require_same_rows(expected: Sequence[Row], found: Sequence[Row], variation: str) -> None:
    """Require equal rows. The NMSE may differ by rounding, as it is summed batch by batch."""
    for expected_row, found_row in zip(expected, found, strict=True):
        # A message's envelope is shared by the frames of a batch, so its size per frame may vary.
        for name, value in expected_row.model_dump(exclude={"envelope_bits"}).items():
            other = getattr(found_row, name)
            if name.startswith("nmse_db") and value is not None and np.allclose(value, other):
                continue
            require(value == other, f"{name} is {value}, but {other} with {variation}")
