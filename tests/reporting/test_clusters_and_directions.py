"""The report of a user-centric network, with a receiver and precoders."""

import numpy as np
import pytest

import cellfree
from cellfree.reporting.figures import families

SMALL = {"aps.count": 9, "aps.antennas": 2, "users.count": 6, "frame.pilots": 3, "frame.data": 10}


class Witness(cellfree.Receiver):
    """Prints whom each AP serves in the first frame."""

    async def run(self, node):
        print(node.index, *node.observation.serves[0].astype(int))

    def allows_for(self):
        return ("clustering", "correlation")


@pytest.fixture(scope="module")
def both():
    schemes = {"receivers": "mr", "precoders": ["mr", "p-rzf"]}
    return cellfree.run("user-centric", set=SMALL, frames=4, engine="local", **schemes)


def test_the_map_shows_the_clusters_that_the_aps_have_in_the_first_frame(contents, capsys):
    results = cellfree.run("user-centric", set=SMALL, receivers=Witness, frames=1, engine="local")
    lines = sorted(set(capsys.readouterr().out.splitlines()))
    serves = np.array([line.split()[1:] for line in lines], int)
    page, draw = contents(results)
    on_map, table = draw["clusters"]().axes
    roles = table.images[0].get_array()
    assert np.array_equal(roles > 0, serves.T)
    assert (roles == 2).sum(1).tolist() == [1] * 6
    assert f"at most {serves.sum(1).max()} of the 6 users" in page
    # The area is 300 m wide and wraps around, so no line spans more than half of that.
    segments = [line for each in on_map.collections[:1] for line in each.get_segments()]
    assert len(segments) >= 6
    assert np.abs(np.diff(segments, axis=1)).max() <= 150


def test_gains_from_a_file_have_a_table_of_clusters_and_no_map(contents, tmp_path):
    np.savez(tmp_path / "gains.npz", gain=1e-9 * np.array([[[9.0, 1], [1, 8], [2, 1]]]))
    keys = {"channel.file": str(tmp_path / "gains.npz"), "aps.clustering": "dcc", "frame.pilots": 1}
    results = cellfree.run({}, set=keys, receivers="small-cell", frames=1, engine="local")
    (table,) = contents(results)[1]["clusters"]().axes
    assert table.images[0].get_array().tolist() == [[2, 0, 1], [0, 2, 0]]


def test_each_direction_has_figures_of_its_own(both, contents):
    page, draw = contents(both)
    for name, rows in {"efficiency": both.rows[:1], "downlink-efficiency": both.rows[1:]}.items():
        curves = [line.get_xdata().tolist() for line in draw[name]().axes[0].lines]
        assert curves == [sorted(np.ravel(row.se_by_user)) for row in rows]
    assert "Uplink: Spectral efficiency" in page
    assert "Downlink: Spectral efficiency" in page


def test_a_precoder_does_not_compete_with_a_receiver(both):
    assert {row.side for row in both.rows} == {"centralized", "decentralized"}
    with pytest.raises(cellfree.InputError, match="no centralized receiver"):
        both.crossover()


def test_a_precoders_codecs_are_one_family_apart_from_the_receivers():
    labels = ["mr:codec=bfp4", "mr:codec=bfp4 (downlink)", "mr:codec=bfp9 (downlink)"]
    uplink, *downlink = families.members(labels).values()
    assert downlink == [("mr (downlink)", "bfp4"), ("mr (downlink)", "bfp9")]
    assert uplink.family == "mr:codec=bfp4"


def test_a_plot_has_a_panel_for_each_direction_unless_an_axis_names_the_schemes(both):
    panels = both.plot(x="fronthaul_bits", y="se_mean").axes
    curves = {axes.get_title(): axes.get_legend_handles_labels()[1] for axes in panels}
    assert curves == {"Uplink": ["mr"], "Downlink": ["mr (downlink)", "p-rzf (downlink)"]}
    for chosen, title in [(None, "Receiver or precoder"), ("p-rzf", "Precoder")]:
        (axes,) = both.plot(receivers=chosen).axes
        assert axes.get_xlabel() == title


def test_a_precoder_without_a_side_is_not_taken_for_the_receiver_of_its_name(both):
    assert families.side(both.rows[2].model_copy(update={"side": None})) == families.OTHER
