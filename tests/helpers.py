"""Short ways to make a study or an observation."""

from pathlib import Path

import h5py
import numpy as np

import cellfree
from apnode.receivers.single_site.base import SingleSite
from cellfree.receiver import registry
from cellfree.study.plan import plan_study

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT / "tests/data"
SHARED = ROOT.parent / "shared"

COOPERATING = [name for name in registry.names() if not issubclass(registry.find(name), SingleSite)]
SMALL = {"aps.count": 4, "aps.spacing_m": 100, "users.count": 3, "frame.pilots": 2}


def rows(receivers, frames=48, changes=(), **options):
    """The rows of the paper's scenario with some changes; on the local engine by default."""
    options = {"engine": "local", **options}
    return cellfree.run({}, receivers=receivers, frames=frames, set=dict(changes), **options).rows


def job(changes=(), receivers=("genie-mmse",)):
    return plan_study({}, dict(changes), receivers).stages[0].job


def batch(frames, changes=()):
    """All APs' frames of the paper's scenario with some changes."""
    air = job(changes).air
    return air.batch(range(frames), range(len(air.sites)), range(len(air.sites)))


def preset_rows(preset, receivers, frames, changes=(), engine="local"):
    options = {"receivers": receivers, "frames": frames, "set": dict(changes), "engine": engine}
    return cellfree.run(preset, **options).rows


def lone_node(preset, frames, changes=(), genie=None):
    """The one AP of a preset's first point, and the truth."""
    job = plan_study(preset, dict(changes), None).stages[0].job
    drawn = job.air.batch(range(frames), [0], [0])
    truth = {"symbols": drawn.symbols, "channel": drawn.channels[0]}
    told = {f"true_{name}": value for name, value in truth.items() if genie in (name, "both")}
    return cellfree.Node(0, job.setting, drawn.observations[0], (), None, (), None, **told), drawn


def received(receiver, node):
    """What a program that sends nothing returns."""
    receiver = registry.choose(receiver).receiver if isinstance(receiver, str) else receiver
    try:
        receiver.run(node).send(None)
    except StopIteration as end:
        return end.value


def awgn_llr(code, messages, ebn0_db, rng):
    """The LLRs of codewords that were sent as QPSK."""
    snr = 2 * code.message_bits / code.length * 10 ** (ebn0_db / 10)
    signs = 1 - 2.0 * code.encode(messages)
    return 2 * snr * signs + 2 * np.sqrt(snr) * rng.standard_normal(signs.shape)


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def save(path, **arrays):
    np.savez(path, **{name: array for name, array in arrays.items() if array is not None})
    return path


def save_v73(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            array = np.atleast_2d(array).T
            if np.iscomplexobj(array):
                array = np.rec.fromarrays([array.real, array.imag], names="real,imag")
            file[name] = array


def relative_difference(estimate, truth):
    """For each frame."""
    axes = tuple(range(1, truth.ndim))
    return np.sqrt((abs(estimate - truth) ** 2).sum(axes) / (abs(truth) ** 2).sum(axes))
