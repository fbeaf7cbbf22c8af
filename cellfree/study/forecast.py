"""What a study will take, worked out without running it."""

from typing import Any

from cellfree.engine import sizing
from cellfree.engine.launch import Launch
from cellfree.study.plan import Plan


def forecast(plan: Plan, launch: Launch) -> list[dict[str, Any]]:
    """For each point: its sizes, actors, memory and network, and each receiver's bits a frame."""
    points = []
    for stage in plan.stages:
        job, network = stage.job, stage.job.setting.network
        actors = launch.actors(job)
        traffic = {entry.label: entry.receiver.traffic(job.setting) for entry in plan.entries}
        points.append(
            {
                "point": stage.point.values,
                "frames": stage.point.scenario.frames,
                "aps": network.aps,
                "antennas": job.setting.antennas,
                "users": job.setting.users,
                "links": len(network.links),
                "hops_across": network.diameter,
                "cpu_at": network.tree.root,
                "actors": actors,
                "memory_bytes": sizing.needed_bytes(job, actors, launch.replicas),
                "fronthaul_bits": traffic,
            }
        )
    return points
