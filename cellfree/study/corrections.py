"""The results that have been corrected since version 0.1, whose stored runs must not be continued.

A run notices a changed receiver by its fingerprints, with no entry here. This table is for the
folders of version 0.1, which have none, and for a correction that only rare frames would show.
"""

from collections.abc import Callable
from typing import NamedTuple

from cellfree.errors import InputError
from cellfree.metrics.row import Row
from cellfree.phy.air import Air
from cellfree.receiver.base import Scheme
from cellfree.receiver.registry import lineage
from cellfree.receiver.setting import Setting
from cellfree.results.records import RunRecord
from cellfree.study.plan import Plan


class Case(NamedTuple):
    """One receiver at one point of a stored run.

    Attributes:
        receiver: The receiver, with its options.
        names: The registered names of its class and of the classes that it derives from.
        setting: The point's sizes, models and network.
        row: The stored results.
        air: The model that draws the point's frames.
    """

    receiver: Scheme
    names: set[str]
    setting: Setting
    row: Row
    air: Air


def _is_impaired(setting: Setting) -> bool:
    return setting.fading.slot_correlation != 1 or bool(setting.interference or setting.quantizer)


def _sends_over_faulty_links(case: Case) -> bool:
    links = case.setting.network.models.values()
    return bool(case.row.fronthaul_bits) and any(link.loss or link.down for link in links)


def _has_own_heights_or_powers(case: Case) -> bool:
    propagation = case.air.propagation
    heights = [propagation.site_heights_m, propagation.user_heights_m] if propagation else []
    return any(each is not None for each in [*heights, case.air.power_offsets_db])


def _has_jitter_bursts_or_speeds(case: Case) -> bool:
    """Files could hold them before keys could, and their columns were then left unread."""
    network = case.setting.network
    links = network.models.values()
    return bool(network.gflops) or any(link.jitter_us or link.loss_burst for link in links)


CORRECTIONS: list[tuple[str, Callable[[Case], bool]]] = [
    ("its algorithm", lambda case: not case.names.isdisjoint({"gram-ep", "lean-ep", "vl-ep"})),
    (
        "its treatment of aging, interference and ADCs",
        lambda case: "genie-mmse" in case.names and _is_impaired(case.setting),
    ),
    ("its codec float16", lambda case: "float16" in dict(case.receiver).values()),
    ("the count of its latency and bits on links that are lossy or down", _sends_over_faulty_links),
    ("the use of the files' heights and powers", _has_own_heights_or_powers),
    ("the use of the files' jitter, bursts and speeds", _has_jitter_bursts_or_speeds),
]
"""What was corrected, and the cases that it changes.

Add a new entry at the end, and never remove one: a run stores how many entries its version had.
"""


def check_corrections(plan: Plan, earlier: RunRecord) -> None:
    """Raise `InputError` if a stored run has results that a later version has corrected.

    Args:
        plan: The study that is to continue the run. It has the same points and receivers.
        earlier: The stored run.
    """
    corrections = CORRECTIONS[earlier.corrections :]
    receivers = len(plan.entries)
    causes: dict[str, str] = {}
    for index, entry in enumerate(plan.entries if corrections else []):
        names = lineage(entry.receiver)
        for stage, row in zip(plan.stages, earlier.rows[index::receivers], strict=False):
            receiver = stage.entries[index].receiver
            case = Case(receiver, names, stage.job.setting, row, stage.deployment.air)
            for what, changes in corrections:
                if changes(case):
                    causes.setdefault(entry.label, what)
    if causes:
        raise InputError(
            "; ".join(
                f"{label} has changed since the run began: {what} has been corrected"
                for label, what in causes.items()
            )
        )
