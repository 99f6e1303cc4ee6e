"""What a gateway and the centre say to each other about the history. docs/history.md is the reference."""

import hashlib
import zlib
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from ttp_edge.errors import RefusedError, first_line
from ttp_edge.readings import LATEST_TIME

MARK = b"TTP-HISTORY-1\n"
REMINDER = b""
"""In place of a batch: the last one has not been followed by a request."""
LARGEST_REQUEST, LARGEST_BATCH = 1000, 2_000_000
SMALL_BYTES, LARGE_BYTES = 1200, 16_000
MOST_ROWS = 256

Count = Annotated[int, Meta(ge=0, lt=2**62)]
Digest = Annotated[str, Meta(max_length=16)]
Start = Annotated[int, Meta(ge=0, lt=int(LATEST_TIME))]
Time = Annotated[float, Meta(ge=0, lt=LATEST_TIME)]


class Cursor(Struct, frozen=True, array_like=True):
    """What the centre has: one store's changes up to a revision, and the layout and the road that it was last sent."""

    store: Count = 0
    revision: Count = 0
    layout: Digest = ""
    road: Digest = ""


class Request(Struct, frozen=True):
    after: Cursor
    bytes: Count = SMALL_BYTES
    wait: bool = False
    """With nothing new, answer when there is."""


class Batch(Struct, frozen=True, omit_defaults=True):
    after: Cursor
    until: Cursor
    more: bool = False
    intervals: Annotated[list[tuple[Start, bytes]], Meta(max_length=MOST_ROWS)] = []
    signs: Annotated[list[tuple[Count, Time, str, str, str | None, str]], Meta(max_length=MOST_ROWS)] = []
    layout: bytes | None = None
    road: bytes | None = None


_BATCH = msgspec.msgpack.Decoder(Batch)


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def encode_batch(batch: Batch) -> bytes:
    return MARK + zlib.compress(msgspec.msgpack.encode(batch))


def decode_batch(payload: bytes) -> Batch:
    if not payload.startswith(MARK):
        raise RefusedError("fields", "it is no batch of a format that this release reads")
    try:
        unpacker = zlib.decompressobj()
        packed = unpacker.decompress(payload[len(MARK) : LARGEST_BATCH], LARGEST_BATCH)
        if not unpacker.eof:
            raise RefusedError("size", f"it is cut short, or unpacks to over {LARGEST_BATCH // 10**6} MB")
        return _BATCH.decode(packed)
    except (zlib.error, msgspec.MsgspecError, ValueError, RecursionError) as error:
        raise RefusedError("fields", first_line(error)) from None


def decode_request(payload: bytes) -> Request:
    if len(payload) > LARGEST_REQUEST:
        raise RefusedError("size", f"it is over {LARGEST_REQUEST} bytes")
    try:
        return msgspec.json.decode(payload, type=Request)
    except (msgspec.MsgspecError, ValueError, RecursionError) as error:
        raise RefusedError("fields", first_line(error)) from None
