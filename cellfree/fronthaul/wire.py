"""The wire format: a message as a msgpack header, and then one buffer for each part's payload.

Both engines pack and unpack every message, so both carry and count the same bytes. Between
processes, a checksum follows as a last buffer. Nothing that arrives is unpickled or evaluated.
"""

import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import msgpack
import numpy as np
import xxhash

from cellfree.arrays import Array
from cellfree.fronthaul.codecs.base import MessageError, Packed
from cellfree.fronthaul.transit import Marks, Transit

FORMAT = 4
"""The version of the wire format, which is the first field of every header."""

CHECKSUM_BYTES = 8
"""The size of the checksum that `add_checksum` adds."""

NOTICE = -1
"""Stands in the place of a sequence number; see `Address`."""

Buffers = Sequence[bytes]

# The flags in the header of a part.
_COMPLEX = 1
_STATISTICS = 2

_packer = msgpack.Packer()  # made once, since making one takes longer than packing a header


class Address(NamedTuple):
    """Says where a message belongs.

    Attributes:
        epoch: The number of the epoch, which is one run of one receiver's programs on one batch.
        sender: The node that sent the message.
        recipient: The node at the other end of the link.
        sequence: The number of earlier messages from this sender to this recipient in the epoch.
            It is `NOTICE` for a notice of the sender's clock, which is no message of a program.
    """

    epoch: int
    sender: int
    recipient: int
    sequence: int


def pack(address: tuple[int, int, int, int], transit: Transit) -> Buffers:
    """Return the header and the payloads of a message. `address` has the fields of `Address`."""
    parts, marks, sent_s, arrival_s = transit
    part_headers = []
    buffers = [b""]  # the header's place
    for part in parts:
        codec, shape, is_complex, order, bits, payload = part
        flags = _COMPLEX if is_complex else 0
        if part.is_statistics:
            flags |= _STATISTICS
        frame_bits = bits.astype("<u4").tobytes() if isinstance(bits, np.ndarray) else bits
        part_headers.append((codec, shape, flags, order, frame_bits))
        buffers.append(payload)
    marks_header = marks and (
        _to_bytes(marks.fate, "u1"),
        marks.is_selective,
        _to_bytes(marks.due_bits, "<u4"),
        _to_bytes(marks.after_loss, "?"),
        _to_bytes(marks.due_statistics_bits, "<u4"),
    )
    header = (FORMAT, address, part_headers, marks_header, _to_bytes(sent_s, "<f8"))
    more = () if arrival_s is None else (_to_bytes(arrival_s, "<f8"),)
    buffers[0] = _packer.pack(header + more)
    return buffers


def bytes_beside_buffers(epoch: int) -> int:
    """Return what to add to the length of a message's buffers, for the count of its envelope.

    That is the checksum. The epoch's number counts as one byte, since its real length depends on
    how many batches its process has run, and no count may depend on how the work was shared.
    """
    return CHECKSUM_BYTES + 1 - len(_packer.pack(epoch))


def unpack(buffers: Buffers) -> tuple[Address, Transit]:
    """Return the address and the message that `pack` turned into these buffers.

    Raises:
        MessageError: If the header is malformed, or is of another version.
    """
    try:
        header = msgpack.unpackb(buffers[0], use_list=False)
        version, address, part_headers, marks, *times = header
        if version != FORMAT or len(part_headers) != len(buffers) - 1:
            raise ValueError(f"its format is {version!r}, with {len(part_headers)} parts")
        parts = []
        for index, (codec, shape, flags, order, bits) in enumerate(part_headers, 1):
            frame_bits = np.frombuffer(bits, "<u4") if type(bits) is bytes else bits
            part = Packed(codec, shape, flags & _COMPLEX > 0, order, frame_bits, buffers[index])
            parts.append(part.as_statistics() if flags & _STATISTICS else part)
        if marks is not None:
            fate, is_selective, due_bits, after_loss, due_statistics_bits = marks
            marks = Marks(
                fate=_from_bytes(fate, "u1"),
                is_selective=is_selective,
                due_bits=_from_bytes(due_bits, "<u4"),
                after_loss=_from_bytes(after_loss, "?"),
                due_statistics_bits=_from_bytes(due_statistics_bits, "<u4"),
            )
        transit = Transit(tuple(parts), marks, *[_from_bytes(time, "<f8") for time in times])
        return Address._make(map(operator.index, address)), transit  # `index` takes integers only
    except (ValueError, TypeError, IndexError, msgpack.UnpackException) as error:
        raise MessageError(f"a message's header is malformed: {error}") from None


def _to_bytes(values: Array | None, dtype: str) -> bytes | None:
    return None if values is None else values.astype(dtype).tobytes()


def _from_bytes(content: bytes | None, dtype: str) -> Any:
    return None if content is None else np.frombuffer(content, dtype)


def add_checksum(buffers: Buffers, key: int) -> Buffers:
    """Append a checksum, for the way to another process.

    Each run seeds the checksum with a `key` of its own, which keeps out the messages of other runs.
    """
    return [*buffers, _checksum(buffers, key)]


def verify_checksum(sealed: Buffers, key: int) -> Buffers:
    """Check and remove the checksum that `add_checksum` appended.

    Raises:
        MessageError: If the checksum is wrong.
    """
    if not sealed or bytes(sealed[-1]) != _checksum(sealed[:-1], key):
        raise MessageError("a message is cut, garbled or from another run: its checksum is wrong")
    return sealed[:-1]


def _checksum(buffers: Buffers, key: int) -> bytes:
    digests = (xxhash.xxh3_64_digest(buffer, seed=key) for buffer in buffers)
    return xxhash.xxh3_64_digest(b"".join(digests), seed=key)
