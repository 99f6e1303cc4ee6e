"""Logging in to a sign as an SNMPv3 user. Only sites that ask for v3 load this."""

import contextlib
import secrets
import time
from typing import Any

from pysnmp.proto.api import v2c

from ttp_edge.signs.ntcip.objects import Oid
from ttp_edge.signs.ntcip.snmp import AskAgainError, LoginError
from ttp_edge.signs.ntcip.usm import (
    AUTHENTICATED,
    LARGEST_NUMBER,
    LEVEL,
    REPORTABLE,
    Header,
    Keys,
    Report,
    Sealed,
    User,
    seal,
)

REFUSALS = {
    Report.UNKNOWN_USER.oid: "the sign does not know the SNMPv3 user; check snmp_user",
    Report.WRONG_DIGEST.oid: "the sign refused the authentication password; check auth_file and auth",
    Report.DECRYPTION_ERROR.oid: "the sign could not decrypt the request; check privacy_file and privacy",
    Report.UNSUPPORTED_LEVEL.oid: "the sign's user has another security level; check whether it needs privacy_file",
}


class UserLogin:
    """Learns the sign's engine id, then its clock, and again whenever the sign says that either is out of date."""

    protocol: Any = v2c

    def __init__(self, user: User) -> None:
        self._user = user
        # Request ids come round every 127 requests, so it is the message id that tells an answer from a recording.
        self._message_id = secrets.randbelow(LARGEST_NUMBER)
        self._awaited: list[int] = []
        self._engine_id = b""
        self._keys: Keys | None = None
        self._clock: tuple[int, float] | None = None
        """The engine's count of boots, and when it last booted on our monotonic clock."""
        self._doubt: str | None = None

    def begin(self) -> None:
        self._awaited.clear()

    def wrap(self, pdu: Any) -> bytes:
        self._message_id = self._message_id % LARGEST_NUMBER + 1
        self._awaited.append(self._message_id)
        if self._keys is None:
            probe = v2c.GetRequestPDU()
            v2c.apiPDU.set_defaults(probe)
            v2c.apiPDU.set_request_id(probe, v2c.apiPDU.get_request_id(pdu))
            return seal(Header(self._message_id, REPORTABLE), probe, None)
        # Zeros draw an authenticated report of the clock. The one in the answer to the probe could be anybody's.
        boots, time_s = (self._clock[0], int(time.monotonic() - self._clock[1])) if self._clock else (0, 0)
        user, time_s = self._user, min(time_s, LARGEST_NUMBER)
        header = Header(self._message_id, user.level | REPORTABLE, self._engine_id, boots, time_s, user.name)
        return seal(header, pdu, self._keys)

    def unwrap(self, message: bytes) -> Any | None:
        sealed = Sealed.parse(message)
        if sealed is None or sealed.header.message_id not in self._awaited:
            return None
        header = sealed.header
        if header.flags & AUTHENTICATED:
            if not self._is_from_sign(sealed):
                self._doubt = "answers came that failed authentication, and were ignored"
                return None
            # It answers a request of moments ago, so its clock holds even if it has gone back, as it does on a
            # controller that loses its count of boots with the power.
            self._clock = header.boots, time.monotonic() - header.time_s
        if (pdu := sealed.pdu(self._keys)) is None:
            self._doubt = "its answers cannot be decrypted; check privacy_file and privacy"
        elif pdu.isSameTypeWith(v2c.ReportPDU()):
            self._heed(_counter(pdu), header)
        elif header.flags & LEVEL != self._user.level:
            self._doubt = "answers came with less security than was asked for, and were ignored"
        else:
            self._doubt = None
            return pdu
        return None

    def advice(self) -> str:
        return self._doubt or "check its address, the network and that it has SNMPv3 switched on"

    def forget(self) -> None:
        self._engine_id, self._keys, self._clock, self._doubt = b"", None, None, None

    def _is_from_sign(self, sealed: Sealed) -> bool:
        return (
            self._keys is not None
            and (sealed.header.engine_id, sealed.header.user) == (self._engine_id, self._user.name)
            and sealed.is_authentic(self._keys)
        )

    def _heed(self, counter: Oid, header: Header) -> None:
        """Most reports cannot be authenticated, so they may fail a request or repeat it, but never answer it."""
        if header.engine_id and header.engine_id != self._engine_id:
            self.forget()
            self._engine_id, self._keys = header.engine_id, Keys(self._user, header.engine_id)
            raise AskAgainError
        if counter == Report.NOT_IN_TIME_WINDOW.oid:
            if not header.flags & AUTHENTICATED:
                self._doubt = "it reported its clock without authentication, which was ignored"
                return
            if self._user.privacy_password:
                # Net-SNMP drops what it cannot decrypt without a report.
                self._doubt = "it accepts the user and the authentication password; check privacy_file and privacy"
            raise AskAgainError
        self.forget()
        raise LoginError(REFUSALS.get(counter) or f"the sign refused SNMPv3 with report {'.'.join(map(str, counter))}")


def _counter(report: Any) -> Oid:
    with contextlib.suppress(Exception):  # pyasn1 raises many kinds on bad bytes.
        return tuple(v2c.apiPDU.get_varbinds(report)[0][0])
    return ()
