"""The local engine and the Ray engine give the same results, and keep the nodes apart."""

import os

import numpy as np
import pytest

import cellfree
from cellfree.engine import sizing
from tests.downlink.plain import MaximumRatio, StatedMaximumRatio
from tests.engine.probes import Failing, Snoop
from tests.helpers import COOPERATING, DATA, SMALL, batch, preset_rows, rows


def test_both_engines_give_the_same_rows_for_every_receiver(shared_ray):
    receivers = [*COOPERATING, "decentralized-ep:schedule=sweep"]
    changes = SMALL | {"aps.count": [4, 2, 3], "users.power_dbm": [0, 45], "frame.data": 30}
    on_ray = rows(receivers, 50, changes, engine="ray")
    assert on_ray == rows(receivers, 50, changes)
    assert any(row.diverged_frames for row in on_ray)


def test_both_engines_agree_in_the_downlink(shared_ray):
    changes = SMALL | {"aps.phase_error_deg": 10, "frame.code": "ldpc", "frame.data": 30}
    changes |= {"fronthaul.rate_mbps": 10, "fronthaul.loss": [0, 0.2], "users.power_control": 0.5}
    precoders = [StatedMaximumRatio, MaximumRatio]
    on_ray = rows("lsfd", 20, changes, engine="ray", precoders=precoders)
    assert on_ray == rows("lsfd", 20, changes, precoders=precoders)
    assert all(row.symbol_errors for row in on_ray)


def test_both_engines_agree_with_every_codec_on_slow_and_lossy_links(shared_ray):
    receivers = [*COOPERATING, *(f"decentralized-ep:codec={c}" for c in ("llr4", "changes4"))]
    receivers += ["fusion-ep:codec=float16", "centralized-ep:codec=bfp9", "gram-ep:codec=bfp7"]
    receivers += ["decentralized-ep:max_users=2,codec=llr5"]
    changes = SMALL | {"fronthaul.rate_mbps": 10, "fronthaul.delay_us": 3}
    changes |= {"fronthaul.loss": [0, 0.2], "frame.modulation": ["qpsk", "16qam"]}
    changes |= {"channel.model": "local-scattering", "channel.shadowing_db": 4}
    changes |= {"frame.pilot_assignment": "greedy", "users.power_control": 0.5}
    assert rows(receivers, 21, changes, engine="ray") == rows(receivers, 21, changes)


def test_both_engines_agree_with_clusters_and_power_rules(shared_ray):
    receivers = ["p-mmse", "lp-mmse", "mr:codec=bfp6", "lsfd", "small-cell", "mr@cpu"]
    changes = SMALL | {"aps.clustering": "dcc", "users.count": 5, "fronthaul.loss": 0.1}
    changes |= {"users.power_rule": "max-min", "frame.modulation": "16qam"}
    assert rows(receivers, 4, changes, engine="ray") == rows(receivers, 4, changes)


@pytest.mark.parametrize("model", [{"channel.model": "3d"}, {"channel.correlation": 0.5}])
def test_both_engines_agree_with_adcs_aging_interference_and_a_code(model, shared_ray):
    changes = SMALL | model | {"aps.adc_bits": 4, "channel.doppler": 0.01, "frame.code": "ldpc"}
    changes |= {"channel.cross_gain": 0.01, "channel.interference": ["gaussian", "users"]}
    on_ray = rows(COOPERATING, 20, changes, engine="ray")
    assert on_ray == rows(COOPERATING, 20, changes)
    assert max(row.ber for row in on_ray if row.bits) < 0.3
    assert max(row.nmse_db for row in on_ray if row.nmse_db is not None) < -3


@pytest.mark.parametrize(
    ("preset", "changes"),
    [
        ("low-res-200x50", {"users.snr_db": -14, "aps.antennas": 40, "users.count": 6}),
        ("aging-64x8", {"aps.antennas": 24}),
        ("ofdm-16x8", {"users.ebn0_db": 6, "frame.subcarriers": 40, "channel.taps": 5}),
        ("lte-4x4", {"users.snr_db": 3, "frame.subcarriers": 72}),
    ],
)
def test_a_single_site_is_one_actor_and_agrees_on_both_engines(preset, changes, shared_ray):
    assert preset_rows(preset, None, 5, changes, "ray") == preset_rows(preset, None, 5, changes)
    assert {point["actors"] for point in cellfree.plan(preset)} == {1}


def test_aps_that_share_an_actor_give_the_same_rows_over_several_batches(shared_ray):
    receivers = ["decentralized-ep", "centralized-lmmse"]
    assert rows(receivers, 2200, engine="ray", aps_per_actor=6) == rows(receivers, 2200)


def test_both_engines_give_the_same_estimates_for_a_capture(shared_ray):
    local, ray = (
        cellfree.detect(DATA / "capture.npz", engine=engine, aps_per_actor=8)
        for engine in ("local", "ray")
    )
    assert np.array_equal(local.llr, ray.llr)
    assert np.array_equal(local.h_hat, ray.h_hat)


@pytest.mark.parametrize(
    "changes", [{}, {"fronthaul.loss": 0.1, "frame.pilot_assignment": "random"}]
)
def test_results_depend_neither_on_the_batch_nor_on_the_other_receivers(monkeypatch, changes):
    changes = changes | {"fronthaul.rate_mbps": 100}
    together = rows(COOPERATING, 70, changes)
    monkeypatch.setattr(sizing, "batch_frames", lambda *_: 23)
    for row in together:
        (alone,) = rows([row.receiver], 70, changes)
        assert alone.model_copy(update={"envelope_bits": row.envelope_bits}) == row


@pytest.mark.parametrize("engine", ["local", "ray"])
def test_a_program_reaches_its_own_samples_and_nothing_else(engine, tmp_path, request):
    if engine == "ray":
        request.getfixturevalue("shared_ray")
    rows([Snoop(folder=str(tmp_path))], 5, SMALL, engine=engine)
    truth = batch(5, SMALL)
    nodes = {name: dict(np.load(tmp_path / f"{name}.npz")) for name in (0, 1, 2, 3, "cpu")}
    for name, found in nodes.items():
        arrays = [array for key, array in found.items() if key.startswith("arr_")]
        numbers = np.concatenate([array.astype(complex) for array in arrays])
        for ap in range(4):
            assert np.isin(truth.observations[ap].samples, numbers).any() == (ap == name)
            assert np.isin(truth.observations[ap].gain, numbers).any() == (ap == name)
            assert not np.isin(truth.channels[ap], numbers).any()
        assert not any(truth.symbols.tobytes() in array.tobytes() for array in arrays)
        assert not {"Air", "Batch", "Host", "Worker", "Streams", "function"} & set(found["kinds"])
    processes = {int(found["pid"]) for found in nodes.values()}
    if engine == "ray":
        assert len(processes) == 5
        assert os.getpid() not in processes
    else:
        assert processes == {os.getpid()}


@pytest.mark.parametrize("engine", ["local", "ray"])
def test_an_error_in_a_program_shows_its_own_traceback(engine, request):
    if engine == "ray":
        request.getfixturevalue("shared_ray")
    with pytest.raises(cellfree.RunError, match=r"(?s)AP 1 failed.*probes\.py.*a bug in the"):
        rows([Failing()], 5, {"aps.count": 2}, engine=engine)
