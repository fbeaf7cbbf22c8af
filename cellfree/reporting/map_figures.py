"""Lists the report's maps, with their titles, captions and tables. `report` places them."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial

from cellfree.reporting import pages, tables
from cellfree.reporting.figures import maps
from cellfree.reporting.figures.clusters import cluster_map
from cellfree.reporting.planned import PlannedFigure
from cellfree.results.records import ClusterMap, Row, RunRecord, SiteMap

_MAX_MAPS = 6
_MAX_LINKS_IN_TABLE = 2000


def notes(results: RunRecord) -> list[str]:
    """Return a sentence on the deployments that have no map, if there are any."""
    if len(results.maps) <= _MAX_MAPS:
        return []
    return [f"Only the first {_MAX_MAPS} of {len(results.maps)} deployments have a map."]


def cluster_figures(results: RunRecord) -> Iterator[PlannedFigure]:
    """Plan a map of who serves whom, for each deployment that has clusters."""
    for number, site_map in enumerate(results.maps[:_MAX_MAPS], 1):
        if not (clusters := site_map.clusters):
            continue
        point = site_map.points[0]
        load = Counter(ap for serving in clusters.serving for ap in serving)
        sizes = [len(serving) for serving in clusters.serving]
        caption = (
            f"The clusters of the first frame{f' at {tables.describe_point(point)}' * bool(point)}."
            f" A user is served by {min(sizes)} to {max(sizes)} of the {len(site_map.sites)} APs,"
            f" and an AP serves at most {max(load.values(), default=0)} of the {len(sizes)} users."
            " A user's master is the AP at which it has its largest gain."
        )
        if clusters.users and clusters.wraps_around:
            caption += " A line that leaves the area at one edge comes back at the opposite one."
        yield PlannedFigure(
            name="clusters" if number == 1 else f"clusters-{number}",
            title="Who serves whom",
            caption=caption,
            draw=partial(cluster_map, site_map),
            table=_cluster_table(clusters),
        )


def _cluster_table(clusters: ClusterMap) -> pages.FigureTable:
    table = [["User", "Pilot", "Master AP", "Serving APs"]]
    for user, serving in enumerate(clusters.serving):
        numbers = user, clusters.pilots[user], clusters.masters[user]
        table.append([*map(str, numbers), ", ".join(map(str, serving))])
    return pages.FigureTable("Each user's pilot and APs", table)


def load_figures(results: RunRecord) -> Iterator[PlannedFigure]:
    """Plan a map of each deployment, with the loads at the middle one of its sweep points."""
    shown = []
    for site_map in results.maps[:_MAX_MAPS]:
        point = site_map.points[len(site_map.points) // 2]
        shown.append((site_map, point, [row for row in results.rows if row.point == point]))
    groups = [maps.group_by_traffic(rows) for _, _, rows in shown]
    drawn = [group[0] for each in groups for group in each[: maps.MAX_PANELS]]
    scale = maps.load_scale(drawn)
    for number, (site_map, point, rows) in enumerate(shown, 1):
        caption = "The map is to scale. Dotted links carry nothing."
        if groups[number - 1]:
            caption += " The loads are payload, without packet headers."
        if len(drawn) > 1:
            caption += " All load maps on this page share one colour scale."
        if left_out := [
            row.label for each in groups[number - 1][maps.MAX_PANELS :] for row in each
        ]:
            caption += f" These receivers have no panel: {'; '.join(left_out)}."
        link_table = _link_table(site_map, rows)
        if groups[number - 1] and not link_table:
            caption += " The links are too many for a table; results.json has their loads."
        if site_map.down_links or site_map.down_aps:
            caption += " Crosses mark the links and APs that are out of service."
        if point:
            caption += f" The loads are those at {tables.describe_point(point)}."
        yield PlannedFigure(
            name="map" if number == 1 else f"map-{number}",
            title="Deployment and link load",
            caption=caption,
            draw=partial(maps.load_map, site_map, rows, scale),
            table=link_table,
        )


def _link_table(site_map: SiteMap, rows: Sequence[Row]) -> pages.FigureTable | None:
    """Return a header and the bits per frame of each directed link, or None if there are too many.

    Receivers with equal loads share a column. The result is None too if no link carries anything.
    """
    groups = maps.group_by_traffic(rows)
    loads_by_group = [
        {(sender, recipient): bits for sender, recipient, bits in group[0].link_bits}
        for group in groups
    ]
    links = sorted({link for loads in loads_by_group for link in loads})
    if not 0 < len(links) <= _MAX_LINKS_IN_TABLE:
        return None
    names = site_map.names or [""] * len(site_map.sites)
    ap_labels = [f"{ap} ({name})" if name else str(ap) for ap, name in enumerate(names)]
    table = [["From AP", "To AP", *(", ".join(row.label for row in group) for group in groups)]]
    for sender, recipient in links:
        cells = [f"{loads.get((sender, recipient), 0):,.0f}" for loads in loads_by_group]
        table.append([ap_labels[sender], ap_labels[recipient], *cells])
    return pages.FigureTable("Payload bits per frame on each directed link", table)
