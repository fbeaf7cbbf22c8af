"""The contract that every receiver should keep, as checks that you can run on your own.

All built-in receivers pass these checks. `check_receiver` runs them all. Each check takes a
receiver and, optionally, a scenario, in the forms that `cellfree.run` accepts, and raises
`AssertionError` if the receiver breaks the contract.

Most checks vary the scenario, for example to 16-QAM or to lossy links. A variation that the
receiver refuses in its `advise` method is skipped.
"""

import contextlib
import dataclasses
import inspect
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cellfree import api
from cellfree.engine.launch import Launch
from cellfree.errors import InputError
from cellfree.receiver.registry import Choice
from cellfree.results.records import Row
from cellfree.scenario.loading import Source, fixed_frame_count
from cellfree.study.monte_carlo import Study
from cellfree.study.plan import Plan, plan_study

__all__ = ["CHECKS", "check_both_engines_agree", "check_receiver"]

_FOUR_APS = {
    "aps": {"count": 4, "spacing_m": 60.0},
    "users": {"count": 3},
    "frame": {"pilots": 3, "data": 6},
}
_ONE_AP = _FOUR_APS | {"aps": {"count": 1, "spacing_m": 60.0, "antennas": 8}}
_ONE_AP_OFDM = _ONE_AP | {"frame": {"subcarriers": 12, "symbols": 3}, "channel": {"taps": 3}}
_FRAMES = 20


def check_it_beats_guessing(receiver: Choice, scenario: Source | None = None) -> None:
    """Check that at high power the receiver estimates something, and far better than by chance.

    At 20 dBm, the SER must be below 0.4 and the NMSE below -3 dB. This is the only check that logs
    the scenario's warnings, since the variations in the other checks are extreme on purpose.

    Examples:
        >>> from cellfree import Receiver, testing
        >>> class Idle(Receiver):
        ...     async def run(self, node):
        ...         return None
        >>> testing.check_it_beats_guessing(Idle)
        Traceback (most recent call last):
        AssertionError: the receiver estimates neither symbols nor channels
    """
    results = api.run(
        scenario or _default_scenario(receiver),
        engine="local",
        frames=_FRAMES,
        receivers=[receiver],
        set={"users.power_dbm": 20},
    )
    for row in results.rows:
        _require(
            row.ser is not None or row.nmse_db is not None,
            "the receiver estimates neither symbols nor channels",
        )
        _require((row.ser or 0) < 0.4, f"the SER is {row.ser} at 20 dBm; is LLR = ln P(0)/P(1)?")
        _require(row.nmse_db is None or row.nmse_db < -3, f"the NMSE is {row.nmse_db} dB at 20 dBm")


def check_it_repeats_itself(receiver: Choice, scenario: Source | None = None) -> None:
    """Check that two runs with the same seed give the same results.

    A receiver fails if it keeps state between runs, or draws random numbers without a seed.

    Examples:
        >>> from cellfree import testing
        >>> testing.check_it_repeats_itself("small-cell")
    """
    changes = {"users.power_dbm": -5}
    first = _run_variation(receiver, scenario, changes)
    second = _run_variation(receiver, scenario, changes)
    _require_same_rows(first, second, "a second run")


def check_frames_are_independent(receiver: Choice, scenario: Source | None = None) -> None:
    """Check that the result for a frame does not depend on the other frames in its batch.

    A receiver fails if it averages over the first axis of its arrays, which is the frames.

    Examples:
        >>> from cellfree import testing
        >>> testing.check_frames_are_independent("small-cell")
    """
    changes = {"users.power_dbm": -5, "fronthaul.rate_mbps": 100, "fronthaul.loss": [0, 0.2]}
    usual = _run_variation(receiver, scenario, changes)
    in_small_batches = _run_variation(receiver, scenario, changes, batch_frames=7)
    _require_same_rows(usual, in_small_batches, "batches of 7 frames")


def check_it_serves_any_size(receiver: Choice, scenario: Source | None = None) -> None:
    """Check that the receiver returns the right shapes for other sizes and models.

    The variations have one AP with one antenna, shared pilots on a ring, 16-QAM, spatial
    correlation, a channel code with coarse ADCs and interference, and channel aging. A receiver
    must refuse in `advise` any of these that it cannot handle, or the run raises `RunError`.

    Examples:
        >>> from cellfree import testing
        >>> testing.check_it_serves_any_size("small-cell")
    """
    for changes in (
        {"aps.count": 1, "aps.antennas": 1, "users.count": 1, "frame.pilots": 1, "frame.data": 1},
        {"aps.count": 5, "users.count": 4, "frame.pilots": 2, "fronthaul.topology": "ring"},
        {"frame.modulation": "16qam"},
        {"channel.model": "local-scattering"},
        {"frame.code": "ldpc", "aps.adc_bits": 3, "channel.cross_gain": 0.1},
        {"channel.doppler": 0.01, "channel.correlation": 0.5},
    ):
        _run_variation(receiver, scenario, changes)


def check_it_stays_finite(receiver: Choice, scenario: Source | None = None) -> None:
    """Check that the receiver does not diverge at extreme powers, or where gains are 0.

    The users send at -60 dBm and at 50 dBm. In a third variation, one AP hears no user and one user
    reaches no AP. Fewer than half of the frames may diverge, and the NMSE must be below 100 dB.

    Examples:
        >>> from cellfree import testing
        >>> testing.check_it_stays_finite("small-cell")
    """
    gain = 1e-9 * np.array([[1, 0, 0], [0, 1, 0], [1, 1, 0], [0, 0, 0]])  # [APs, users]
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "gains.npz")
        np.savez(file, gain=gain)
        rows = _run_variation(receiver, scenario, {"channel.file": file})
    rows += _run_variation(receiver, scenario, {"users.power_dbm": [-60, 50]})
    for row in rows:
        variation = row.point or "gains of 0"
        _require(row.diverged_frames < row.frames / 2, f"most frames diverge with {variation}")
        _require((row.nmse_db or 0) < 100, f"the NMSE is {row.nmse_db} dB with {variation}")


def check_it_ends_when_messages_are_lost(receiver: Choice, scenario: Source | None = None) -> None:
    """Check that the receiver ends without diverging if all messages are lost or an AP is down.

    Examples:
        >>> from cellfree import testing
        >>> testing.check_it_ends_when_messages_are_lost("lsfd")
    """
    for changes in ({"fronthaul.loss": 1}, {"fronthaul.down_aps": 3}):
        for row in _run_variation(receiver, scenario, changes):
            _require(row.diverged_frames < row.frames / 2, f"most frames diverge with {changes}")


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
    changes = {"fronthaul.topology": ["mesh", "chain"], "channel.model": "local-scattering"}
    rows = _run_variation(receiver, scenario, changes)
    if not rows:
        return
    plan = _plan(receiver, scenario or _default_scenario(receiver), changes)
    for row, stage in zip(rows, plan.stages, strict=True):
        stated = stage.job.receivers[0].traffic(stage.job.setting)
        _require(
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
    changes = {"users.power_dbm": -5}
    local = _run_variation(receiver, scenario, changes)
    on_ray = _run_variation(receiver, scenario, changes, engine="ray")
    _require_same_rows(local, on_ray, "the ray engine")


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
            with eight antennas, and that AP with OFDM.
        ray: Whether to run `check_both_engines_agree` too, which starts a private Ray.

    Raises:
        AssertionError: If the receiver breaks the contract. A note names the check that failed.
        InputError: If the receiver refuses the scenario itself.
        RunError: If the receiver raises an exception, or returns arrays of the wrong shape.

    Examples:
        A receiver that keeps the contract passes silently. One that estimates every channel as 0
        is no better than guessing:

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
    checks = (*CHECKS, check_both_engines_agree) if ray else CHECKS
    for check in checks:
        try:
            check(receiver, scenario)
        except Exception as error:
            summary, _, _ = (inspect.getdoc(check) or "").partition("\n")
            error.add_note(f"{check.__name__}: {summary}")
            raise


def _default_scenario(receiver: Choice) -> Source:
    """Return the first of our small scenarios that the receiver accepts."""
    for scenario in (_FOUR_APS, _ONE_AP, _ONE_AP_OFDM):
        with contextlib.suppress(InputError):
            _plan(receiver, scenario, {})
            return scenario
    return _FOUR_APS  # running it will raise the receiver's reason for refusing


def _plan(
    receiver: Choice, scenario: Source, changes: Mapping[str, Any], engine: str = "local"
) -> Plan:
    """Plan a short study, or raise `InputError`. Unlike `cellfree.plan`, log no warnings."""
    plan = plan_study(scenario, {**changes, **fixed_frame_count(_FRAMES)}, [receiver])
    Launch(engine).check([stage.job for stage in plan.stages])
    return plan


def _run_variation(
    receiver: Choice,
    scenario: Source | None,
    changes: Mapping[str, Any],
    *,
    engine: str = "local",
    batch_frames: int | None = None,
) -> list[Row]:
    """Run the scenario with some changes, and return its rows, or none if it is refused."""
    scenario = scenario or _default_scenario(receiver)
    try:
        plan = _plan(receiver, scenario, changes, engine)
        stages = [
            dataclasses.replace(
                stage, job=dataclasses.replace(stage.job, batch_frames=batch_frames)
            )
            for stage in plan.stages
        ]
        study = Study(dataclasses.replace(plan, stages=stages))
        with Launch(engine).start([stage.job for stage in stages]) as running:
            study.run(running, lambda point, frames: None)
    except InputError:
        _plan(receiver, scenario, {})  # raises if the scenario is refused without the changes too
        return []
    return list(study.results()["rows"])


def _require(condition: bool, failure: str) -> None:
    """Raise `AssertionError` unless the condition holds, even under `python -O`."""
    if not condition:
        raise AssertionError(failure)


def _require_same_rows(expected: Sequence[Row], found: Sequence[Row], variation: str) -> None:
    """Require equal rows. The NMSE may differ by rounding, as it is summed batch by batch."""
    for expected_row, found_row in zip(expected, found, strict=True):
        # A message's envelope is shared by the frames of a batch, so its size per frame may vary.
        for name, value in expected_row.model_dump(exclude={"envelope_bits"}).items():
            other = getattr(found_row, name)
            if name.startswith("nmse_db") and value is not None and np.allclose(value, other):
                continue
            _require(value == other, f"{name} is {value}, but {other} with {variation}")
