"""What `cellfree.detect` returns: the estimates, which a notebook shows as a table."""

from cellfree.reporting import notebook
from cellfree.results.detection import DetectionRecord


class Detection(DetectionRecord):
    r"""One receiver's estimates for the frames of a capture, as `detect` returns them.

    An array is None if the receiver does not estimate it. If the capture's arrays have no axis of
    frames, these have none either. The decisions are the CPU's if the CPU decides. If every AP
    decides, they are those of the AP at the CPU's site; and if the APs make claims on users, each
    user's are those of the AP with the highest claim.

    Attributes:
        h_hat: The channel estimates in the capture's units, `[frames, APs, antennas, users]`.
            A receiver that estimates each slot or each tap adds a last axis.
        x_hat: The decided constellation points, `[frames, users, data slots]`.
        llr: The log-likelihood ratio $\ln(P(0) / P(1))$ of each bit,
            `[frames, users, data slots, bits]`.
        row: The fronthaul load. If the capture holds the true symbols or the true channel, the row
            also has the error rates or the NMSE.

    Examples:
        One user sends a pilot and then the QPSK symbol for the bits 0, 1 to one antenna.

        >>> import numpy as np
        >>> import cellfree
        >>> y = 10j * np.array([1, (1 - 1j) / np.sqrt(2)]).reshape(1, 1, 1, 2)
        >>> capture = {"y": y, "pilots": [[1]], "gain": [[100]], "noise_power": 1}
        >>> detection = cellfree.detect(capture, "centralized-lmmse", engine="local")
        >>> np.sign(detection.llr[0, 0, 0]).tolist()  # a positive LLR favours the bit 0
        [1.0, -1.0]
        >>> round(float(detection.h_hat[0, 0, 0, 0].imag), 1)  # the channel was 10j
        9.9
        >>> detection.row.ser is None  # the capture does not say what was sent
        True
    """

    def _repr_html_(self) -> str:
        arrays = {"h_hat": self.h_hat, "x_hat": self.x_hat, "llr": self.llr}
        shapes = [f"{name} {array.shape}" for name, array in arrays.items() if array is not None]
        return notebook.rows_html([self.row], f"Estimates: {', '.join(shapes) or 'none'}")
