import numpy as np
import pytest

from tests.helpers import rows

AP_BITS = (2 * 16 * 2 + 8) * 32  # complex samples and real gains, in float32


def test_relayed_traffic_counts_on_every_hop():
    changes = {"aps.layout": "line", "aps.count": 5, "fronthaul.cpu_at": 1}
    (row,) = rows(["centralized-lmmse"], 3, changes)
    hops = {(0, 1): 1, (2, 1): 3, (3, 2): 2, (4, 3): 1}
    assert row.link_bits == [(*link, count * AP_BITS) for link, count in hops.items()]
    assert (row.fronthaul_bits, row.busiest_link_bits) == (7 * AP_BITS, 3 * AP_BITS)


def test_in_a_star_each_ap_has_one_hop_to_the_cpus_site():
    (row,) = rows(["centralized-ep"], 3, {"fronthaul.topology": "star", "fronthaul.cpu_at": 0})
    assert row.link_bits == [(ap, 0, AP_BITS) for ap in range(1, 16)]


def test_one_user_with_a_known_channel_has_the_closed_form_error_rate(tmp_path):
    (tmp_path / "user.csv").write_text("x,y\n100,0\n")
    changes = {"aps.count": 1, "users.file": tmp_path / "user.csv", "frame.pilots": 1}
    (row,) = rows(["perfect-csi"], 40_000, changes)
    snr = 10 ** ((10 + 96 - 30 - 2 * 36.7) / 10) / 2  # for each bit
    single = (1 - np.sqrt(snr / (1 + snr))) / 2
    assert row.ber == pytest.approx(single**2 * (3 - 2 * single), rel=0.03)  # two branches
