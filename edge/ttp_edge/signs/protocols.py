"""The ways to reach a sign. A new protocol is a module with `open_driver`, and a line in `PROTOCOLS`."""

import importlib
from collections.abc import Callable
from pathlib import Path
from typing import Protocol

from ttp_edge.signs.state import SignState
from ttp_edge.site.schema import Sign, Site

PROTOCOLS = {"mqtt": "ttp_edge.signs.subscriber", "ntcip": "ttp_edge.signs.ntcip.driver"}
"""By name, so that a site pays only for the libraries of the protocols that it uses."""

Report = Callable[[SignState], None]
Post = Callable[[Callable[[], None]], None]


class SignDriver(Protocol):
    """No call may block, but for `join`."""

    def start(self) -> None: ...

    def show(self, multi: str, valid_s: float, reason: str, override: bool = False) -> None:
        """Keep this message up for `valid_s`, and no longer. An empty one blanks the sign.

        An `override` is the centre's own message, sent through us. It has the sign's `override_priority`.
        """

    def stop(self) -> None:
        """Finish with the last message given."""

    def join(self, deadline: float) -> None:
        """Wait for that, until a time on the monotonic clock."""


def driver_for(site: Site, sign: Sign, folder: Path, report: Report, post: Post) -> SignDriver:
    """`report` takes each new state on the work loop's thread, which a driver's own thread reaches by `post`."""
    driver: SignDriver = importlib.import_module(PROTOCOLS[sign.protocol]).open_driver(site, sign, folder, report, post)
    return driver
