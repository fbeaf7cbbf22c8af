"""What a study says of its downlink before it runs."""

from collections.abc import Iterator, Sequence

from cellfree.engine.precoding import statements_hold
from cellfree.engine.worker import Job


def downlink_warnings(jobs: Sequence[Job]) -> Iterator[str]:
    """Warn of the keys that a user may take to act on the downlink, although they do not."""
    for job in jobs:
        setting = job.setting
        if setting.downlink is None:
            continue
        if setting.interference:
            yield "other cells disturb only the uplink's pilots; in the downlink, users hear none"
        if not statements_hold(setting):
            yield (
                "no formula gives the users' mean channel in this downlink, so it is measured on "
                "repeats of each frame; the precoders then take about "
                f"{max(getattr(each, 'repeats', 0) for each in job.receivers)} times as long"
            )
        if all(each.direction == "downlink" for each in job.receivers):
            if setting.power_rule:
                yield "users.power_rule is ignored, because only the uplink has it"
            if setting.network.deliver_to != "decider":
                yield "fronthaul.deliver_to is ignored, because in the downlink the users decide"
