"""The two errors that cellfree reports to its user, and a hint for misspelt names.

`InputError` means that the user must change something. `RunError` means that the input passed every
check, but the run could not finish.
"""

import difflib
from collections.abc import Iterable

_MOST_SUGGESTIONS = 4


class InputError(ValueError):
    """A scenario, an option or a file that the user gave is wrong.

    The message names the place and the cause and, where one is known, the way to correct it.

    Examples:
        >>> import cellfree
        >>> try:
        ...     cellfree.plan({"aps": {"antenas": 4}}, receivers="centralized-lmmse")
        ... except cellfree.InputError as error:
        ...     print(error)
        scenario: [aps] has no key "antenas"; did you mean "antennas"?
    """

    def _render_traceback_(self) -> list[str]:
        """Return the line that IPython and notebooks show in place of a traceback."""
        return [f"InputError: {self}"]


class RunError(RuntimeError):
    """A run could not finish, although its input passed every check.

    For example, a receiver's program raised an exception, nodes waited for messages that no node
    would send, or the results could not be written.

    Examples:
        >>> import cellfree
        >>> class Faulty(cellfree.Receiver):
        ...     async def run(self, node):
        ...         raise ZeroDivisionError("a bug in the receiver")
        >>> try:
        ...     cellfree.run({"aps": {"count": 1}}, receivers=[Faulty()], frames=1, engine="local")
        ... except cellfree.RunError as error:
        ...     print("AP 0" in str(error), "a bug in the receiver" in str(error))
        True True
    """


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return the hint that ends an error message about an unknown word.

    The hint names the few choices that start with the word, or else the choice that is spelt most
    like it. If no choice is close, the hint lists all of them.

    Examples:
        >>> suggest("antenas", ["count", "antennas"])
        'did you mean "antennas"?'
        >>> suggest("colour", ["count", "antennas"])
        'choose from count, antennas'
    """
    known = list(choices)
    if not known:
        return "there are none"
    completions = [choice for choice in known if word and choice.startswith(word.lower())]
    close = completions or difflib.get_close_matches(word.lower(), known, n=1, cutoff=0.7)
    if 0 < len(close) <= _MOST_SUGGESTIONS:
        return "did you mean " + " or ".join(f'"{choice}"' for choice in close) + "?"
    return f"choose from {', '.join(known)}"
