import itertools

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from topologies import graphs, routes
from topologies.layouts import lay_out

GRID, _ = lay_out("grid", 16, 400 / 3, 0)
# On a coarse lattice, ties and sites at one spot are common.
site_lists = st.lists(st.tuples(st.integers(0, 9), st.integers(0, 9)), min_size=1, max_size=25)
sites = site_lists.map(lambda points: 10.0 * np.array(points))


def graph(positions, links):
    result = nx.empty_graph(len(positions))
    result.add_edges_from(links)
    return result


def test_grid_is_the_rows_and_columns_and_so_is_a_range_of_one_spacing():
    expected = [(a, a + 1) for a in range(16) if a % 4 < 3] + [(a, a + 4) for a in range(12)]
    assert graphs.grid(GRID) == graphs.within(GRID, 133.333) == sorted(expected)


def test_tree_on_the_grid_is_a_comb():
    teeth = [(a, a + 4) for a in range(12)]
    assert graphs.tree(GRID) == sorted([(4, 5), (5, 6), (6, 7), *teeth])


@given(sites)
def test_grid_is_the_relative_neighbourhood_graph_by_brute_force(positions):
    def far(a, b):
        return ((positions[a] - positions[b]) ** 2).sum()

    aps = range(len(positions))
    pairs = itertools.combinations(aps, 2)
    expected = [
        (a, b) for a, b in pairs if all(max(far(a, c), far(b, c)) >= far(a, b) for c in aps)
    ]
    assert graphs.grid(positions) == expected


@given(sites)
def test_each_topology_has_its_shape_on_any_sites(positions):
    count = len(positions)
    shapes = {"chain": nx.path_graph(count), "star": nx.star_graph(count - 1)}
    shapes["mesh"] = nx.complete_graph(count)
    shapes["ring"] = nx.cycle_graph(count) if count > 2 else nx.path_graph(count)
    for name, shape in shapes.items():
        assert nx.is_isomorphic(graph(positions, getattr(graphs, name)(positions)), shape)
    assert nx.is_tree(graph(positions, graphs.tree(positions)))


@given(sites)
def test_the_connecting_range_is_the_least_that_connects(positions):
    least = graphs.connecting_range(positions)
    assert not routes.disconnected_aps(len(positions), graphs.within(positions, max(least, 0)))
    if least > 0:
        assert routes.disconnected_aps(len(positions), graphs.within(positions, 0.99 * least))


@given(sites)
def test_the_spanning_tree_has_the_shortest_paths_to_a_centre(positions):
    links = graphs.grid(positions)
    whole = graph(positions, links)
    centre, diameter = routes.centre_and_diameter(positions, links)
    tree = routes.spanning_tree(len(positions), links, centre)
    assert centre in nx.center(whole)
    assert diameter == nx.diameter(whole)
    depths = nx.shortest_path_length(graph(positions, tree.links), centre)
    assert depths == nx.shortest_path_length(whole, centre)
    assert tree.hops == sum(depths.values())
    assert sorted(tree.depth_first()) == list(range(len(positions)))


@pytest.mark.parametrize("count", [1, 2, 7, 16])
@pytest.mark.parametrize("layout", ["grid", "line", "random"])
def test_a_layout_gives_each_ap_a_distinct_site(layout, count):
    assert len(np.unique(lay_out(layout, count, 50.0, 1)[0], axis=0)) == count
