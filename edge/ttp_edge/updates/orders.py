"""A signed order: the mark, an Ed25519 signature of the rest, a line of JSON, then its content."""

import base64
from pathlib import Path
from typing import Literal

import msgspec
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from ttp_edge.errors import InputError
from ttp_edge.files import read_bytes
from ttp_edge.updates.limits import LARGEST_BUNDLE as LARGEST_BUNDLE
from ttp_edge.updates.limits import LARGEST_ORDER
from ttp_edge.updates.limits import order_id as order_id

MARK = b"TTP-ORDER-1\n"
SIGNATURE_BYTES = 64
UNKNOWN_KIND = "the order is of a kind that this release does not know; upgrade ttp-edge on the gateway"
KEY_PREFIX = "ed25519:"

Action = Literal["deploy", "shadow", "promote", "rollback", "promote-shadow", "drop-shadow", "deploy-site"]
"""The content of `promote-shadow` and `drop-shadow` is the id of the shadow that is meant, or empty for any.

New meaning takes a new action: an older gateway refuses that, where it would pass over a new field.
"""


class Order(msgspec.Struct, frozen=True):
    """`sequence` is the sender's clock in microseconds. A gateway obeys only one higher than its last."""

    action: Action
    site: str
    sequence: int


def new_key() -> tuple[bytes, str]:
    """The private key's file, and the public key as a site file names it."""
    key = Ed25519PrivateKey.generate()
    pem = key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return pem, public_key_of(key)


def public_key_of(key: Ed25519PrivateKey) -> str:
    return KEY_PREFIX + base64.b64encode(key.public_key().public_bytes_raw()).decode()


def private_key(path: Path) -> Ed25519PrivateKey:
    try:
        key = serialization.load_pem_private_key(read_bytes(path), None)
    except (ValueError, TypeError):
        key = None
    if not isinstance(key, Ed25519PrivateKey):
        raise InputError(f"{path}: not an Ed25519 private key; give the file that ttp-edge keygen made")
    return key


def signed(order: Order, bundle: bytes, key: Ed25519PrivateKey) -> bytes:
    body = msgspec.json.encode(order) + b"\n" + bundle
    return MARK + key.sign(MARK + body) + body


def verified(payload: bytes, public_key: str) -> tuple[Order, bytes]:
    """Nothing is parsed until the signature holds."""
    if len(payload) > LARGEST_ORDER:
        raise InputError(f"the bundle is over {LARGEST_BUNDLE >> 20} MB; use a smaller model")
    start = len(MARK) + SIGNATURE_BYTES
    check_signature(payload[len(MARK) : start], payload[: len(MARK)] + memoryview(payload)[start:], public_key)
    header, _, bundle = payload[start:].partition(b"\n")
    if len(bundle) > LARGEST_BUNDLE:
        raise InputError(f"the bundle is over {LARGEST_BUNDLE >> 20} MB; use a smaller model")
    try:
        if payload.startswith(MARK):
            return msgspec.json.decode(header, type=Order), bundle
    except msgspec.MsgspecError:
        pass
    raise InputError(UNKNOWN_KIND)


def with_site_file(text: bytes, bundle: bytes) -> bytes:
    """The content of `deploy-site`. The bundle may be empty."""
    return b"%d\n" % len(text) + text + bundle


def site_file_and_bundle(content: bytes) -> tuple[bytes, bytes]:
    size, _, rest = content.partition(b"\n")
    if not (size.isdigit() and len(size) < 10 and int(size) <= len(rest)):
        raise InputError(UNKNOWN_KIND)
    return rest[: int(size)], rest[int(size) :]


def check_signature(signature: bytes, content: bytes, public_key: str) -> None:
    key = Ed25519PublicKey.from_public_bytes(base64.b64decode(public_key.removeprefix(KEY_PREFIX)))
    try:
        key.verify(signature, content)
    except InvalidSignature:
        raise InputError(
            "the signature does not hold: it is unsigned, altered, cut short, or signed with another key"
        ) from None
