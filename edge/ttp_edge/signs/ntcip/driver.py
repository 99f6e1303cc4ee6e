"""Keeping one sign showing what it should, from a thread of its own so that a dead sign delays nothing."""

import itertools
import threading
import time
from collections.abc import Callable
from datetime import UTC, tzinfo
from functools import partial
from pathlib import Path

from ttp_edge.signs.ntcip.guest import Guest, Wanted
from ttp_edge.signs.ntcip.login import client_for
from ttp_edge.signs.ntcip.snmp import Client
from ttp_edge.signs.protocols import Post, Report, SignDriver
from ttp_edge.signs.state import SignState
from ttp_edge.site.schema import Sign, Site
from ttp_edge.site.sign_layout import Layout

SAME_EXPIRY_S = 5.0
BRIEF_S = 90.0


class Driver:
    """`report` is called from the driver's thread whenever the state changes. With a `layout`, its fit is proved."""

    def __init__(
        self,
        sign: Sign,
        client: Client,
        report: Callable[[SignState], None],
        layout: Layout | None = None,
        zone: tzinfo = UTC,
    ) -> None:
        self._client = client
        self._guest = Guest(sign, client, layout, time, zone)
        self._report = report
        self._wanted = Wanted("", 0.0, "no prediction yet")
        self._overrides = itertools.count(1)
        self._changed = threading.Event()
        self._stopping = False
        self._thread = threading.Thread(target=self._run, name=f"sign {sign.id}", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def show(self, multi: str, valid_s: float, reason: str, override: bool = False) -> None:
        last, until = self._wanted, time.monotonic() + valid_s
        # An override is given again with each prediction, and only a new one ends a yield.
        repeated = last.override and last.multi == multi and until < last.until + SAME_EXPIRY_S
        number = 0 if not override else last.override if repeated else next(self._overrides)
        self._wanted = Wanted(multi, until, reason, number, valid_s < BRIEF_S)
        self._changed.set()

    def stop(self) -> None:
        """Finish with the last message given, which should be a blank."""
        self._stopping = True
        self._changed.set()

    def join(self, deadline: float) -> None:
        self._thread.join(max(0.0, deadline - time.monotonic()))

    def _run(self) -> None:
        last = None
        while True:
            self._changed.clear()
            stopping = self._stopping
            state, wait_s = self._guest.poll(self._wanted)
            if last is None or state.differs_from(last):
                self._report(last := state)
            if stopping:
                self._client.close()
                return
            self._changed.wait(wait_s)


def open_driver(site: Site, sign: Sign, folder: Path, report: Report, post: Post) -> SignDriver:
    return Driver(
        sign, client_for(sign, folder), lambda state: post(partial(report, state)), Layout(site, sign), site.zone
    )
