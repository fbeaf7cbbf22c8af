"""Builds the network that a scenario's [fronthaul] table describes."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from scipy.spatial.distance import pdist

from cellfree.arrays import Real
from cellfree.errors import InputError
from cellfree.fronthaul.link_model import IDEAL, LinkModel
from cellfree.fronthaul.network import Network
from cellfree.scenario import limits
from cellfree.scenario.readers.links import Namings, read_links
from cellfree.scenario.schema import Fronthaul, Site
from cellfree.scenario.validation import shown
from topologies import graphs, routes
from topologies.tree import Link


def wire(fronthaul: Fronthaul, sites: Real, namings: Namings) -> Network:
    """The network of a topology, or of a file of links."""
    place, remedy = "fronthaul", "add a link"
    if fronthaul.file:
        listed = read_links(Path(fronthaul.file), len(sites), namings)
        return connect(fronthaul, sites, namings, listed, fronthaul.file)
    if fronthaul.topology in ("mesh", "range"):
        reach = math.inf if fronthaul.topology == "mesh" else fronthaul.range_m or 0
        _check_count(int((pdist(sites) <= reach).sum()), place)
    if fronthaul.topology == "range":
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
    return connect(fronthaul, sites, namings, dict.fromkeys(links), place, remedy)


def connect(
    fronthaul: Fronthaul,
    sites: Real,
    namings: Namings,
    listed: Mapping[Link, Mapping[str, Any] | None],
    place: str,
    remedy: str = "add a link",
) -> Network:
    """The network of these links, each with any properties of its own, if they connect all APs."""
    _check_count(len(listed), place)
    aps, links = len(sites), graphs.ordered(listed)
    if cut_off := routes.stranded(aps, links):
        cause = f"the graph is not connected: {_who(cut_off)} no path to the others"
        raise InputError(f"{place}: {cause}; {remedy}")

    down_aps = frozenset(
        site_number(ap, aps, namings, "fronthaul.down_aps") for ap in fronthaul.down_aps
    )
    down_links = {link for link in links if down_aps & set(link)}
    for ends in fronthaul.down_links:
        a, b = sorted(site_number(end, aps, namings, "fronthaul.down_links") for end in ends)
        if (a, b) not in links:
            raise InputError(f"fronthaul.down_links: there is no link between APs {a} and {b}")
        down_links.add((a, b))
    usual = LinkModel(fronthaul.rate_mbps or math.inf, fronthaul.delay_us, fronthaul.loss)
    models = {link: dataclasses.replace(usual, **listed.get(link) or {}) for link in links}
    models |= dict.fromkeys(down_links, LinkModel(down=True))

    centre, diameter = routes.centre_and_diameter(sites, links, down_aps)
    chosen = _cpu_site(fronthaul, aps, namings)
    root = centre if chosen is None else chosen
    if root in down_aps:
        raise InputError(f"fronthaul.down_aps: the CPU's site, AP {root}, cannot be down")
    tree = routes.spanning_tree(aps, links, root, {link for link in links if models[link].down})
    imperfect = {link: model for link, model in models.items() if model != IDEAL}
    return Network(tuple(links), tree, diameter, imperfect, down_aps)


def _check_count(links: int, place: str) -> None:
    if links > limits.LINKS:
        raise InputError(f"{place}: that makes {links:,} links; the limit is {limits.LINKS:,}")


def network_doubts(network: Network) -> Iterator[str]:
    """Say so when what is down cuts off APs that are not."""
    tree, cut_off = network.tree, set[int]()
    for ap in tree.depth_first():
        parent = tree.parents[ap]
        if parent is not None and (parent in cut_off or network.model(ap, parent).down):
            cut_off.add(ap)
    if live := sorted(cut_off - network.down_aps):
        yield f"with what is down, {_who(live)} no path to the CPU's site"


def _who(aps: list[int]) -> str:
    return f"AP {aps[0]} has" if len(aps) == 1 else f"APs {_listed(aps)} have"


def _listed(aps: list[int]) -> str:
    if len(aps) > 6:
        return f"{', '.join(map(str, aps[:5]))} and {len(aps) - 5} more"
    return f"{', '.join(map(str, aps[:-1]))} and {aps[-1]}"


def _cpu_site(fronthaul: Fronthaul, aps: int, namings: Namings) -> int | None:
    return (
        None
        if fronthaul.cpu_at is None
        else site_number(fronthaul.cpu_at, aps, namings, "fronthaul.cpu_at")
    )


def site_number(given: Site, aps: int, namings: Namings, key: str) -> int:
    """That of an AP which the scenario's `key` names."""
    if isinstance(given, int) and 0 <= given < aps:
        return given
    for naming in namings:
        if naming.count(str(given)) == 1:
            return naming.index(str(given))
    choices = f"a number from 0 to {aps - 1}" + (", or one site's name" if namings else "")
    raise InputError(f"{key}: an AP must be {choices}, not {shown(given)}")
