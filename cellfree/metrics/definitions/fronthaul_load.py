"""Fronthaul load: the bits that a receiver sends per frame, on each link and on all of them.

The bits come from the ledger, which counts each message where it is sent. The hop between the CPU
and the AP at its site is no part of the fronthaul, and is left out.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from pydantic import BaseModel, Field

from cellfree.fronthaul.ledger import Ledger, on_fronthaul
from cellfree.metrics import cells
from cellfree.metrics.base import Column, Conditions, Metric, Record


class Sums(BaseModel):
    """The bits of all frames so far.

    Attributes:
        link_bits: (from AP, to AP, payload bits) for each directed link in use, sorted by link.
        envelope_bits: The bits that the emulator has added to the messages, on all links.
    """

    link_bits: list[tuple[int, int, int]] = []
    envelope_bits: int = 0


class RowFields(Record):
    """The mean load per frame. A load that is a whole number is an `int`.

    Attributes:
        fronthaul_bits: Payload bits per frame, summed over all directed links.
        busiest_link_bits: Payload bits per frame on the busiest directed link.
        link_bits: (from AP, to AP, payload bits per frame) for each directed link in use.
        envelope_bits: The headers, checksums and padding that the emulator adds to each batch's
            messages, per frame. The other fields do not include them.
        frame_rate_hz: The number of frames per second.
        fronthaul_mbps: `fronthaul_bits` in Mbit/s at that frame rate.
    """

    fronthaul_bits: int | float
    busiest_link_bits: int | float
    link_bits: list[tuple[int, int, int | float]] = Field(repr=False)
    envelope_bits: int | float
    frame_rate_hz: float = 1000.0
    fronthaul_mbps: float | None = None


class FronthaulLoad(Metric[None, Sums]):
    """Adds up the ledgers. It needs no measurement at the nodes."""

    name = "fronthaul_load"
    sums = Sums
    fields = RowFields

    def add(self, sums: Sums, measured: None, ledger: Ledger) -> Sums:
        loads = Counter({(sender, peer): bits for sender, peer, bits in sums.link_bits})
        loads.update(on_fronthaul(ledger.payload))
        return Sums.model_construct(  # this spares the validation of thousands of links per batch
            link_bits=[(*link, bits) for link, bits in sorted(loads.items())],
            envelope_bits=sums.envelope_bits + sum(on_fronthaul(ledger.envelope).values()),
        )

    def row_fields(self, sums: Sums, frames: int, conditions: Conditions) -> dict[str, Any]:
        def per_frame(bits: int) -> int | float:
            return bits / frames if bits % frames else bits // frames

        loads = [(sender, peer, per_frame(bits)) for sender, peer, bits in sums.link_bits]
        total = per_frame(sum(bits for _, _, bits in sums.link_bits))
        return {
            "fronthaul_bits": total,
            "busiest_link_bits": max((bits for _, _, bits in loads), default=0),
            "link_bits": loads,
            "envelope_bits": per_frame(sums.envelope_bits),
            "frame_rate_hz": conditions.frame_rate_hz,
            "fronthaul_mbps": total * conditions.frame_rate_hz / 1e6,
        }

    def columns(self, rows: Sequence[Any]) -> list[Column]:
        total = Column("Fronthaul bits/frame", lambda row: cells.whole(row.fronthaul_bits))
        if not any(row.fronthaul_bits for row in rows):
            return [total]
        return [
            total,
            Column("Mbit/s", lambda row: cells.significant(row.fronthaul_mbps), drop_order=6),
            Column("Busiest link", lambda row: cells.whole(row.busiest_link_bits), drop_order=2),
        ]


METRIC = FronthaulLoad()
