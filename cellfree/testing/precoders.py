"""The contract of a precoder: that of a receiver, and two checks of its own."""

import numpy as np
from threadpoolctl import threadpool_limits

from cellfree.arrays import power
from cellfree.engine.users import measured_channel, stated_channel
from cellfree.engine.worker import Worker
from cellfree.receiver.precoder import Precoder
from cellfree.receiver.registry import Choice, choose
from cellfree.scenario.loading import Source
from cellfree.study.outcome import exceeds_power
from cellfree.testing.checks import CHECKS, check_both_engines_agree, run_checks
from cellfree.testing.variations import FRAMES, Variation, default_scenario, require


def check_precoder(precoder: Choice, scenario: Source | None = None, *, ray: bool = True) -> None:
    """Run all checks of the contract on a precoder, and stop at the first that fails.

    They are those of `check_receiver`, each of which also takes a precoder's class or object, and
    two more. No AP may clearly exceed its power limit. And an effective channel that the precoder
    states must be near the one that the emulator measures, with and without phase errors.

    Args:
        precoder: A text such as `"name:option=value"`, a precoder object, or a precoder class.
        scenario: A small scenario that the precoder accepts. By default, a built-in one.
        ray: Whether to run `check_both_engines_agree` too, which starts a private Ray.

    Raises:
        AssertionError: If the precoder breaks the contract. A note names the check that failed.
        InputError: If the precoder refuses the scenario itself.
        RunError: If the precoder raises an exception, or returns arrays of the wrong shape.

    Examples:
        >>> import numpy as np
        >>> import cellfree
        >>> from cellfree.testing import check_precoder
        >>> class Loud(cellfree.Precoder):
        ...     async def run(self, node):
        ...         symbols = await self.receive_symbols(node)
        ...         return np.ones((node.setting.antennas, 1)) * symbols[:, :1]
        >>> try:
        ...     check_precoder(Loud, ray=False)
        ... except AssertionError as error:
        ...     print(error)
        an AP sends 2 times its power limit
    """
    built = choose(precoder, "downlink").receiver
    checks = [_check_it_keeps_its_power, *CHECKS, _check_it_states_its_channel]
    if ray:
        checks.append(check_both_engines_agree)
    run_checks(checks, built, scenario or default_scenario(built))


def _check_it_keeps_its_power(precoder: Choice, scenario: Source) -> None:
    """Check that no AP's mean power clearly exceeds its limit, with weak or strong pilots."""
    for row in Variation(precoder, scenario, {"users.power_dbm": [-20, 20]}).run():
        require(not exceeds_power(row), f"an AP sends {row.ap_power:.3g} times its power limit")


def _check_it_states_its_channel(precoder: Choice, scenario: Source) -> None:
    """Check that an effective channel that the precoder states is near the measured one."""
    assert isinstance(precoder, Precoder)
    for stage in Variation(precoder, scenario, {"aps.phase_error_deg": [0, 60]}).plan.stages:
        job, air, frames = stage.job, stage.deployment.air, range(FRAMES)
        batch = air.batch(frames, *job.aps_needed_by(job.nodes))
        with threadpool_limits(1):
            (outcome,) = Worker(job, job.nodes).run(batch)
            if (stated := stated_channel(precoder, outcome, job, batch)) is None:
                continue
            measured = measured_channel(precoder, job, air, frames)
        # Both are noisy, so only the medians over all users and frames are judged.
        error = float(np.median(power(stated.mean - measured.mean) / measured.variance))
        ratio = float(np.median(stated.variance / measured.variance))
        at = f"at {stage.point.values}"
        require(error < 0.2, f"the stated mean channel is far from the measured one {at}")
        require(2 / 3 < ratio < 1.5, f"the stated variance is {ratio:.3g} times the measured {at}")
