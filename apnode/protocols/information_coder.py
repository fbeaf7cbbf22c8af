"""Puts a Gram matrix HᴴH and the matched samples Hᴴy into a codec for samples, and back.

A Gram matrix spans too many decades for a coarse codec. So what travels is the LMMSE estimate of
the symbols and a factor of its error covariance: see `apnode.algorithms.gram.kalman_form`.
"""

import numpy as np

from apnode.algorithms.gram.kalman_form import from_kalman, to_kalman
from cellfree import InputError, Message, Packed, codec
from cellfree.dsp import Information


class InformationCoder:
    r"""Puts a Gram matrix $G$ and the matched samples $b$ into a codec for samples, and back.

    $G$ spans too many decades for a coarse codec. So a message holds the estimate $(I + G)^{-1} b$
    and a Cholesky factor of $(I + G)^{-1}$, whose entries are all near 1 or below.

    Args:
        codec_name: The name of a codec for samples.

    Raises:
        InputError: If the codec cannot carry such values.

    Examples:
        >>> import numpy as np
        >>> import apnode, cellfree
        >>> sums = cellfree.dsp.Information.of(np.full((1, 1, 1), 3 + 0j), np.full((1, 1, 1), 3j))
        >>> coder = apnode.InformationCoder("bfp12")
        >>> message = cellfree.Message(tuple(coder.encode(sums)))
        >>> coder.decode(message).gram.real.round(1), coder.bits(users=1, slots=1)
        (array([[[9.]]]), 52)
    """

    def __init__(self, codec_name: str) -> None:
        used = codec(codec_name)
        if "samples" not in used.carries or used.raw_samples_only:
            raise InputError(f"{codec_name} cannot carry sums; choose a codec such as bfp9")
        self._codec = used

    def encode(self, information: Information) -> list[Packed]:
        """Return a message's two parts: 2 × users × data slots real values, and users² more."""
        return [self._codec.encode(part) for part in to_kalman(information)]

    @staticmethod
    def decode(message: Message) -> Information:
        """Undo `encode`. A frame that was lost has $G = 0$ and $b = 0$."""
        estimate = message.decode(0)
        factor = message.decode(1, otherwise=np.eye(estimate.shape[1]))
        return from_kalman(estimate, factor, rounding_error(message.parts[0].codec))

    def bits(self, users: int, slots: int) -> int | None:
        """Return the bits per frame of a message, or None if they depend on the values."""
        estimate, factor = (self._codec.bits_for(each) for each in (2 * users * slots, users**2))
        return None if estimate is None or factor is None else estimate + factor


def rounding_error(codec_name: str) -> float:
    """Return the typical size of a codec's error in a value near 1."""
    used = codec(codec_name)
    significant_bits = {"float32": 24, "float16": 11}.get(used.name, used.bits)
    return 2.0**-significant_bits
