"""SNMPv3 messages under the user-based security model: RFC 3414, with AES (RFC 3826) and SHA-2 (RFC 7860)."""

import enum
import hashlib
import hmac
import secrets
import struct
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms
from pyasn1.codec.ber import decoder, encoder
from pysnmp.proto.mpmod.rfc3412 import ScopedPDU, SNMPv3Message
from pysnmp.proto.secmod.rfc3414.service import UsmSecurityParameters

from ttp_edge.errors import InputError
from ttp_edge.files import read_secret
from ttp_edge.signs.ntcip.objects import Oid

try:
    from cryptography.hazmat.decrepit.ciphers.modes import CFB
except ImportError:  # Older releases, such as Debian's, keep it here.
    from cryptography.hazmat.primitives.ciphers.modes import CFB  # type: ignore[attr-defined,no-redef,unused-ignore]

HASHES = {
    "md5": ("md5", 12),
    "sha": ("sha1", 12),
    "sha224": ("sha224", 16),
    "sha256": ("sha256", 24),
    "sha384": ("sha384", 32),
    "sha512": ("sha512", 48),
}
"""hashlib's name, and how many bytes of the digest are sent."""
KEY_BYTES = {"aes": 16, "aes192": 24, "aes256": 32}
SHORTEST_PASSWORD = 8
LONGEST_NAME = 32
STRETCHED_BYTES = 2**20
SALT_BYTES = 8
LARGEST_ANSWER = 65_507
LARGEST_NUMBER = 2**31 - 1
VERSION = USER_BASED = 3
AUTHENTICATED, ENCRYPTED, REPORTABLE = 1, 2, 4
LEVEL = AUTHENTICATED | ENCRYPTED


class Report(enum.IntEnum):
    """Why an agent refused a message: the counters under usmStats."""

    UNSUPPORTED_LEVEL = 1
    NOT_IN_TIME_WINDOW = 2
    UNKNOWN_USER = 3
    UNKNOWN_ENGINE = 4
    WRONG_DIGEST = 5
    DECRYPTION_ERROR = 6

    @property
    def oid(self) -> Oid:
        return 1, 3, 6, 1, 6, 3, 15, 1, 1, self.value, 0


@dataclass(frozen=True)
class User:
    name: bytes
    auth: str
    auth_password: bytes = field(repr=False)
    privacy: str = "aes"
    privacy_password: bytes | None = field(default=None, repr=False)

    @property
    def level(self) -> int:
        return LEVEL if self.privacy_password else AUTHENTICATED


def read_user(name: str, auth: str, auth_file: Path, privacy: str, privacy_file: Path | None) -> User:
    if len(name.encode()) > LONGEST_NAME:
        raise InputError(f"the SNMPv3 user {name!r} is too long; a name has at most {LONGEST_NAME} bytes")
    return User(name.encode(), auth, _password(auth_file), privacy, _password(privacy_file) if privacy_file else None)


def _password(path: Path) -> bytes:
    password, *more = [line for line in read_secret(path).splitlines() if line.strip()] or [""]
    if more or "\ufffd" in password:
        raise InputError(f"{path}: not one line of UTF-8; put the password in it, and nothing else")
    if len(password.encode()) < SHORTEST_PASSWORD:
        raise InputError(f"{path}: too short; an SNMPv3 password has at least {SHORTEST_PASSWORD} characters")
    return password.encode()


class Header(NamedTuple):
    message_id: int
    flags: int
    engine_id: bytes = b""
    boots: int = 0
    time_s: int = 0
    user: bytes = b""


class Keys:
    """A user's keys for one engine."""

    def __init__(self, user: User, engine_id: bytes) -> None:
        self._hash, self.digest_bytes = HASHES[user.auth]
        self._auth = self._localised(user.auth_password, engine_id)
        self._privacy = b""
        if user.privacy_password:
            key = self._localised(user.privacy_password, engine_id)
            # A hash shorter than the AES key is lengthened as Net-SNMP does it (the Blumenthal draft).
            self._privacy = (key + hashlib.new(self._hash, key).digest())[: KEY_BYTES[user.privacy]]

    def digest(self, message: bytes) -> bytes:
        return hmac.digest(self._auth, message, self._hash)[: self.digest_bytes]

    def cipher(self, header: Header, salt: bytes) -> Cipher[CFB]:
        return Cipher(algorithms.AES(self._privacy), CFB(struct.pack(">II", header.boots, header.time_s) + salt))

    def _localised(self, password: bytes, engine_id: bytes) -> bytes:
        key = hashlib.new(self._hash, (password * (STRETCHED_BYTES // len(password) + 1))[:STRETCHED_BYTES]).digest()
        return hashlib.new(self._hash, key + engine_id + key).digest()


def seal(header: Header, pdu: Any, keys: Keys | None) -> bytes:
    """Encrypted and authenticated as the header's flags say."""
    scoped = ScopedPDU()
    scoped["contextEngineId"], scoped["contextName"] = header.engine_id, b""
    scoped["data"].setComponentByType(pdu.tagSet, pdu)
    message, salt = SNMPv3Message(), b""
    message["msgVersion"] = VERSION
    for position, value in enumerate((header.message_id, LARGEST_ANSWER, bytes([header.flags]), USER_BASED)):
        message["msgGlobalData"][position] = value
    if header.flags & ENCRYPTED:
        assert keys
        salt = secrets.token_bytes(SALT_BYTES)
        message["msgData"]["encryptedPDU"] = keys.cipher(header, salt).encryptor().update(encoder.encode(scoped))
    else:
        message["msgData"]["plaintext"] = scoped

    def encoded(digest: bytes) -> bytes:
        security = UsmSecurityParameters()
        for position, part in enumerate((header.engine_id, header.boots, header.time_s, header.user, digest, salt)):
            security[position] = part
        message["msgSecurityParameters"] = encoder.encode(security)
        return bytes(encoder.encode(message))

    if not header.flags & AUTHENTICATED:
        return encoded(b"")
    assert keys
    return encoded(keys.digest(encoded(bytes(keys.digest_bytes))))


class Sealed(NamedTuple):
    """A message as it arrived. Nothing in it is to be believed until `is_authentic` says so."""

    raw: bytes
    header: Header
    digest: bytes
    salt: bytes
    body: Any

    @classmethod
    def parse(cls, raw: bytes) -> "Sealed | None":
        try:
            message = decoder.decode(raw, asn1Spec=SNMPv3Message())[0]
            security = decoder.decode(bytes(message["msgSecurityParameters"]), asn1Spec=UsmSecurityParameters())[0]
            message_id, _, flags, model = message["msgGlobalData"].values()
            engine_id, boots, time_s, user, digest, salt = security.values()
            header = Header(int(message_id), bytes(flags)[0], bytes(engine_id), int(boots), int(time_s), bytes(user))
            if message["msgVersion"] != VERSION or model != USER_BASED or header.flags & LEVEL == ENCRYPTED:
                return None
            return cls(raw, header, bytes(digest), bytes(salt), message["msgData"].getComponent())
        except Exception:  # pyasn1 raises many kinds on bad bytes.
            return None

    def is_authentic(self, keys: Keys) -> bool:
        # On the bytes as sent, because BER lets the sender write the same length in several ways.
        blanked = self.raw.replace(self.digest, bytes(len(self.digest)), 1)
        return hmac.compare_digest(self.digest, keys.digest(blanked))

    def pdu(self, keys: Keys | None) -> Any | None:
        """None if it cannot be decrypted."""
        try:
            scoped = self.body
            if self.header.flags & ENCRYPTED:
                if keys is None:
                    return None
                clear = keys.cipher(self.header, self.salt).decryptor().update(bytes(scoped))
                scoped = decoder.decode(clear, asn1Spec=ScopedPDU())[0]
            return scoped["data"].getComponent()
        except Exception:  # The wrong key gives bad bytes.
            return None
