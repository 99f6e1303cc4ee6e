"""Messages at QoS 0 as bytes, both ways, as MQTT 3.1.1 lays them out in 2.2 and 3.3. Other packets are paho's.

paho makes three system calls to read each message, and a lock for each that it reads or writes. That was most of
what a reading cost.
"""

import ssl
import time
from typing import Any

from msgspec import Struct

CHUNK_BYTES, LARGEST_CHUNK_BYTES = 2**14, 2**18
"""A whole TLS record at least, so that TLS never holds decrypted bytes which the kernel no longer reports."""
PUBLISH, RETAIN = 0x30, 0x01
LONGEST_HEADER = 5


class Received(Struct, gc=False):
    """A message, under the names that paho gives its parts. `timestamp` is on the monotonic clock."""

    topic: str
    payload: bytes
    retain: bool
    timestamp: float
    qos: int = 0


def packed(topic: str, payload: bytes, retain: bool) -> bytes:
    if not topic or "+" in topic or "#" in topic:
        raise ValueError(f"{topic!r} is no topic to publish on")
    name = topic.encode()
    header, length = [PUBLISH | retain], 2 + len(name) + len(payload)
    while length > 127:
        header.append(length & 127 | 128)
        length >>= 7
    return bytes([*header, length, *divmod(len(name), 256)]) + name + payload


class Inflow:
    """What the broker sends, read in chunks and cut into packets."""

    def __init__(self, connection: Any) -> None:
        self.is_behind = False
        """The last chunk was a full one, so more may be waiting."""
        self._connection = connection
        self._data, self._at = b"", 0
        self._parts: list[bytes] = []
        self._lacking = 0
        """The bytes that a packet which has begun still needs, beyond `_parts`."""

    def fill(self) -> bool:
        """Read one chunk. False if there is none yet; raises `OSError` if there will never be."""
        try:
            chunk = self._connection.recv(min(self._lacking + CHUNK_BYTES, LARGEST_CHUNK_BYTES))
        except (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError):
            return False
        if not chunk:
            raise ConnectionResetError
        self.is_behind = len(chunk) >= CHUNK_BYTES
        if len(chunk) < self._lacking:
            self._parts.append(chunk)
            self._lacking -= len(chunk)
        else:
            self._data = b"".join([self._data[self._at :], *self._parts, chunk])
            self._at, self._parts, self._lacking = 0, [], 0
        return True

    def take(self) -> Received | bytes | None:
        """The next message, or the next packet of another kind. None until one is whole."""
        data, start = self._data, self._at
        if self._lacking or start + 2 > len(data):
            return None
        body, length = start + 2, data[start + 1]
        if length > 127:
            length &= 127
            while data[body - 1] > 127:
                if body - start == LONGEST_HEADER:
                    raise ConnectionError("not MQTT")
                if body == len(data):
                    return None
                length |= (data[body] & 127) << 7 * (body - start - 1)
                body += 1
        end = body + length
        if end > len(data):
            self._lacking = end - len(data)
            return None
        self._data, self._at = (data, end) if end < len(data) else (b"", 0)
        if data[start] & ~RETAIN == PUBLISH and length > 2:
            payload = body + 2 + (data[body] << 8 | data[body + 1])
            if body + 2 < payload <= end:
                topic = data[body + 2 : payload].decode(errors="replace")
                return Received(topic, data[payload:end], data[start] != PUBLISH, time.monotonic())
        return data[start:end]
