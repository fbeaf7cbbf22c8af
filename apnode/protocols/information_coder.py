"""What samples say of the symbols, in a form that any codec for samples can carry."""

import numpy as np

from apnode.algorithms.gram.kalman_form import from_kalman, to_kalman
from cellfree import Message, Packed, codec
from cellfree.dsp import Information


def encode_information(information: Information, codec_name: str) -> list[Packed]:
    """2 × users × data slots + users² real values."""
    return [codec(codec_name).encode(part) for part in to_kalman(information)]


def decode_information(message: Message) -> Information:
    """A lost message says nothing: an estimate of 0, with the prior's covariance."""
    estimate, used = message.decode(0), codec(message.parts[0].codec)
    significant_bits = {"float32": 24, "float16": 11}.get(used.name, used.bits)
    factor = message.decode(1, otherwise=np.eye(estimate.shape[1]))
    return from_kalman(estimate, factor, rounding=2.0**-significant_bits)
