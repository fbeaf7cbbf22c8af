"""The interface of every codec, and the encoded array that a codec returns."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from cellfree.arrays import Array, Flags, Integers, Real


class MessageError(ValueError):
    """The bytes that arrived are not a message, or do not agree with their header."""


class Packed(NamedTuple):
    """An array that a codec has encoded, ready for `Link.send`.

    A link counts `frame_bits` as fronthaul load. The other fields, except the payload, travel in
    the header and are not counted, so they must not depend on the values.

    Attributes:
        codec: The name of the codec that decodes the payload.
        shape: The shape of the array, `[frames, ...]`.
        is_complex: Whether each value has a real and an imaginary part.
        order: The order of the values in the payload, as in NumPy. With "C" the last axis varies
            fastest, and with "F" the frames do.
        frame_bits: The payload bits per frame: one integer for all frames, or an array `[frames]`.
        payload: The bits of all frames, padded once, at the end, to a whole byte.

    Examples:
        >>> import numpy as np
        >>> import cellfree
        >>> packed = cellfree.codec("llr3").encode(np.zeros((2, 5)))
        >>> packed.codec, packed.shape, packed.frame_bits
        ('llr3', (2, 5), 15)
        >>> len(packed.payload)  # 30 bits, padded to 32
        4
    """

    codec: str
    shape: tuple[int, ...]
    is_complex: bool
    order: Literal["C", "F"]
    frame_bits: int | Integers
    payload: bytes

    @property
    def frame_values(self) -> int:
        """The number of real values per frame. A complex value counts as two."""
        return math.prod(self.shape[1:]) * (1 + self.is_complex)

    def expect(self, bits: int) -> None:
        """Check that the payload holds `bits` bits in all, rounded up to whole bytes.

        Raises:
            ValueError: If the payload is shorter or longer.
        """
        if len(self.payload) != (bits + 7) // 8:
            raise MessageError(f"a message in {self.codec} is cut or too long for its shape")


@dataclass(frozen=True)
class Codec(ABC):
    """The base class of codecs, which turn an array into the bytes that a link carries, and back.

    A subclass is a family of codecs, and an instance is the codec of one width: the family "bfp"
    with `bits=9` is "bfp9". To write your own, set `family`, `widths` and `carries`, define
    `encode` and `decode`, and decorate the class with `register_codec`. If your codec quantizes
    each number by itself, `ScalarCodec` does most of that work.

    A codec treats each frame by itself, and keeps no state: all that `decode` needs must be in
    the payload, where it is counted.

    Attributes:
        family: The name without the width. Receivers take the built-in family "float" to carry
            any values with their meaning unchanged, so no other codec may use that name.
        widths: The values that `bits` may take.
        carries: What the codec is meant for: "samples" (real or complex values of any scale),
            "llrs", both, or neither. It decides which options accept the codec: see
            `SampleCodecName` and `LlrCodecName`.
        bits: The width of this codec, usually in bits per real value.

    Examples:
        One sign bit per LLR:

        >>> import numpy as np
        >>> import cellfree
        >>> @cellfree.register_codec
        ... class Signs(cellfree.Codec):
        ...     family = "signs"
        ...     widths = [1]
        ...     carries = ["llrs"]
        ...
        ...     def encode(self, values):
        ...         payload = np.packbits(values < 0).tobytes()
        ...         frame_bits = values[0].size
        ...         return cellfree.Packed(self.name, values.shape, False, "C", frame_bits, payload)
        ...
        ...     def decode(self, packed, otherwise=0.0):
        ...         payload = np.frombuffer(packed.payload, np.uint8)
        ...         is_negative = np.unpackbits(payload, count=np.prod(packed.shape))
        ...         return np.where(is_negative, -2.0, 2.0).reshape(packed.shape)
        >>> signs = cellfree.codec("signs1")
        >>> signs.decode(signs.encode(np.array([[0.3, -7.0, 5.0]])))
        array([[ 2., -2.,  2.]])
    """

    family: ClassVar[str]
    widths: ClassVar[Sequence[int]]
    carries: ClassVar[Collection[str]] = ()

    bits: int

    @classmethod
    def names(cls) -> str:
        """Return the names in this family as text for a user, such as "bfp2 to bfp16"."""
        widths = sorted(cls.widths)
        if len(widths) > 1 and widths[-1] - widths[0] == len(widths) - 1:
            return f"{cls.family}{widths[0]} to {cls.family}{widths[-1]}"
        return ", ".join(f"{cls.family}{bits}" for bits in widths)

    @functools.cached_property
    def name(self) -> str:
        """The name by which an option or `codec` chooses this codec, such as "bfp9"."""
        return f"{self.family}{self.bits}"

    @property
    def largest(self) -> float:
        """The magnitude at which this codec saturates, or infinity if it states none."""
        return math.inf

    @abstractmethod
    def encode(self, values: Array) -> Packed:
        """Encode an array of shape `[frames, ...]`, without changing the array."""

    @abstractmethod
    def decode(self, packed: Packed, otherwise: Array | float = 0.0) -> Array:
        """Return the values that `packed` holds, as exactly as the codec has kept them.

        Args:
            packed: What `encode` returned.
            otherwise: What stands in for any value that the codec did not send: a number, or an
                array that broadcasts to `packed.shape`. A codec that sends all values ignores it.

        Returns:
            An array of shape `packed.shape`. It may be read-only.
        """

    def decode_except(self, packed: Packed, otherwise: Array | float, missing: Flags) -> Array:
        """Decode as `decode` does, but return `otherwise` for every frame that did not arrive.

        Args:
            packed: What `encode` returned.
            otherwise: A number, or an array that broadcasts to `packed.shape`.
            missing: `[frames]`, true where the frame was lost or never sent.
        """
        values = self.decode(packed, otherwise).copy("K")
        is_missing = missing.reshape((-1,) + (1,) * (values.ndim - 1))
        np.copyto(values, otherwise, casting="unsafe", where=is_missing)
        return values

    def bits_for(self, values: int) -> int | None:
        """Return the payload bits of a frame that holds `values` real numbers.

        The default is `bits` per number. A codec that adds scales or headers overrides this
        method, and one whose length depends on the data returns None.
        """
        return self.bits * values

    def noise_power(self, packed: Packed) -> Real:
        r"""Return the power of the quantization error, as far as the payload reveals it.

        That power is $\mathrm{E}[|\hat{y} - y|^2]$, for a complex sample $y$ that is decoded as
        $\hat{y}$. The centralized receivers add it to the noise. The default is 0, with which
        they take the decoded samples for exact.

        Returns:
            `[frames]`.
        """
        return np.zeros(packed.shape[0])
