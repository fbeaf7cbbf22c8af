"""Reference values for two small user-centric networks, and the scenario of each.

In `net1.json` and `net2.json`, `octave` holds what the code of Demir, Björnson and Sanguinetti,
"Foundations of User-Centric Cell-Free Massive MIMO" (emilbjornson/cell-free-book, commit efe7d7f),
gives in GNU Octave on 1,000 draws. `se` is from an independent NumPy version on 100,000 draws, and
is good to 0.8% for each user. Its three distributed MR schemes are closed forms.

Indices count from 0, and a matrix is [AP][user]. Powers are in mW. A spectral efficiency is in
bit/s/Hz, net of the pilots' time. The fading is uncorrelated Rayleigh fading.
"""

import json
from pathlib import Path

import numpy as np

from cellfree import Receiver
from cellfree.study.plan import plan_study

NETWORKS = ["net1", "net2"]


class _Idle(Receiver):
    async def run(self, node):
        return None

    def allows_for(self):
        return ("clustering", "power-rule")


def load(name):
    return json.loads((Path(__file__).parent / f"{name}.json").read_text("utf-8"))


def keys(name, folder):
    """Write the network's gains into a folder, and return the scenario keys that use them."""
    network = load(name)
    path = Path(folder) / f"{name}.npz"
    np.savez(path, gain=10 ** ((np.array(network["gain_over_noise_db"]) - 94) / 10))
    return {
        "channel.file": str(path),
        "channel.noise_dbm": -94,
        "users.power_dbm": 10 * float(np.log10(network["uplink_power_mw"])),
        "aps.antennas": network["antennas"],
        "aps.clustering": "dcc",
        "frame.pilot_assignment": "dcc",
        "frame.pilots": network["pilots"],
        "frame.data": network["slots"] - network["pilots"],
        "fronthaul.topology": "star",
    }


def observations(name, folder, frames=1, changes=()):
    """What each AP of the network observes."""
    plan = plan_study({}, keys(name, folder) | dict(changes), [_Idle()])
    air = plan.stages[0].deployment.air
    aps = range(len(air.sites))
    return list(air.batch(range(frames), aps, aps).observations.values())
