"""Logging that a flood of bad input cannot turn into a flood of writes."""

import logging
import time

import click

from ttp_edge.errors import printable
from ttp_edge.moved import formerly

log = logging.getLogger("ttp-edge")
QUIET_S = 60.0


def note(text: str) -> None:
    """A line for whoever runs a command. Results go to stdout, so this goes to stderr."""
    click.echo(text, err=True)


@formerly(add="warn")
class Complaints:
    """At most one line a minute for each cause."""

    def __init__(self) -> None:
        self._last: dict[str, tuple[float, int]] = {}

    def warn(self, cause: str, text: str, trace: bool = False) -> None:
        now = time.monotonic()
        said, unsaid = self._last.get(cause, (-QUIET_S, 0))
        if now - said < QUIET_S:
            self._last[cause] = said, unsaid + 1
            return
        self._last[cause] = now, 0
        log.warning("%s%s", printable(text[:400]), f" (and {unsaid} more like it)" if unsaid else "", exc_info=trace)
