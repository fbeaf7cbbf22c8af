"""One end of a conversation about symbols: evidence into a codec, and out of it."""

import numpy as np

from apnode.algorithms.ep import evidence
from cellfree import ChangesCodec, Message, Packed, Setting, codec
from cellfree.arrays import Flags, Real
from cellfree.phy import Constellation
from cellfree.simd import as_tiles, frames_innermost


def carries_llrs(codec_name: str, constellation: Constellation) -> bool:
    """Whether evidence must be turned into each bit's LLR for this codec."""
    return codec(codec_name).family != "float" and constellation.order > 4


def carried(values: Real, codec_name: str, constellation: Constellation) -> Real:
    """Evidence in the form that the codec carries."""
    if constellation.order == 4:
        return values
    if carries_llrs(codec_name, constellation):
        return evidence.llr(values, constellation)
    if (largest := codec(codec_name).largest) < np.inf and values.size:
        return evidence.within(values, largest)  # saturating would make ties
    return values


class EvidenceCoder:
    """Floating point carries evidence as it is. The other codecs carry each bit's LLR.

    Args:
        codec_name: For what this end sends.
        setting: The sizes.
        frames: In the batch.
        tolerance: With a `changes` codec, the least gain in a bit's probability worth sending.

    Attributes:
        heard: The peer's latest evidence. Where a message was lost, the one before it stands.
    """

    def __init__(
        self, codec_name: str, setting: Setting, frames: int, tolerance: float = 0.05
    ) -> None:
        self._codec, self._tolerance = codec(codec_name), np.float32(tolerance)
        self._constellation = setting.constellation
        self._as_llrs = carries_llrs(codec_name, setting.constellation)
        shape = frames, setting.users, setting.data_slots
        self.heard = np.zeros((*shape, evidence.width(setting.constellation)), np.float32, "F")
        self._received: Real = self.heard
        if self._as_llrs:
            self._received = np.zeros((*shape, setting.constellation.bits), np.float32, "F")
        if isinstance(self._codec, ChangesCodec):
            self._sent, self._sent_tiles = frames_innermost(*self._received.shape)
            self._change, self._change_tiles = frames_innermost(*self._received.shape)

    def carried(self, values: Real) -> Real:
        """Evidence in the form that the codec carries."""
        return carried(values, self._codec.name, self._constellation)

    def pack(self, values: Real) -> Packed:
        """Encode what `carried` gave."""
        if not isinstance(self._codec, ChangesCodec):
            return self._codec.encode(values)
        from apnode.algorithms.ep.change_test import change_test_kernel  # imports numba

        change_test_kernel()(
            *(as_tiles(values), as_tiles(self._received)),
            *(self._sent_tiles, self._change_tiles),
            *(self._codec.magnitudes, self._codec.edges, self._tolerance),
        )
        return self._codec.encode(self._change)

    def encode(self, values: Real) -> Packed:
        """Encode evidence."""
        return self.pack(self.carried(values))

    def doubt(self, frames: Flags) -> None:
        """The last message may not have arrived in these frames, so its changes go again."""
        if isinstance(self._codec, ChangesCodec):
            self._sent[frames] = np.where(np.isnan(self._change[frames]), self._sent[frames], 0)

    def decode(self, message: Message) -> Real:
        """Take the peer's message, and return `heard`."""
        self.heard = self._received = message.decode(otherwise=self._received)
        if self._as_llrs:
            self.heard = evidence.from_llr(self._received, self._constellation)
        return self.heard


def prepare(codec_name: str, setting: Setting) -> None:
    """Compile the kernels that this codec needs, if any."""
    coder = EvidenceCoder(codec_name, setting, 2)
    coder.decode(Message((coder.encode(coder.heard),)))
