"""Large-scale propagation: the mean power that reaches an AP from a user."""

import numpy as np

from cellfree.arrays import Real

_GAIN_AT_1_M_DB = -30.0
_EXPONENT = 3.67


def path_gain(distance_m: Real) -> Real:
    """Zhao and Slock, section VIII: -30 - 36.7 log10(d / 1 m) dB, with d at least 1 m.

    >>> round(float(10 * np.log10(path_gain(np.array(100.0)))), 1)
    -103.4
    """
    gain: Real = 10 ** (_GAIN_AT_1_M_DB / 10) * np.maximum(distance_m, 1.0) ** -_EXPONENT
    return gain
