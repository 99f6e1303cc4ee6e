"""Noticing another gateway of our name, as when an image was cloned. Both would write on the same signs."""

import os

HEARD_FOR_S = 150.0
INSTANCE = os.urandom(6).hex()
"""In each status that this process sends."""


class TwinWatch:
    def __init__(self) -> None:
        self._heard: float | None = None

    def hear(self, status: bytes, retained: bool, monotonic: float) -> bool:
        """True if this is news. A retained status may be that of the run before."""
        if retained or INSTANCE.encode() in status or not status.startswith(b'{"state":"online"'):
            return False
        news, self._heard = not self.is_heard(monotonic), monotonic
        return news

    def is_heard(self, monotonic: float) -> bool:
        return self._heard is not None and monotonic - self._heard < HEARD_FOR_S
