"""SNMP requests, on pysnmp's message layer so that we choose the request ids."""

import contextlib
import time
from typing import Any, Protocol

from pyasn1.codec.ber import decoder, encoder
from pyasn1.type import univ
from pysnmp.proto import api

from ttp_edge.signs.ntcip.links import LARGEST_MESSAGE, LINKS
from ttp_edge.signs.ntcip.objects import Oid, SnmpError, Value

TRIES = 3
BACK_OFF = 1.5
LOGIN_STEPS = 5
LARGEST_DATAGRAM = LARGEST_MESSAGE
VERSIONS = {"v1": api.SNMP_VERSION_1, "v2c": api.SNMP_VERSION_2C}
ACCESS_ERRORS = {
    6: "'no access' for {}; check that the user or community may write",
    16: "'authorization error' for {}; check the rights of the user or community, and whether it needs privacy_file",
}


class SignError(Exception):
    """In words for a technician. It never holds a community, a password or a key."""


class NoAnswerError(SignError):
    pass


class RejectedError(SignError):
    def __init__(self, status: int, oid: Oid) -> None:
        words = ACCESS_ERRORS.get(status) or f"'{SnmpError.words(status)}' for {{}}"
        super().__init__(f"the sign answered {words.format('.'.join(map(str, oid)))}")
        self.status = status


class LoginError(SignError):
    """The sign does not accept the SNMPv3 user."""


class AskAgainError(Exception):
    """The sign has told the login something that it lacked, and the request must be sent anew."""


def plain(value: Any) -> Value | None:
    """None for v2c's "no such object", and for any type that a sign has no business sending."""
    if isinstance(value, univ.Integer):
        return int(value)
    return bytes(value) if isinstance(value, univ.OctetString) and not isinstance(value, univ.Null) else None


def typed(protocol: Any, value: Value | None) -> Any:
    if value is None:
        return protocol.Null("")
    return protocol.Integer(int(value)) if isinstance(value, int) else protocol.OctetString(value)


class Login(Protocol):
    """The envelope round a request, which says who is asking."""

    protocol: Any
    """pysnmp's module for the requests inside."""

    def begin(self) -> None:
        """A new request starts, and answers to earlier ones no longer count."""

    def wrap(self, pdu: Any) -> bytes: ...

    def unwrap(self, message: bytes) -> Any | None:
        """None for a message that is malformed or not to be trusted."""

    def advice(self) -> str:
        """What to check when the sign is silent."""

    def forget(self) -> None:
        """Drop what was learned about the sign."""


class Community:
    """The login of SNMP v1 and v2c."""

    def __init__(self, version: str, name: str) -> None:
        self.protocol = api.PROTOCOL_MODULES[VERSIONS[version]]
        self._name = name.encode()

    def begin(self) -> None:
        pass

    def wrap(self, pdu: Any) -> bytes:
        protocol = self.protocol
        message = protocol.Message()
        protocol.apiMessage.set_defaults(message)
        protocol.apiMessage.set_community(message, self._name)
        protocol.apiMessage.set_pdu(message, pdu)
        return bytes(encoder.encode(message))

    def unwrap(self, message: bytes) -> Any | None:
        with contextlib.suppress(Exception):  # pyasn1 raises many kinds on bad bytes.
            return self.protocol.apiMessage.get_pdu(decoder.decode(message, asn1Spec=self.protocol.Message())[0])
        return None

    def advice(self) -> str:
        return "check its address, the network and the community"

    def forget(self) -> None:
        pass


class Client:
    """One variable to a request, which every controller takes. For v3, a `Login` stands in place of the community."""

    def __init__(
        self, host: str, port: int, version: str, community: str | Login, timeout_s: float, transport: str = "udp"
    ) -> None:
        self._address = host, port
        self._link = LINKS[transport](host, port)
        self._login = Community(version, community) if isinstance(community, str) else community
        self._timeout_s = timeout_s
        self._request_id = 0

    def number(self, oid: Oid) -> int:
        value = self._request(oid, None)
        if not isinstance(value, int):
            raise SignError(f"the sign sent text where a number belongs, for {'.'.join(map(str, oid))}")
        return value

    def octets(self, oid: Oid) -> bytes:
        value = self._request(oid, None)
        if not isinstance(value, bytes):
            raise SignError(f"the sign sent a number where text belongs, for {'.'.join(map(str, oid))}")
        return value

    def set(self, oid: Oid, value: Value) -> None:
        self._request(oid, value)

    def close(self) -> None:
        self._link.close()
        self._login.forget()

    def _request(self, oid: Oid, value: Value | None) -> Value:
        for _ in range(LOGIN_STEPS):
            with contextlib.suppress(AskAgainError):
                return self._exchange(oid, value)
        self.close()
        raise LoginError("the sign keeps refusing the SNMPv3 engine id or time that it gave; restart its controller")

    def _exchange(self, oid: Oid, value: Value | None) -> Value:
        sent: list[int] = []
        why = None
        self._login.begin()
        for attempt in range(TRIES):
            # Some Ledstar firmware returns an id above 127 as a negative number.
            self._request_id = self._request_id % 127 + 1
            sent.append(self._request_id)
            message = self._login.wrap(self._pdu(oid, value))
            deadline = time.monotonic() + self._timeout_s * BACK_OFF**attempt
            try:
                self._link.send(message, deadline)
                while True:
                    pdu = self._login.unwrap(self._link.receive(deadline))
                    if pdu is not None and (answer := self._answer(pdu, sent, oid)) is not None:
                        return answer
            except TimeoutError:
                pass
            except (OSError, UnicodeError) as error:
                why = getattr(error, "strerror", None) or str(error)
            self._link.give_up()
        why = why or self._login.advice()
        # A new port next time, so that answers still on their way cannot be taken for new ones.
        self.close()
        raise NoAnswerError(f"no answer from {self._address[0]}:{self._address[1]}; {why}")

    def _pdu(self, oid: Oid, value: Value | None) -> Any:
        protocol = self._login.protocol
        pdu = protocol.GetRequestPDU() if value is None else protocol.SetRequestPDU()
        protocol.apiPDU.set_defaults(pdu)
        protocol.apiPDU.set_request_id(pdu, self._request_id)
        protocol.apiPDU.set_varbinds(pdu, [(oid, typed(protocol, value))])
        return pdu

    def _answer(self, pdu: Any, sent: list[int], oid: Oid) -> Value | None:
        """None for an answer that is malformed, or belongs to some earlier request."""
        protocol, status, value = self._login.protocol, None, None
        with contextlib.suppress(Exception):  # pyasn1 raises many kinds on bad bytes.
            if pdu.isSameTypeWith(protocol.GetResponsePDU()) and int(protocol.apiPDU.get_request_id(pdu)) in sent:
                if not (error := int(protocol.apiPDU.get_error_status(pdu))):
                    ((name, raw),) = protocol.apiPDU.get_varbinds(pdu)
                    value = plain(raw)
                    error = SnmpError.NO_SUCH_NAME if value is None else 0
                    if tuple(name) != oid:
                        return None
                status = error
        if status:
            raise RejectedError(status, oid)
        return value
