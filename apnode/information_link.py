"""Sends what samples say of the symbols, in a form that any codec for samples can carry."""

import numpy as np

from apnode.linear.detection import Information
from apnode.linear.kalman_form import from_kalman, to_kalman
from cellfree import Link, codec


async def send_information(link: Link, information: Information, codec_name: str) -> None:
    """2 × users × data slots + users² real values."""
    await link.send(*map(codec(codec_name).encode, to_kalman(information)))


async def receive_information(link: Link) -> Information:
    """A lost message says nothing: an estimate of 0, with the prior's covariance."""
    message = await link.receive()
    estimate, used = message.decode(0), codec(message.parts[0].codec)
    significant_bits = {"float32": 24, "float16": 11}.get(used.name, used.bits)
    factor = message.decode(1, otherwise=np.eye(estimate.shape[1]))
    return from_kalman(estimate, factor, rounding=2.0**-significant_bits)
