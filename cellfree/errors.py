"""The two ways in which a study can fail."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Something that the user gave is wrong. The message names the place, and the cause."""


class RunError(RuntimeError):
    """A run that had good input could not finish."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown `word`: the likely one, or else all of them.

    >>> suggest("antenas", ["count", "antennas"])
    'did you mean "antennas"?'
    >>> suggest("colour", ["count", "antennas"])
    'choose from count, antennas'
    """
    known = list(choices)
    longer = [choice for choice in known if word and choice.startswith(word.lower())]
    close = longer or difflib.get_close_matches(word.lower(), known, n=1, cutoff=0.7)
    if 0 < len(close) <= 3:
        return "did you mean " + " or ".join(f'"{choice}"' for choice in close) + "?"
    return f"choose from {', '.join(known)}" if known else "there are none"
