r"""Building blocks for receivers: channel estimators, detectors, demapping and linear algebra.

They take and return NumPy arrays, with the frames on the first axis, and know nothing of nodes or
links. The model throughout is $y = H x + n$, with symbols $x$ of unit energy and noise $n$ of unit
power. The channel $H$ includes the transmit power.

A detector describes each symbol by the *shift* $s$ and the *precision* $p$ of a Gaussian
likelihood, $\exp(2 \mathrm{Re}(s x^*) - p |x|^2)$. So $s / p$ is an unbiased estimate of the
symbol, and $p$ is its SINR. In this form independent observations add, and $p = 0$ is no special
case.

| To | Use | Defined in |
|---|---|---|
| Estimate a channel | `PilotMMSE`, `joint_mmse` | `estimation.py` |
| Estimate it given the symbols | `known_symbols_mmse` | `known_symbols.py` |
| Detect symbols | `lmmse`, `detect_lmmse`, `mmse_combiners` | `detection.py` |
| Do both on any grid | `GridMMSE`, `element_information`, `detect_elements` | `on_grid/` |
| Get LLRs and soft symbols | `demap` | `demapping.py` |
| Average over fading | `ergodic_spectral_efficiency`, `large_scale_weights` | `cooperation.py` |
| Use and then forget a channel | `large_scale_spectral_efficiency` | `cooperation.py` |
| Say how the SINRs depend on the powers | `SinrTerms` | `power_control.py` |
| Combine in user-centric clusters | `CentralCombining`, `LocalCombining` | `user_centric/` |
| List the users that an AP serves | `served_users` | `user_centric/` |
| Add up local estimates | `LargeScaleDecoding`, `LocalMoments` | `user_centric/` |
| Precode, with powers | `CentralPrecoding`, `LocalPrecoding`, `DistributedBound` | `downlink/` |
| Invert matrices | `invert_plus_identity` | `linear_algebra.py` |
| Count the operations of all these | `Flops` | `operations.py` |

A file named `*_kernel.py` holds the compiled code behind one of these functions, and is imported
only when that function needs it. A new building block goes into the file of its kind, and into
`__all__` here if receivers are to use it.

Examples:
    A whole linear receiver, for two users with orthogonal pilots who each send one QPSK symbol:

    >>> import numpy as np
    >>> from cellfree import Observation
    >>> from cellfree.dsp import PilotMMSE, demap, detect_lmmse
    >>> from cellfree.phy import Constellation, Pilots
    >>> qpsk = Constellation(2)
    >>> pilots = Pilots(book=np.eye(2, dtype=complex), assignment=np.array([[0, 1]]))
    >>> sent = np.concatenate([pilots.sequences, qpsk.points[[[[1], [2]]]]], axis=-1)
    >>> channel = np.array([[[10, 3j], [-2, 10]]])  # [frames, antennas, users]
    >>> observation = Observation(channel @ sent, np.full((1, 2), 50.0), pilots, qpsk)
    >>> estimator = PilotMMSE(observation)
    >>> shift, precision = detect_lmmse(
    ...     estimator.whiten(estimator.channel), estimator.whiten(observation.data)
    ... )
    >>> qpsk.decide(demap(shift, precision, qpsk).llr).tolist()
    [[[1], [2]]]
"""

from cellfree.dsp.cooperation import (
    ergodic_spectral_efficiency,
    large_scale_spectral_efficiency,
    large_scale_weights,
    weights_for_responses,
)
from cellfree.dsp.demapping import SoftSymbols, demap
from cellfree.dsp.detection import Information, detect_lmmse, lmmse, mmse_combiners, whiten_noise
from cellfree.dsp.downlink.central import CentralPrecoding
from cellfree.dsp.downlink.local import DistributedBound, LocalPrecoding
from cellfree.dsp.estimation import PilotMMSE, joint_mmse
from cellfree.dsp.known_symbols import known_symbols_mmse
from cellfree.dsp.linear_algebra import invert_plus_identity
from cellfree.dsp.on_grid.detection import detect_elements, element_information
from cellfree.dsp.on_grid.estimation import GridMMSE
from cellfree.dsp.operations import Flops
from cellfree.dsp.power_control import SinrTerms
from cellfree.dsp.user_centric.central import CentralCombining, CentralMoments
from cellfree.dsp.user_centric.clusters import served_users
from cellfree.dsp.user_centric.large_scale import LargeScaleDecoding
from cellfree.dsp.user_centric.local import LocalCombining, LocalMoments

__all__ = [
    "CentralCombining",
    "CentralMoments",
    "CentralPrecoding",
    "DistributedBound",
    "Flops",
    "GridMMSE",
    "Information",
    "LargeScaleDecoding",
    "LocalCombining",
    "LocalMoments",
    "LocalPrecoding",
    "PilotMMSE",
    "SinrTerms",
    "SoftSymbols",
    "demap",
    "detect_elements",
    "detect_lmmse",
    "element_information",
    "ergodic_spectral_efficiency",
    "invert_plus_identity",
    "joint_mmse",
    "known_symbols_mmse",
    "large_scale_spectral_efficiency",
    "large_scale_weights",
    "lmmse",
    "mmse_combiners",
    "served_users",
    "weights_for_responses",
    "whiten_noise",
]
