"""Keeping one sign showing what it should, from a thread of its own so that a dead sign delays nothing."""

import threading
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ttp_edge.signs.ntcip.dialog import Dialog, YieldedError
from ttp_edge.signs.ntcip.login import client_for
from ttp_edge.signs.ntcip.objects import MessageId
from ttp_edge.signs.ntcip.snmp import Client, NoAnswerError, SignError
from ttp_edge.signs.protocols import Post, Report, SignDriver
from ttp_edge.signs.state import SignState
from ttp_edge.site.schema import Sign, Site

LONGEST_DURATION_MIN = 3
RENEW_S = 60.0
LONGEST_RETRY_S = 60.0


class Wanted(NamedTuple):
    multi: str
    until: float
    """On the monotonic clock."""
    reason: str


class Driver:
    """`report` is called from the driver's thread whenever the state changes."""

    def __init__(self, sign: Sign, client: Client, report: Callable[[SignState], None]) -> None:
        self._sign = sign
        self._client = client
        self._dialog = Dialog(client, sign)
        self._report = report
        self._wanted = Wanted("", 0.0, "no prediction yet")
        self._activated: tuple[Wanted, MessageId, float] | None = None
        self._changed = threading.Event()
        self._stopping = False
        self._thread = threading.Thread(target=self._run, name=f"sign {sign.id}", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def show(self, multi: str, valid_s: float, reason: str, override: bool = False) -> None:
        self._wanted = Wanted(multi, time.monotonic() + valid_s, reason)
        self._changed.set()

    def stop(self) -> None:
        """Finish with the last message given, which should be a blank."""
        self._stopping = True
        self._changed.set()

    def join(self, deadline: float) -> None:
        self._thread.join(max(0.0, deadline - time.monotonic()))

    def _run(self) -> None:
        last, failures = None, 0
        while True:
            self._changed.clear()
            stopping, wanted = self._stopping, self._wanted
            try:
                state, failures = self._reconcile(wanted), 0
            except Exception as error:  # Whatever a sign does, its driver must go on.
                self._dialog.forget()
                detail = str(error) if isinstance(error, SignError) else f"unexpected {type(error).__name__}"
                state, failures = (
                    SignState("unreachable" if isinstance(error, NoAnswerError) else "error", None, detail),
                    failures + 1,
                )
            if last is None or state.differs_from(last):
                self._report(last := state)
            if stopping:
                self._client.close()
                return
            wait_s = (
                min(min(self._sign.poll_s, 1.0) * 2 ** min(failures, 10), LONGEST_RETRY_S)
                if failures
                else self._sign.poll_s
            )
            left_s = wanted.until - time.monotonic()
            self._changed.wait(min(wait_s, left_s) if wanted.multi and left_s > 0 else wait_s)

    def _reconcile(self, wanted: Wanted) -> SignState:
        dialog = self._dialog
        showing = dialog.look()
        left_s = wanted.until - time.monotonic()
        reason = wanted.reason if left_s > 0 or not wanted.multi else "the message expired"
        try:
            if not wanted.multi or left_s <= 0:
                showing = dialog.blank(showing)
            elif not self._is_fresh(wanted, showing):
                # Rounded down, so that the sign's own timer does not outlast the data.
                minutes = max(1, min(int(left_s // 60), LONGEST_DURATION_MIN))
                showing = dialog.show(wanted.multi.encode("ascii"), minutes, showing)
                self._activated = wanted, showing, time.monotonic() + min(RENEW_S, minutes * 30)
        except YieldedError as yielded:
            return SignState(yielded.state, dialog.text_of(dialog.look()), str(yielded))
        except NoAnswerError:
            raise
        except SignError:
            dialog.blank(dialog.look())  # The old time must not stay up because the new one was refused.
            raise
        text, faults = dialog.text_of(showing), tuple(dialog.faults())
        if text and not dialog.is_ours(showing):
            return SignState("outranked", text, "someone else's message is showing", faults)
        if text and "critical temperature" in faults:
            return SignState("error", "", "the face is dark: critical temperature", faults)
        return SignState("showing" if text else "blank", text, reason, faults)

    def _is_fresh(self, wanted: Wanted, showing: MessageId) -> bool:
        return (
            self._activated is not None
            and self._activated[:2] == (wanted, showing)
            and time.monotonic() < self._activated[2]
        )


def open_driver(site: Site, sign: Sign, folder: Path, report: Report, post: Post) -> SignDriver:
    return Driver(sign, client_for(sign, folder), lambda state: post(partial(report, state)))
