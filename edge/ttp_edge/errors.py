"""The two ways in which input is turned away."""

import shlex
from collections.abc import Iterable, Sequence


class InputError(Exception):
    """Something that the user can mend. The message names the file, the place and the remedy."""


class UnclearError(InputError):
    """A file that can be read more than one way. `options` would settle it, and a command adds them to its own."""

    def __init__(self, what: str, options: Sequence[str]) -> None:
        super().__init__(what, options)
        self.what, self.options = what, options

    def __str__(self) -> str:
        return f"{self.what}. Try adding {printable(shlex.join(self.options))}"


class RefusedError(Exception):
    """One reading or message that cannot be used. It is counted under `cause`, and work goes on."""

    def __init__(self, cause: str, detail: str) -> None:
        super().__init__(detail)
        self.cause = cause


def suggestion(word: str, known: Iterable[str]) -> str:
    """A remedy for a word that is not one of `known`."""
    import difflib  # A gateway with a sound site file never needs it.

    choices = list(known)
    if close := difflib.get_close_matches(word.lower(), choices, n=1) or difflib.get_close_matches(word, choices, n=1):
        return f"did you mean {close[0]!r}?"
    if not choices:
        return "none is defined"
    return "use one of " + ", ".join(choices[:20]) + (", ..." if len(choices) > 20 else "")


def first_line(error: BaseException) -> str:
    """A library's complaint, cut to fit in a one-line message."""
    lines = str(error).strip().splitlines()
    return lines[0][:200] if lines else type(error).__name__


def printable(text: str) -> str:
    """Topics and ids come from outside, and must not be able to forge a line or steer a terminal."""
    return "".join(character if character.isprintable() else "?" for character in text)
