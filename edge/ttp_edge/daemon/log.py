"""Logging that a flood of bad input cannot turn into a flood of writes."""

import logging
import time

from ttp_edge.errors import printable

log = logging.getLogger("ttp-edge")
QUIET_S = 60.0


class Complaints:
    """At most one line a minute for each cause."""

    def __init__(self) -> None:
        self._last: dict[str, tuple[float, int]] = {}

    def add(self, cause: str, text: str, trace: bool = False) -> None:
        now = time.monotonic()
        said, unsaid = self._last.get(cause, (-QUIET_S, 0))
        if now - said < QUIET_S:
            self._last[cause] = said, unsaid + 1
            return
        self._last[cause] = now, 0
        log.warning("%s%s", printable(text[:400]), f" (and {unsaid} more like it)" if unsaid else "", exc_info=trace)
