"""Works out what a study will need, without running it. `cellfree.plan` returns this."""

import math
from typing import Any

from cellfree.engine import sizing
from cellfree.engine.delivery.courier import needs_delivery
from cellfree.engine.launch import Launch
from cellfree.fronthaul.packets import Packets
from cellfree.study.plan import Plan
from cellfree.study.summary import span_m


def forecast(plan: Plan, launch: Launch) -> list[dict[str, Any]]:
    """Return each point's sizes, network, actors, memory and traffic; see `cellfree.plan`."""
    points = []
    for stage, snr in zip(plan.stages, plan.snrs, strict=True):
        setting = stage.job.setting
        actors = launch.actors(stage.job)
        traffic = {entry.label: entry.receiver.traffic(setting) for entry in stage.entries}
        has_snr = snr is not None and math.isfinite(snr.best_db)
        if needs_delivery(setting):  # only a run shows which nodes decide
            traffic |= {entry.label: None for entry in stage.entries if entry.kind == "receiver"}
        points.append(
            {
                "point": stage.point.values,
                "frames": stage.point.scenario.frames,
                "aps": setting.network.aps,
                "antennas": setting.antennas,
                "users": setting.users,
                "links": len(setting.network.links),
                "hops_across": setting.network.diameter,
                "cpu_at": setting.network.tree.root,
                "actors": actors,
                "memory_bytes": sizing.needed_bytes(stage.job, actors, launch.copies),
                "fronthaul_bits": _as_charged(traffic, setting.network.packets),
                "span_m": span_m(stage.deployment),
                "median_snr_db": round(snr.best_db, 1) if snr and has_snr else None,
                "summary": plan.summary,
            }
        )
    return points


def _as_charged(traffic: dict[str, int | None], packets: Packets) -> dict[str, int | None]:
    """Leave out the figures that statistics_every may lower: no receiver states by how much."""
    if packets.statistics_every == 1:
        return traffic
    return {label: 0 if bits == 0 else None for label, bits in traffic.items()}
