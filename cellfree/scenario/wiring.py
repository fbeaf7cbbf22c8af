"""Builds the network that a scenario's [fronthaul] table describes."""

import math
from collections.abc import Sequence
from pathlib import Path

from cellfree.arrays import Real
from cellfree.errors import InputError
from cellfree.fronthaul.network import Network
from cellfree.scenario import limits
from cellfree.scenario.links import Namings, read_links
from cellfree.scenario.schema import Fronthaul
from cellfree.scenario.validation import shown
from topologies import graphs, routes
from topologies.tree import Link


def wire(fronthaul: Fronthaul, sites: Real, namings: Namings) -> Network:
    """The network of a topology, or of a file of links."""
    place, remedy = "fronthaul", "add a link"
    if fronthaul.file:
        place, links = fronthaul.file, read_links(Path(fronthaul.file), len(sites), namings)
    elif fronthaul.topology == "range":
        enough = math.floor(graphs.connecting_range(sites) + 1)
        if fronthaul.range_m is None:
            raise InputError(
                f'fronthaul: topology "range" needs range_m; {enough} would connect all'
            )
        links, remedy = graphs.within(sites, fronthaul.range_m), f"raise range_m to {enough}"
    elif fronthaul.topology == "star":
        links = graphs.star(sites, _cpu_site(fronthaul, len(sites), namings))
    else:
        links = getattr(graphs, fronthaul.topology)(sites)
    return connect(fronthaul, sites, namings, links, place, remedy)


def connect(
    fronthaul: Fronthaul,
    sites: Real,
    namings: Namings,
    links: Sequence[Link],
    place: str,
    remedy: str = "add a link",
) -> Network:
    """The network of these links, if they connect all APs."""
    if len(links) > limits.LINKS:
        raise InputError(f"{place}: that makes {len(links):,} links; the limit is {limits.LINKS:,}")
    links = graphs.ordered(links)
    if cut_off := routes.stranded(len(sites), links):
        who = f"AP {cut_off[0]} has" if len(cut_off) == 1 else f"APs {_listed(cut_off)} have"
        cause = f"the graph is not connected: {who} no path to the others"
        raise InputError(f"{place}: {cause}; {remedy}")
    centre, diameter = routes.centre_and_diameter(sites, links)
    chosen = _cpu_site(fronthaul, len(sites), namings)
    tree = routes.spanning_tree(len(sites), links, centre if chosen is None else chosen)
    return Network(tuple(links), tree, diameter)


def _listed(aps: list[int]) -> str:
    if len(aps) > 6:
        return f"{', '.join(map(str, aps[:5]))} and {len(aps) - 5} more"
    return f"{', '.join(map(str, aps[:-1]))} and {aps[-1]}"


def _cpu_site(fronthaul: Fronthaul, aps: int, namings: Namings) -> int | None:
    given = fronthaul.cpu_at
    if given is None or (isinstance(given, int) and 0 <= given < aps):
        return given
    for naming in namings:
        if naming.count(str(given)) == 1:
            return naming.index(str(given))
    choices = f"a number from 0 to {aps - 1}" + (", or one site's name" if namings else "")
    raise InputError(f"fronthaul.cpu_at must be {choices}, not {shown(given)}")
