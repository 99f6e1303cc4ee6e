"""The ways to reach a sign. A new protocol is a module with `open_driver`, and a line in `PROTOCOLS`."""

import importlib
from collections.abc import Callable
from pathlib import Path
from typing import Protocol

from ttp_edge.errors import InputError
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
        """Finish with the last message given: a blank, or an override that the next run will take over."""

    def join(self, deadline: float) -> None:
        """Wait for that, until a time on the monotonic clock."""


class _Unusable:
    """Stands for a sign that its settings keep us from, such as one whose secret is missing."""

    def __init__(self, report: Report, why: str) -> None:
        self._report, self._why = report, why

    def start(self) -> None:
        self._report(SignState("error", None, self._why))

    def show(self, multi: str, valid_s: float, reason: str, override: bool = False) -> None:
        """There is no way to."""

    def stop(self) -> None:
        """Nothing was started."""

    def join(self, deadline: float) -> None:
        """So there is nothing to wait for."""


def driver_for(site: Site, sign: Sign, folder: Path, report: Report, post: Post, lenient: bool = False) -> SignDriver:
    """`report` takes each new state on the work loop's thread, which a driver's own thread reaches by `post`."""
    protocol = importlib.import_module(PROTOCOLS[sign.protocol])
    try:
        driver: SignDriver = protocol.open_driver(site, sign, folder, report, post)
    except InputError as error:
        if not lenient:
            raise
        return _Unusable(report, str(error))
    return driver
