"""Building blocks for receivers: channel estimators, detectors, demapping and linear algebra."""

from cellfree.dsp.cooperation import ergodic_efficiency, large_scale_weights
from cellfree.dsp.demapping import SoftSymbols, demap
from cellfree.dsp.detection import Information, detect_lmmse, lmmse, mmse_combiners, whiten_noise
from cellfree.dsp.estimation import PilotMMSE, joint_mmse, known_symbols_mmse
from cellfree.dsp.linear_algebra import invert_plus_identity

__all__ = [
    "Information",
    "PilotMMSE",
    "SoftSymbols",
    "demap",
    "detect_lmmse",
    "ergodic_efficiency",
    "invert_plus_identity",
    "joint_mmse",
    "known_symbols_mmse",
    "large_scale_weights",
    "lmmse",
    "mmse_combiners",
    "whiten_noise",
]
