"""Counts every bit where it is sent."""

from collections import Counter
from dataclasses import dataclass, field

from cellfree.fronthaul.network import CPU
from topologies.tree import Link


@dataclass
class Ledger:
    """Bits by directed link, summed over frames.

    The CPU stands at an AP's site, so the hop between the two is no part of the fronthaul.

    Attributes:
        payload: What a real link would carry: values, scales, masks and the like.
        envelope: What the emulator adds to a batch's message: header, checksum and padding.
    """

    payload: Counter[Link] = field(default_factory=Counter)
    envelope: Counter[Link] = field(default_factory=Counter)

    def record(self, link: Link, payload_bits: int, all_bits: int) -> None:
        """Count one message."""
        self.payload[link] += payload_bits
        self.envelope[link] += all_bits - payload_bits

    def add(self, other: "Ledger") -> None:
        """Count all that `other` has counted."""
        self.payload.update(other.payload)
        self.envelope.update(other.envelope)


def on_fronthaul(bits: Counter[Link]) -> dict[Link, int]:
    """Leave out the hop between the CPU and its AP."""
    return {link: count for link, count in sorted(bits.items()) if CPU not in link}
