"""An override and its answer on the wire. A signed one is the mark, an Ed25519 signature, then the JSON."""

import base64
import hashlib
from collections.abc import Callable

import msgspec

from ttp_edge.errors import RefusedError
from ttp_edge.mqtt.payloads import Override, decode_override, encode

MARK = b"TTP-OVERRIDE-1\n"
"""It is signed with the JSON, so no signature serves for both an override and an update order."""
SIGNATURE_BYTES = 64
LARGEST_SIGNED = 8192
OBEYED = ("showing", "ended")


class _Bound(msgspec.Struct, forbid_unknown_fields=True):
    site: str
    sign: str
    override: Override


class Answer(msgspec.Struct):
    override: str
    outcome: str
    detail: str
    expires: str | None = None


def override_id(payload: bytes) -> str:
    return hashlib.sha256(payload).hexdigest()[:16]


def signed(override: Override, site: str, sign: str, signature_of: Callable[[bytes], bytes]) -> bytes:
    body = encode(_Bound(site, sign, override))
    return MARK + signature_of(MARK + body) + body


def opened(payload: bytes, site: str, sign: str, public_key: str | None) -> Override:
    """With a key, nothing is parsed until the signature holds. Without one, a signature is neither needed nor read."""
    if len(payload) > LARGEST_SIGNED:
        raise RefusedError("size", f"{len(payload)} bytes is over the limit of {LARGEST_SIGNED} for an override")
    if not payload.startswith(MARK):
        if public_key:
            raise RefusedError("override", f"sign {sign}: an override must be signed; use ttp-edge override --key")
        return decode_override(payload)
    signature, body = payload[len(MARK) :][:SIGNATURE_BYTES], payload[len(MARK) + SIGNATURE_BYTES :]
    if public_key and not _holds(signature, MARK + body, public_key):
        raise RefusedError("override", "the signature does not hold: it is altered, or signed with another key")
    try:
        bound = msgspec.json.decode(body, type=_Bound)
    except (msgspec.MsgspecError, UnicodeDecodeError) as error:
        raise RefusedError("override", f"not an override: {error}") from None
    if (bound.site, bound.sign) != (site, sign):
        raise RefusedError("override", f"the override is for sign {bound.sign!r} of site {bound.site!r}")
    return decode_override(encode(bound.override))


def _holds(signature: bytes, content: bytes, public_key: str) -> bool:
    # Its cryptography is megabytes that a site with no signed overrides does not need.
    from cryptography.exceptions import InvalidSignature
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

    try:
        Ed25519PublicKey.from_public_bytes(base64.b64decode(public_key.partition(":")[2])).verify(signature, content)
    except InvalidSignature:
        return False
    return True
