"""From a linear detector's output to an estimate."""

from cellfree import Estimate
from cellfree.arrays import Complex, Real
from cellfree.phy.constellation import Constellation


def decided(
    shift: Complex, precision: Real, constellation: Constellation, channel: Complex | None = None
) -> Estimate:
    """The likeliest symbols and their LLRs, for a Gaussian likelihood of each."""
    log_likelihood = constellation.log_likelihood(shift, precision)
    return Estimate(channel, constellation.llr(log_likelihood), log_likelihood.argmax(-1))
