"""Describes a deployment as the results store it, and as the report draws it."""

import numpy as np

from cellfree.phy.air import Air
from cellfree.results.records import ClusterMap, SiteMap
from cellfree.scenario.build.deployment import Deployment
from cellfree.scenario.drops import first_clusters
from cellfree.scenario.readers.path_arrays import PathRecording
from topologies.area import Area


def site_map(deployment: Deployment) -> SiteMap:
    """Return the map of a deployment, without the points of the sweep that have it."""
    layout = deployment.site_layout
    network = deployment.network
    user_positions, recording = deployment.air.user_positions, deployment.air.recording
    traced_users = recording.users_m if isinstance(recording, PathRecording) else None
    if traced_users is not None and layout.from_file is None:  # else the origins may differ
        user_positions = traced_users
    return SiteMap(
        points=[],
        sites=layout.sites.round(3).tolist(),
        names=list(layout.name_columns[0]) if layout.name_columns else [],
        area=layout.area.corners.round(3).tolist(),
        users=[] if isinstance(user_positions, Area) else user_positions.round(3).tolist(),
        links=list(network.links),
        cpu_at=network.tree.root,
        down_aps=sorted(network.down_aps),
        down_links=[link for link, model in network.models.items() if model.down],
        clusters=_cluster_map(deployment.air),
    )


def _cluster_map(air: Air) -> ClusterMap | None:
    if air.uplink.clustering == "all":
        return None
    clusters = first_clusters(air)
    return ClusterMap(
        users=[] if clusters.positions_m is None else clusters.positions_m.round(3).tolist(),
        pilots=clusters.pilots.tolist(),
        masters=clusters.masters.tolist(),
        serving=[np.flatnonzero(serves).tolist() for serves in clusters.serves.T],
        wraps_around=air.propagation is not None and air.propagation.period_m is not None,
    )
