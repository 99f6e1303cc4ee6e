"""The simulated controller's sockets: one for UDP and, if asked, any number of TCP callers."""

import contextlib
import selectors
import socket
from collections.abc import Callable, Iterator
from functools import partial

from ttp_edge.signs.ntcip.links import LARGEST_MESSAGE, take_message

MOST_CALLERS = 16
Arrival = tuple[bytes, Callable[[bytes], None]]
"""A message, and how to answer it."""


class Ports:
    def __init__(self, datagrams: socket.socket, listener: socket.socket | None) -> None:
        self._datagrams, self._listener = datagrams, listener
        self._callers: dict[socket.socket, bytearray] = {}
        self._selector = selectors.DefaultSelector()
        for port in filter(None, (datagrams, listener)):
            self._watch(port)

    def arrivals(self, wait_s: float) -> Iterator[Arrival]:
        for key, _ in self._selector.select(wait_s):
            with contextlib.suppress(BlockingIOError, ConnectionError):
                if key.data is self._datagrams:
                    message, sender = self._datagrams.recvfrom(LARGEST_MESSAGE)
                    yield message, partial(self._send_to, sender)
                elif self._listener and key.data is self._listener:
                    self._admit(self._listener.accept()[0])
                elif key.data in self._callers:
                    yield from self._read(key.data)

    def close(self) -> None:
        for caller in list(self._callers):
            self._hang_up(caller)
        self._selector.close()

    def _watch(self, port: socket.socket) -> None:
        port.setblocking(False)
        self._selector.register(port, selectors.EVENT_READ, port)

    def _admit(self, caller: socket.socket) -> None:
        if len(self._callers) == MOST_CALLERS:
            self._hang_up(next(iter(self._callers)))
        self._callers[caller] = bytearray()
        self._watch(caller)

    def _read(self, caller: socket.socket) -> Iterator[Arrival]:
        received = self._callers[caller]
        with contextlib.suppress(OSError):
            if more := caller.recv(LARGEST_MESSAGE):
                received += more
                while message := take_message(received):
                    yield message, partial(self._send, caller)
                return
        self._hang_up(caller)

    def _send_to(self, sender: tuple[str, int], message: bytes) -> None:
        with contextlib.suppress(OSError):
            self._datagrams.sendto(message, sender)

    def _send(self, caller: socket.socket, message: bytes) -> None:
        try:
            caller.sendall(message)
        except OSError:  # A caller that has stopped reading must not hold up the others.
            self._hang_up(caller)

    def _hang_up(self, caller: socket.socket) -> None:
        if self._callers.pop(caller, None) is not None:
            self._selector.unregister(caller)
            caller.close()
