"""The simulated controller's SNMP side."""

import socket
import time
from collections.abc import Callable
from typing import Any

from pyasn1.codec.ber import decoder, encoder
from pysnmp.proto import api

from ttp_edge.signs.ntcip import objects
from ttp_edge.signs.ntcip.objects import Oid, SnmpError
from ttp_edge.signs.ntcip.simulator.controller import Controller, SetError
from ttp_edge.signs.ntcip.snmp import LARGEST_DATAGRAM, plain, typed

V2_ERRORS = {SnmpError.NO_SUCH_NAME: 17, SnmpError.BAD_VALUE: 10}
"""notWritable and wrongValue."""


def answer(controller: Controller, community: bytes, datagram: bytes, now: float) -> bytes | None:
    """As on a real sign, nonsense and the wrong community get no answer."""
    try:
        version = int(api.decodeMessageVersion(datagram))
        protocol = api.PROTOCOL_MODULES[version]
        message = decoder.decode(datagram, asn1Spec=protocol.Message())[0]
        request, response = protocol.apiMessage.get_pdu(message), protocol.apiMessage.get_response(message)
        asked = protocol.apiPDU.get_varbinds(request)
    except Exception:  # pyasn1 raises many kinds on bad bytes.
        return None
    if bytes(protocol.apiMessage.get_community(message)) != community:
        return None
    walks = request.isSameTypeWith(protocol.GetNextRequestPDU())
    if not walks and any(controller.ignores(tuple(name)) for name, _ in asked):
        return None
    pdu, given = protocol.apiMessage.get_pdu(response), []
    try:
        for name, value in asked:
            oid = tuple(name)
            if request.isSameTypeWith(protocol.SetRequestPDU()):
                controller.set(oid, plain(value), now)
                given.append((oid, value))
            else:
                given.append(
                    _get(
                        controller,
                        protocol,
                        version,
                        oid,
                        following=not request.isSameTypeWith(protocol.GetRequestPDU()),
                    )
                )
    except SetError as error:
        protocol.apiPDU.set_error_status(
            pdu, V2_ERRORS.get(error.status, int(error.status)) if version else int(error.status)
        )
        protocol.apiPDU.set_error_index(pdu, len(given) + 1)
        given = asked
    protocol.apiPDU.set_varbinds(pdu, given)
    return bytes(encoder.encode(response))


def _get(controller: Controller, protocol: Any, version: int, asked: Oid, following: bool) -> tuple[Oid, Any]:
    oid = min((known for known in controller.values if known > asked), default=()) if following else asked
    if oid == objects.REQUESTER:
        return oid, protocol.IpAddress(controller.values[oid])
    if oid in controller.values:
        return oid, typed(protocol, controller.values[oid])
    if not version:
        raise SetError(SnmpError.NO_SUCH_NAME)
    return asked, protocol.EndOfMibView("") if following else protocol.NoSuchObject("")


def serve(
    controller: Controller, connection: socket.socket, community: str, minute_s: float, draw: Callable[[], None]
) -> None:
    """Answer for ever, calling `draw` whenever the face changes."""
    drawn = None
    while True:
        controller.tick(time.monotonic() / minute_s)
        if controller.face != drawn:
            drawn = controller.face
            draw()
        connection.settimeout(min(max(controller.ends * minute_s - time.monotonic(), 0.001), 60))
        try:
            datagram, sender = connection.recvfrom(LARGEST_DATAGRAM)
        except (TimeoutError, ConnectionError):
            continue
        controller.tick(now := time.monotonic() / minute_s)
        if reply := answer(controller, community.encode(), datagram, now):
            connection.sendto(reply, sender)
