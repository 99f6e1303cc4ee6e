"""The simulated controller's SNMPv3 engine, which checks a request in the order of RFC 3414, section 3.2."""

import secrets
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

from pysnmp.proto.api import v2c

from ttp_edge.signs.ntcip.usm import AUTHENTICATED, LEVEL, REPORTABLE, Header, Keys, Report, Sealed, User, seal

ENGINE_PREFIX = bytes.fromhex("800004b605")
"""NEMA's enterprise number, 1206, and the format for free octets."""
BOOTS = 1
TIME_WINDOW_S = 150
AUTHORIZATION_ERROR = 16


class Engine:
    def __init__(self, user: User) -> None:
        self._user = user
        # Nothing is kept between starts, so only a new id keeps a recorded request from working again.
        self._id = ENGINE_PREFIX + secrets.token_bytes(8)
        self._keys = Keys(user, self._id)
        self._refused: Counter[Report] = Counter()
        self._booted = time.monotonic()

    def answer(self, request: Sealed, respond: Callable[[Any], Any | None]) -> bytes | None:
        level = request.header.flags & LEVEL
        if refusal := self._refusal(request):
            return self._report(request, refusal)
        if (asked := request.pdu(self._keys)) is None:
            return self._report(request, Report.DECRYPTION_ERROR)
        if level == self._user.level:
            pdu = respond(asked)
        else:
            pdu = v2c.apiPDU.get_response(asked)
            v2c.apiPDU.set_error_status(pdu, AUTHORIZATION_ERROR)
        return None if pdu is None else self._sealed(request, level, pdu)

    def _refusal(self, request: Sealed) -> Report | None:
        header = request.header
        if header.engine_id != self._id:
            return Report.UNKNOWN_ENGINE
        if header.user != self._user.name:
            return Report.UNKNOWN_USER
        if header.flags & LEVEL > self._user.level:
            return Report.UNSUPPORTED_LEVEL
        if header.flags & AUTHENTICATED:
            if not request.is_authentic(self._keys):
                return Report.WRONG_DIGEST
            if header.boots != BOOTS or abs(header.time_s - self._time_s()) > TIME_WINDOW_S:
                return Report.NOT_IN_TIME_WINDOW
        return None

    def _report(self, request: Sealed, refusal: Report) -> bytes | None:
        self._refused[refusal] += 1
        if not request.header.flags & REPORTABLE:
            return None
        pdu, asked = v2c.ReportPDU(), request.pdu(None)
        v2c.apiPDU.set_defaults(pdu)
        v2c.apiPDU.set_request_id(pdu, 0 if asked is None else v2c.apiPDU.get_request_id(asked))
        v2c.apiPDU.set_varbinds(pdu, [(refusal.oid, v2c.Counter32(self._refused[refusal]))])
        return self._sealed(request, AUTHENTICATED if refusal == Report.NOT_IN_TIME_WINDOW else 0, pdu)

    def _sealed(self, request: Sealed, level: int, pdu: Any) -> bytes:
        header = Header(request.header.message_id, level, self._id, BOOTS, self._time_s(), request.header.user)
        return seal(header, pdu, self._keys)

    def _time_s(self) -> int:
        return int(time.monotonic() - self._booted)
