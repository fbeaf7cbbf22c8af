"""Short ways to make a study or an observation."""

from pathlib import Path

import h5py
import numpy as np

import cellfree
from cellfree.emulator.plan import plan_study

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT / "tests/data"
SHARED = ROOT.parent / "shared"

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
