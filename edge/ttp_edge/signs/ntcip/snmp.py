"""SNMP v1 and v2c requests, on pysnmp's message layer so that we choose the request ids."""

import contextlib
import socket
import time
from typing import Any

from pyasn1.codec.ber import decoder, encoder
from pyasn1.type import univ
from pysnmp.proto import api

from ttp_edge.signs.ntcip.objects import Oid, SnmpError, Value

TRIES = 3
BACK_OFF = 1.5
LARGEST_DATAGRAM = 65_535
VERSIONS = {"v1": api.SNMP_VERSION_1, "v2c": api.SNMP_VERSION_2C}


class SignError(Exception):
    """In words for a technician. It never holds the community."""


class NoAnswerError(SignError):
    pass


class RejectedError(SignError):
    def __init__(self, status: int, oid: Oid) -> None:
        super().__init__(f"the sign answered '{SnmpError.words(status)}' for {'.'.join(map(str, oid))}")
        self.status = status


def plain(value: Any) -> Value | None:
    """None for v2c's "no such object", and for any type that a sign has no business sending."""
    if isinstance(value, univ.Integer):
        return int(value)
    return bytes(value) if isinstance(value, univ.OctetString) and not isinstance(value, univ.Null) else None


def typed(protocol: Any, value: Value | None) -> Any:
    if value is None:
        return protocol.Null("")
    return protocol.Integer(int(value)) if isinstance(value, int) else protocol.OctetString(value)


class Client:
    """One variable to a request, which every controller takes."""

    def __init__(self, host: str, port: int, version: str, community: str, timeout_s: float) -> None:
        self._address = host, port
        self._protocol = api.PROTOCOL_MODULES[VERSIONS[version]]
        self._community = community.encode()
        self._timeout_s = timeout_s
        self._socket: socket.socket | None = None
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
        if self._socket:
            self._socket.close()
        self._socket = None

    def _request(self, oid: Oid, value: Value | None) -> Value:
        sent: list[int] = []
        why = "check its address, the network and the community"
        for attempt in range(TRIES):
            # Some Ledstar firmware returns an id above 127 as a negative number.
            self._request_id = self._request_id % 127 + 1
            sent.append(self._request_id)
            deadline = time.monotonic() + self._timeout_s * BACK_OFF**attempt
            try:
                connection = self._connection()
                connection.send(self._encoded(oid, value))
                while (left_s := deadline - time.monotonic()) > 0:
                    connection.settimeout(left_s)
                    if (answer := self._answer(connection.recv(LARGEST_DATAGRAM), sent, oid)) is not None:
                        return answer
            except TimeoutError:
                continue
            except (OSError, UnicodeError) as error:
                why = getattr(error, "strerror", None) or str(error)
        # A new port next time, so that answers still on their way cannot be taken for new ones.
        self.close()
        raise NoAnswerError(f"no answer from {self._address[0]}:{self._address[1]}; {why}")

    def _connection(self) -> socket.socket:
        if self._socket is None:
            family, kind, _, _, address = socket.getaddrinfo(*self._address, type=socket.SOCK_DGRAM)[0]
            self._socket = socket.socket(family, kind)
            self._socket.connect(address)
        self._socket.settimeout(self._timeout_s)
        return self._socket

    def _encoded(self, oid: Oid, value: Value | None) -> bytes:
        protocol = self._protocol
        pdu = protocol.GetRequestPDU() if value is None else protocol.SetRequestPDU()
        protocol.apiPDU.set_defaults(pdu)
        protocol.apiPDU.set_request_id(pdu, self._request_id)
        protocol.apiPDU.set_varbinds(pdu, [(oid, typed(protocol, value))])
        message = protocol.Message()
        protocol.apiMessage.set_defaults(message)
        protocol.apiMessage.set_community(message, self._community)
        protocol.apiMessage.set_pdu(message, pdu)
        return bytes(encoder.encode(message))

    def _answer(self, datagram: bytes, sent: list[int], oid: Oid) -> Value | None:
        """None for a datagram that is malformed, or answers some earlier request."""
        protocol, status, value = self._protocol, None, None
        with contextlib.suppress(Exception):  # pyasn1 raises many kinds on bad bytes.
            pdu = protocol.apiMessage.get_pdu(decoder.decode(datagram, asn1Spec=protocol.Message())[0])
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
