"""Puts evidence on symbols into a codec, and takes it out again."""

import numpy as np

from apnode.algorithms import evidence as evidence_arrays
from apnode.algorithms.evidence import EvidenceFormat, check_shape, shared_zero_evidence
from cellfree import ChangesCodec, Message, Packed, Setting, codec
from cellfree.arrays import Flags, Real
from cellfree.phy import Constellation
from cellfree.simd import as_tiles, zeros_with_tiles


def carries_llrs(codec_name: str, constellation: Constellation) -> bool:
    """Tell whether evidence must become bit LLRs for this codec. That of QPSK already is."""
    return codec(codec_name).family != "float" and constellation.order != 4


def to_codec_form(evidence: Real, codec_name: str, constellation: Constellation) -> Real:
    """Return the values that the codec is given: bit LLRs, or evidence within its range."""
    if constellation.order == 4:
        return evidence
    if carries_llrs(codec_name, constellation):
        return EvidenceFormat(constellation).llr(evidence)
    largest = codec(codec_name).largest
    if largest < np.inf and evidence.size:
        return evidence_arrays.limited(evidence, largest)
    return evidence


def changes_worth_sending(
    used: ChangesCodec, llr: Real, sent: Real, tolerance: float
) -> tuple[Real, Real]:
    """Apply the test of `change_test` to arrays of any one shape, without the peer's own LLRs.

    A peer that cancels interference, or decodes afresh, needs an LLR even where it is sure already.

    Returns:
        The values to encode, with NaN where none is sent; and `sent` as it is after that message.
    """
    now_sent, sent_tiles = zeros_with_tiles(llr.size, 1, 1, 1)
    change, change_tiles = zeros_with_tiles(llr.size, 1, 1, 1)
    if llr.size:
        now_sent[:, 0, 0, 0] = sent.ravel()
        new = llr.reshape(-1, 1, 1, 1)
        _test_changes(used, new, np.zeros_like(new), sent_tiles, change_tiles, tolerance)
    return change.reshape(llr.shape), now_sent.reshape(llr.shape)


def _test_changes(
    used: ChangesCodec,
    new: Real,
    back: Real,
    sent_tiles: Real,
    change_tiles: Real,
    tolerance: float,
) -> None:
    from apnode.algorithms.ep.change_test import change_test_kernel  # it imports numba

    tiles = as_tiles(new), as_tiles(back), sent_tiles, change_tiles
    change_test_kernel()(*tiles, used.magnitudes, used.edges, np.float32(tolerance))


class EvidenceCoder:
    """One end of a link that carries evidence in both directions, for one batch of frames.

    The floating-point codecs carry evidence as it is. All others carry each bit's LLR, which is
    exact for BPSK and QPSK, and an approximation for larger constellations. With a `changes` codec,
    the coder remembers what the peer already has, and sends only the LLRs that matter.

    Args:
        codec_name: The codec for what this end sends. The peer may use another of the same kind.
        setting: The sizes and the constellation.
        frames: The number of frames in the batch.
        tolerance: With a `changes` codec, an LLR is sent only if that brings the peer's
            probability for the bit nearer the exact one by more than this.

    Attributes:
        heard: The peer's latest evidence, `[frames, users, data slots, width]`. It is zero at
            first. If a message is lost, the one before it stays. The array may be read-only.

    Examples:
        The codec `llr4` rounds to steps of 1.5, and takes 4 bits for each of 160 LLRs:

        >>> import apnode, cellfree
        >>> class Rounding(cellfree.Receiver):
        ...     async def run(self, node):
        ...         coder = apnode.EvidenceCoder("llr4", node.setting, frames=1)
        ...         packed = coder.encode(coder.heard + 2.7)
        ...         print(coder.bits_per_message, coder.decode(cellfree.Message((packed,))).max())
        >>> one_ap = {"aps": {"count": 1}}
        >>> results = cellfree.run(one_ap, receivers=Rounding, frames=1, engine="local")
        640 3.0
    """

    def __init__(
        self, codec_name: str, setting: Setting, frames: int, *, tolerance: float = 0.05
    ) -> None:
        self._codec = codec(codec_name)
        self._tolerance = tolerance
        self._constellation = setting.constellation
        self._as_llrs = self._converts_to_llrs()
        symbols = frames, setting.users, setting.data_slots
        self.heard = shared_zero_evidence(*symbols, EvidenceFormat(setting.constellation).width)
        self._received = self.heard  # the peer's latest message, in the codec's form
        if self._as_llrs:
            self._received = shared_zero_evidence(*symbols, setting.constellation.bits)
        self._nothing = self.heard, self._received
        if isinstance(self._codec, ChangesCodec):
            self._sent, self._sent_tiles = zeros_with_tiles(*self._received.shape)
            self._change, self._change_tiles = zeros_with_tiles(*self._received.shape)

    @classmethod
    def prepare(cls, codec_name: str, setting: Setting) -> None:
        """Compile any kernels that the codec needs. Call this from `Receiver.prepare`."""
        coder = cls(codec_name, setting, frames=2)
        coder.decode(Message((coder.encode(coder.heard),)))

    @property
    def bits_per_message(self) -> int | None:
        """The bits that one frame's message takes, or None if that depends on the evidence."""
        return self._codec.bits_for(self._received[0].size)

    def encode(self, evidence: Real) -> Packed:
        """Pack evidence of `[frames, users, data slots, width]` for `Link.send`."""
        check_shape(evidence, self.heard.shape, "the array to encode")
        return self._pack(to_codec_form(evidence, self._codec.name, self._constellation))

    def decode(self, message: Message) -> Real:
        """Take in the peer's message, and return `heard`."""
        received = message.decode(otherwise=self._received)
        check_shape(received, self._received.shape, "the peer's message")
        self.heard = self._received = received
        if self._as_llrs:
            self.heard = evidence_arrays.from_llr(received, self._constellation)
        return self.heard

    def _converts_to_llrs(self) -> bool:
        return carries_llrs(self._codec.name, self._constellation)

    def _pack(self, values: Real) -> Packed:
        """Encode values that are in the codec's form already."""
        if not isinstance(self._codec, ChangesCodec):
            return self._codec.encode(values)
        tiles = self._sent_tiles, self._change_tiles
        _test_changes(self._codec, values, self._received, *tiles, self._tolerance)
        return self._codec.encode(self._change)


class FloodCoder(EvidenceCoder):
    """An `EvidenceCoder` that can let go of the peer's last message."""

    def release(self) -> None:
        """Forget the peer's last message, unless the codec sends changes against it."""
        if not isinstance(self._codec, ChangesCodec):
            self.heard, self._received = self._nothing


class LeanCoder(EvidenceCoder):
    """An `EvidenceCoder` with the two further controls that `lean_sweep` needs.

    It sends LLRs with every codec, since only those can be clipped.
    """

    def encode(self, evidence: Real) -> Packed:
        """Encode the LLRs of `evidence`."""
        return self._pack(EvidenceFormat(self._constellation).llr(evidence))

    def encode_scaled(self, evidence: Real, scale: Real, limit: float) -> Packed:
        """Encode the LLRs of `evidence`, times `scale` and clipped to ±`limit`."""
        llr = EvidenceFormat(self._constellation).llr(evidence) * scale
        return self._pack(llr.clip(-limit, limit, out=llr))

    def mark_lost(self, frames: Flags) -> None:
        """Note that the last message may be lost in these frames, so that its changes go again."""
        if isinstance(self._codec, ChangesCodec):
            self._sent[frames] = np.where(np.isnan(self._change[frames]), self._sent[frames], 0)

    def _converts_to_llrs(self) -> bool:
        return self._constellation.order != 4
