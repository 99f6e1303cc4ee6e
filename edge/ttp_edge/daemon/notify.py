"""systemd's notify socket. Without one, nothing happens."""

import contextlib
import math
import os
import socket
import time


class Notifier:
    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self._feed_s = int(os.environ.get("WATCHDOG_USEC", 0)) / 2e6 if ours else 0.0
        self._due = 0.0 if self._feed_s and address else math.inf

    def say(self, *lines: str) -> None:
        if self._address:
            with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as connection:
                connection.sendto("\n".join(lines).encode(), socket.MSG_DONTWAIT, self._address)

    def reloading(self) -> None:
        self.say("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def feed(self, monotonic: float) -> float:
        """Returns the seconds until the watchdog should be fed again."""
        if monotonic >= self._due:
            self.say("WATCHDOG=1")
            self._due = monotonic + self._feed_s
        return self._due - monotonic
