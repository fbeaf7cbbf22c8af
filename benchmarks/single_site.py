"""Times the single-site receivers, and their slow twins from the tests, in the same run.

    python -m benchmarks.single_site [SECTION...]

The sections are kalman, vb, bcjr, ep_qa and presets. By default all of them run, on one thread.
"""

import sys

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.memory import peak
from benchmarks.timing import seconds
from cellfree.phy.codes.convolutional import Convolutional
from tests.apnode.algorithms import literal_kalman, literal_vb
from tests.helpers import lone_node, received
from tests.phy.codes import plain_bcjr


def frame_seconds(receiver, preset, changes, frames=16):
    """Return the seconds per frame that a receiver takes on a preset with some keys changed."""
    node, _ = lone_node(preset, frames, changes)
    return seconds(lambda: received(receiver, node)) / frames


def print_growth(receiver, preset, changes, key, values):
    """Print the time per frame for each value of a scenario key, relative to the first value."""
    times = [frame_seconds(receiver, preset, changes | {key: value}) for value in values]
    ratios = ", ".join(f"{each / times[0]:.1f}" for each in times)
    print(f"  {key} = {', '.join(map(str, values))}: {ratios} times the time")


def kalman():
    """Compare kalman-ep with the paper's dense form, for the first pass and one EP iteration."""
    receiver = "kalman-ep:iterations=1"
    for correlation in (0, 0.4):
        changes = {"aps.antennas": 64, "channel.correlation": correlation}
        short = changes | {"frame.data": 16}
        node, _ = lone_node("aging-64x8", 1, short)
        memory = node.setting.fading.memory
        dense = seconds(lambda n=node, m=memory: literal_kalman.receive(n.observation, m, 1), 1)
        ours = frame_seconds(receiver, "aging-64x8", short)
        print(
            f"kalman-ep, correlation {correlation}, 24 slots: {1e3 * ours:.2f} ms per frame, "
            f"the dense form {dense:.1f} s: {dense / ours:,.0f} times"
        )
        print_growth(receiver, "aging-64x8", changes, "aps.antennas", [64, 128, 256])
        print_growth(receiver, "aging-64x8", changes, "frame.data", [64, 136, 280])


def vb():
    """Compare vb with its literal form, and with its 16 iterations' matrix products alone."""
    changes = {"aps.adc_bits": 0, "frame.code": "none", "users.snr_db": -19}
    ours = frame_seconds("vb", "low-res-200x50", changes)
    # Single precision, as in vb.
    h, x, z = (np.ones(shape, np.complex64) for shape in ((200, 50), (50, 500), (200, 500)))
    h_adjoint, x_adjoint = h.T.copy(), x.T.copy()

    def products():
        for _ in range(16):
            (h_adjoint @ h) @ x[:, 50:], h_adjoint @ z[:, 50:], h @ (x @ x_adjoint), z @ x_adjoint

    node, _ = lone_node("low-res-200x50", 1, changes)
    products_alone = seconds(products, 20)
    plain = seconds(lambda: literal_vb.receive(node.observation, "statistical", 16), 1)
    print(
        f"vb, unquantized: {1e3 * ours:.1f} ms per frame: {ours / products_alone:.2f} times its "
        f"matrix products, and {plain / ours:.0f} times as fast as the literal form"
    )


def bcjr():
    """Compare the BCJR decoder with plain NumPy, on 16 codewords of ofdm-16x8's 64-state code."""
    code = Convolutional(1786, 0o117, 0o155)
    llr = np.random.default_rng(0).normal(2, 2, (16, code.length))
    ours = seconds(lambda: code.decoder(16).decode(llr))
    plain = seconds(lambda: plain_bcjr.posterior(code, llr), 3)
    print(f"BCJR: {16e-6 * code.message_bits / ours:.1f} Mbit/s, {plain / ours:.0f} times NumPy")


def ep_qa():
    """Time an iteration of ep-qa-l, and show how the time grows with the antennas and the users."""
    # With 8 taps, the pilots of 16 users still fit into one OFDM symbol.
    changes = {"channel.taps": 8, "users.ebn0_db": 8, "channel.model": "rayleigh"}
    iterations = 15  # the default
    per_iteration = frame_seconds("ep-qa-l", "ofdm-16x8", changes) / iterations
    print(f"ep-qa-l: {1e3 * per_iteration:.1f} ms per iteration")
    print_growth("ep-qa-l", "ofdm-16x8", changes, "aps.antennas", [16, 32, 64])
    print_growth("ep-qa-l", "ofdm-16x8", changes, "users.count", [4, 8, 16])


def presets():
    """Print the peak memory and the time of each single-site preset, on the local engine."""
    for preset in ("low-res-200x50", "aging-64x8", "ofdm-16x8", "ofdm-64x8", "lte-4x4"):
        peak_bytes, duration = peak(preset, "--engine", "local", "--replicas", "1")
        print(f"{preset}: {peak_bytes >> 20} MiB, {duration:.0f} s")


if __name__ == "__main__":
    with threadpool_limits(1):
        for section in (kalman, vb, bcjr, ep_qa, presets):
            if section.__name__ in sys.argv[1:] or not sys.argv[1:]:
                section()
