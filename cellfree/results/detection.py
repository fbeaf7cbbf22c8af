"""What `cellfree.detect` finds, and the file that it writes."""

from dataclasses import dataclass
from pathlib import Path

from cellfree.arrays import Complex, Real
from cellfree.metrics.row import Row
from cellfree.results.files import replacing
from cellfree.scenario.readers.array_files import write_arrays


@dataclass(frozen=True)
class DetectionRecord:
    """One receiver's estimates for the frames of a capture.

    Users get them as `cellfree.Detection`, a subclass that can also show itself. The docstring of
    that class describes each attribute.
    """

    h_hat: Complex | None
    x_hat: Complex | None
    llr: Real | None
    row: Row


def write_detection(detection: DetectionRecord, out: Path) -> None:
    """Write the arrays that the receiver estimated to an .npz or .mat file."""
    arrays = {"h_hat": detection.h_hat, "x_hat": detection.x_hat, "llr": detection.llr}
    estimated = {name: array for name, array in arrays.items() if array is not None}
    with replacing(out) as file:
        write_arrays(file, estimated, out.suffix)
