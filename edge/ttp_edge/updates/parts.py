"""Bytes of any meaning, cut into signed parts that cross a slow link one at a time. An offer announces them."""

import hashlib
from collections.abc import Iterator

import msgspec
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from ttp_edge.errors import InputError
from ttp_edge.updates.limits import LARGEST_OFFER, LARGEST_ORDER, MOST_PARTS, PART_BYTES
from ttp_edge.updates.orders import SIGNATURE_BYTES, UNKNOWN_KIND, check_signature, order_id

OFFER_MARK, PART_MARK = b"TTP-OFFER-1\n", b"TTP-PART-1\n"


class Offer(msgspec.Struct, frozen=True):
    """`also_whole` says that the same bytes wait in one piece, for a gateway that cannot take parts."""

    site: str
    sequence: int
    sha256: str
    size: int
    part_bytes: int
    also_whole: bool

    @property
    def count(self) -> int:
        return -(-self.size // self.part_bytes)


def offered(content: bytes, site: str, sequence: int, also_whole: bool, key: Ed25519PrivateKey) -> bytes:
    part_bytes = max(PART_BYTES, -(-len(content) // MOST_PARTS))
    digest = hashlib.sha256(content).hexdigest()
    body = msgspec.json.encode(Offer(site, sequence, digest, len(content), part_bytes, also_whole))
    return OFFER_MARK + key.sign(OFFER_MARK + body) + body


def cut(content: bytes, offer_payload: bytes, key: Ed25519PrivateKey) -> Iterator[bytes]:
    name, step = order_id(offer_payload), _offer(offer_payload).part_bytes
    for number, start in enumerate(range(0, len(content), step)):
        piece = content[start : start + step]
        yield key.sign(_place(name, number) + piece) + piece


def verified_offer(payload: bytes, public_key: str) -> Offer:
    if len(payload) > LARGEST_OFFER:
        raise InputError(f"{len(payload)} bytes is over the limit of {LARGEST_OFFER} for an offer")
    start = len(OFFER_MARK)
    check_signature(payload[start:][:SIGNATURE_BYTES], payload[:start] + payload[start + SIGNATURE_BYTES :], public_key)
    offer = _offer(payload)
    if not (0 < offer.size <= LARGEST_ORDER and offer.part_bytes > 0 and offer.count <= MOST_PARTS):
        raise InputError(f"the order is over {LARGEST_ORDER >> 20} MB or {MOST_PARTS} parts; use a smaller model")
    return offer


def verified_part(payload: bytes, name: str, number: int, public_key: str) -> bytes:
    """`name` is the offer's. A signature holds for one place in one offer."""
    piece = payload[SIGNATURE_BYTES:]
    check_signature(payload[:SIGNATURE_BYTES], _place(name, number) + piece, public_key)
    return piece


def _place(name: str, number: int) -> bytes:
    return PART_MARK + f"{name}/{number}\n".encode()


def _offer(payload: bytes) -> Offer:
    try:
        if payload.startswith(OFFER_MARK):
            return msgspec.json.decode(payload[len(OFFER_MARK) + SIGNATURE_BYTES :], type=Offer)
    except msgspec.MsgspecError:
        pass
    raise InputError(UNKNOWN_KIND)
