"""Whole SNMP messages to and from a sign, as datagrams or on a TCP stream (RFC 3430)."""

import contextlib
import os
import socket
import struct
import time

LARGEST_MESSAGE = 65_535
SEQUENCE = 0x30
LONG_FORM = 0x80
NO_LINGER = struct.pack("ii" if os.name == "posix" else "HH", 1, 0)


def take_message(received: bytearray) -> bytes | None:
    """Remove the first message, once all of it is there. A stream has no marks but each message's BER length."""
    if received and received[0] != SEQUENCE:
        raise ConnectionError("what it sends is not SNMP; check the port, and that the modem adds no text of its own")
    if len(received) < 2:
        return None
    start, length = 2, received[1]
    if length >= LONG_FORM:
        start += length - LONG_FORM
        if not 2 < start <= 6:
            raise ConnectionError("it sent a message with no usable length")
        if len(received) < start:
            return None
        length = int.from_bytes(received[2:start])
    if (end := start + length) > LARGEST_MESSAGE:
        raise ConnectionError(f"it announced a message of {end} bytes, and the limit is {LARGEST_MESSAGE}")
    if len(received) < end:
        return None
    message = bytes(received[:end])
    del received[:end]
    return message


class Link:
    """Connects when there is something to send. Deadlines are on the monotonic clock, and failures are OSErrors."""

    def __init__(self, host: str, port: int) -> None:
        self._address = host, port
        self._socket: socket.socket | None = None

    def send(self, message: bytes, deadline: float) -> None:
        raise NotImplementedError

    def receive(self, deadline: float) -> bytes:
        raise NotImplementedError

    def give_up(self) -> None:
        """The last message got no answer."""

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None

    def _until(self, deadline: float) -> socket.socket:
        assert self._socket
        self._socket.settimeout(_left_s(deadline))
        return self._socket


class Datagrams(Link):
    def send(self, message: bytes, deadline: float) -> None:
        if self._socket is None:
            family, kind, _, _, address = socket.getaddrinfo(*self._address, type=socket.SOCK_DGRAM)[0]
            self._socket = socket.socket(family, kind)
            try:
                self._socket.connect(address)
            except OSError:
                self.close()
                raise
        self._until(deadline).send(message)

    def receive(self, deadline: float) -> bytes:
        return self._until(deadline).recv(LARGEST_MESSAGE)


class Stream(Link):
    def __init__(self, host: str, port: int) -> None:
        super().__init__(host, port)
        self._received = bytearray()

    def send(self, message: bytes, deadline: float) -> None:
        if self._socket and _has_hung_up(self._socket):
            self.close()
        if self._socket is None:
            self._socket = socket.create_connection(self._address, _left_s(deadline))
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._until(deadline).sendall(message)

    def receive(self, deadline: float) -> bytes:
        while (message := take_message(self._received)) is None:
            if not (more := self._until(deadline).recv(LARGEST_MESSAGE)):
                raise ConnectionError("it closed the connection; check that the modem is free for another caller")
            self._received += more
        return message

    def give_up(self) -> None:
        # A carrier forgets connections without a word, so the next try needs a new one. After a plain close the
        # kernel would go on sending for minutes, and could activate a travel time that has expired.
        if self._socket:
            with contextlib.suppress(OSError):
                self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, NO_LINGER)
        self.close()

    def close(self) -> None:
        super().close()
        self._received.clear()


LINKS: dict[str, type[Link]] = {"udp": Datagrams, "tcp": Stream}


def _left_s(deadline: float) -> float:
    if (left_s := deadline - time.monotonic()) <= 0:
        raise TimeoutError
    return left_s


def _has_hung_up(connection: socket.socket) -> bool:
    connection.settimeout(0)
    try:
        return not connection.recv(1, socket.MSG_PEEK)
    except OSError as error:
        return not isinstance(error, BlockingIOError)
