"""Re-exports the two functions of `cellfree.scenario.text` that other folders import from here."""

from cellfree.scenario.text import read_bytes, typed_value

__all__ = ["read_bytes", "typed_value"]
