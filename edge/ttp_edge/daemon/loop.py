"""The work loop's waiting: on sockets, on signals, and on what other threads hand over."""

import contextlib
import selectors
import signal
import socket
import time
from collections import deque
from collections.abc import Callable
from typing import Any

LINGER_S = 0.002


class Loop:
    def __init__(self) -> None:
        # Not select(), which fails on descriptors above 1024.
        self._selector = selectors.DefaultSelector()
        self._posted: deque[Callable[[], None]] = deque()
        self._woken, self._waker = socket.socketpair()
        self._woken.setblocking(False)
        self._waker.setblocking(False)
        self.watch(self._woken, self.run_posted)

    def watch(self, connection: Any, ready: Callable[[], None], writing: bool = False) -> None:
        events = selectors.EVENT_READ | (selectors.EVENT_WRITE if writing else 0)
        try:
            self._selector.modify(connection, events, ready)
        except KeyError:
            self._selector.register(connection, events, ready)

    def forget(self, connection: Any) -> None:
        with contextlib.suppress(KeyError, ValueError):
            self._selector.unregister(connection)

    def post(self, work: Callable[[], None]) -> None:
        """Have the loop do `work`. Safe from any thread, and from a signal handler."""
        self._posted.append(work)
        self._wake()

    def on_signal(self, number: int, work: Callable[[], None]) -> None:
        signal.set_wakeup_fd(self._waker.fileno(), warn_on_full_buffer=False)
        signal.signal(number, lambda _number, _frame: self.post(work))

    def wait(self, timeout_s: float) -> None:
        """Until something has happened, and then a moment more: the caller's timers cost as much as a reading does."""
        until = time.monotonic() + timeout_s
        events = self._selector.select(timeout_s)
        until = min(until, time.monotonic() + LINGER_S)
        while events:
            for key, _ in events:
                key.data()
            events = self._selector.select(left_s) if (left_s := until - time.monotonic()) > 0 else []

    def _wake(self) -> None:
        with contextlib.suppress(BlockingIOError):
            self._waker.send(b"x")

    def run_posted(self) -> None:
        with contextlib.suppress(BlockingIOError):
            self._woken.recv(4096)
        try:
            while self._posted:
                self._posted.popleft()()
        finally:
            if self._posted:
                self._wake()
