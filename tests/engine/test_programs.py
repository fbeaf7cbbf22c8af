"""What the scheduler and the worker allow a node's program to do."""

import numpy as np
import pytest

from cellfree import Estimate, Link, Receiver, RunError
from tests.helpers import SMALL, rows


def run(program):
    """Run a coroutine function as the program of four APs, and return the row."""

    class Program(Receiver):
        async def run(self, node):
            return await program(node)

    return rows([Program()], 4, SMALL)[0]


def test_programs_that_wait_for_each_other_are_reported():
    async def wait(node):
        await node.links[0].receive()

    with pytest.raises(RunError, match="never come: AP 0 for AP 1, AP 1 for AP 0"):
        run(wait)


def test_a_program_cannot_send_past_its_neighbours():
    async def reach(node):
        await Link(3 - node.index).send(node.observation.gain)

    with pytest.raises(RunError, match="AP 0 awaited something other than one of its links"):
        run(reach)


def test_a_program_cannot_change_the_frames_for_the_next_receiver():
    async def scribble(node):
        node.observation.samples[0] = 0

    with pytest.raises(RunError, match="read-only"):
        run(scribble)


def test_the_recipient_gets_the_decoded_bytes_as_they_were_when_sent():
    received = []

    async def tell(node):
        values = np.full(4, 0.1)
        for link in node.links:
            await link.send(values)
        values[:] = 7
        received.extend((await node.links[0].receive()).decode().tolist())

    assert run(tell).fronthaul_bits == 8 * 32
    assert set(received) == {float(np.float32(0.1))}


def test_a_nan_never_leaves_a_receiver():
    async def spoil(node):
        channel, llr = np.zeros((4, 2, 3), complex), np.ones((4, 3, 10, 2))
        channel[0, 0, 0] = llr[2, 0, 0, 0] = np.nan
        return Estimate(channel, llr)

    row = run(spoil)
    assert (row.diverged_frames, row.nmse_db) == (2, 0)


def test_an_estimate_of_the_wrong_shape_is_named():
    async def transpose(node):
        return Estimate(np.zeros((4, 3, 2), complex))

    with pytest.raises(RunError, match=r"AP 0.*channel has shape \(4, 3, 2\).*\(4, 2, 3\)"):
        run(transpose)
