"""The contract that every receiver should keep, as checks that you can run on your own.

All built-in receivers pass these checks. `check_receiver` runs them all. Each check takes a
receiver and, optionally, a scenario, in the forms that `cellfree.run` accepts, and raises
`AssertionError` if the receiver breaks the contract. `check_precoder` does the same for a precoder.

Most checks vary the scenario, for example to 16-QAM or to lossy links. If the receiver or the
scenario refuses one of the keys that are varied, the check goes on without that key, and prints the
key and the reason to the standard error stream.

In every variation, no estimate may hold a NaN that the receiver has not flagged in
`Estimate.diverged`, and it may flag at most one frame in ten. In the variation with channel aging,
which a receiver need not model, it may flag one in four.
"""

from cellfree.testing.checks import (
    CHECKS,
    check_both_engines_agree,
    check_frames_are_independent,
    check_it_beats_guessing,
    check_it_ends_when_messages_are_lost,
    check_it_repeats_itself,
    check_it_serves_any_size,
    check_it_states_its_traffic,
    check_it_stays_finite,
    check_receiver,
)
from cellfree.testing.precoders import check_precoder

__all__ = [
    "CHECKS",
    "check_both_engines_agree",
    "check_frames_are_independent",
    "check_it_beats_guessing",
    "check_it_ends_when_messages_are_lost",
    "check_it_repeats_itself",
    "check_it_serves_any_size",
    "check_it_states_its_traffic",
    "check_it_stays_finite",
    "check_precoder",
    "check_receiver",
]
