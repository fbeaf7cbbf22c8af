"""What a node's program returns.

definition.py  `Estimate`, as a user writes it.
validation.py  Checks and completes an estimate, before the engine scores or stores it.
"""

from cellfree.receiver.estimate.definition import Estimate
from cellfree.receiver.estimate.validation import expand_to_all_users, validate_estimate

__all__ = ["Estimate", "expand_to_all_users", "validate_estimate"]
