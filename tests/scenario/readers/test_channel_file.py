import numpy as np
import pytest
from scipy.io import savemat

import cellfree
from cellfree import InputError
from cellfree.study.plan import plan_study
from tests.helpers import batch, gaussian, job, rows, save, save_v73


@pytest.fixture
def arrays(rng):
    gain = 10 ** rng.uniform(-11, -8, (30, 3, 4))
    gain[:, 0, 1] = gain[5, :, 2] = 0
    return {"h": np.sqrt(gain)[:, :, None] * gaussian(rng, 30, 3, 2, 4), "gain": gain}


def drawn(path, frames):
    air = plan_study({}, {"channel.file": path}, ["small-cell"]).stages[0].deployment.air
    return air.batch(range(frames), range(3), range(3))


def test_the_files_channels_are_scaled_by_the_power_over_the_noise_and_repeat(tmp_path, arrays):
    frames = drawn(save(tmp_path / "c.npz", **arrays), 60)
    assert frames.channels[1] == pytest.approx(10**5.3 * np.tile(arrays["h"][:, 1], (2, 1, 1)))
    assert frames.observations[1].gain[:30] == pytest.approx(10**10.6 * arrays["gain"][:, 1])
    assert not np.array_equal(frames.symbols[:30], frames.symbols[30:])


def test_the_models_own_gains_give_the_models_results(tmp_path):
    gain = np.stack([each.gain for each in batch(20).observations.values()], axis=1) / 10**10.6
    (own,), (read,) = (
        rows(["centralized-ep"], 20, c)
        for c in ({}, {"channel.file": save(tmp_path / "g.npz", gain=gain)})
    )
    assert (read.symbol_errors, read.nmse_db) == (
        own.symbol_errors,
        pytest.approx(own.nmse_db, abs=1e-4),
    )


@pytest.mark.parametrize("write", [savemat, save_v73])
@pytest.mark.parametrize("users", [1, 4])
def test_matlab_files_give_the_same_even_without_their_last_axis(tmp_path, arrays, write, users):
    arrays = {name: array[..., :users] for name, array in arrays.items()}
    write(tmp_path / "c.mat", {name: np.squeeze(array) for name, array in arrays.items()})
    paths = tmp_path / "c.mat", save(tmp_path / "c.npz", **arrays)
    assert rows(["gram-ep"], 30, {"channel.file": paths[0]}) == rows(
        ["gram-ep"], 30, {"channel.file": paths[1]}
    )


def test_both_engines_agree_with_gains_of_0_under_power_control(tmp_path, arrays, shared_ray):
    changes = {"channel.file": save(tmp_path / "c.npz", **arrays), "users.power_control": 0.5}
    changes |= {"frame.pilots": 3, "frame.pilot_assignment": "greedy"}
    receivers = ["decentralized-ep", "lsfd", "perfect-csi"]
    assert rows(receivers, 40, changes, engine="ray") == rows(receivers, 40, changes)


def test_warnings_say_how_the_file_is_used(tmp_path, arrays):
    changes = {"channel.file": save(tmp_path / "c.npz", h=arrays["h"]), "users.power_dbm": 10}
    results = cellfree.run(
        "grid-16", engine="local", frames=31, receivers="small-cell", set=changes
    )
    for words in ("aps.count is 3", "users.count is 4", "has no gain", "30 frames of"):
        assert words in " ".join(results.warnings)


def test_coefficients_without_their_path_loss_are_warned_of(tmp_path, arrays):
    path = save(tmp_path / "c.npz", h=1e5 * arrays["h"], gain=arrays["gain"])
    (warning,) = plan_study(
        {"frames": 9}, {"channel.file": path, "users.power_dbm": 0}, ["lsfd"]
    ).warnings
    assert "times gain; both must include the path loss" in warning


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda a: {"other": a["h"]}, "neither an array h"),
        (lambda a: {"h": a["h"][0]}, r"must be \[frames, APs, antennas, users\]"),
        (lambda a: a | {"gain": a["gain"][:, :2]}, r"to match h it must be .*\(30, 3, 4\)"),
        (lambda a: {"gain": a["gain"] - 90}, "not dB"),
        (lambda a: {"gain": a["gain"] * 1e16}, "without the transmit power"),
        (lambda a: {"h": a["h"] * np.nan}, "is NaN"),
        (lambda a: {"gain": a["gain"], "notes": np.array([{}], object)}, "never unpickled"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, arrays, spoil, message):
    with pytest.raises(InputError, match=f"c.npz: .*{message}"):
        job({"channel.file": save(tmp_path / "c.npz", **spoil(arrays))})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"channel.shadowing_db": 4}, "takes the place of .*channel.shadowing_db"),
        ({"users.snr_db": 0}, "takes the place of .*users.snr_db"),
        ({"channel.doppler": 0.01}, "cannot apply to the recorded coefficients"),
    ],
)
def test_a_key_that_models_what_the_file_holds_is_refused(tmp_path, arrays, changes, message):
    with pytest.raises(InputError, match=message):
        job({"channel.file": save(tmp_path / "c.npz", **arrays)} | changes)
