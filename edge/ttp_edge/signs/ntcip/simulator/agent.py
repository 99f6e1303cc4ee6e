"""The simulated controller's SNMP side."""

import contextlib
import socket
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from pyasn1.codec.ber import decoder, encoder
from pysnmp.proto import api

from ttp_edge.signs.ntcip import objects
from ttp_edge.signs.ntcip.objects import Oid, SnmpError
from ttp_edge.signs.ntcip.simulator.controller import Controller, SetError
from ttp_edge.signs.ntcip.simulator.engine import Engine
from ttp_edge.signs.ntcip.simulator.ports import Ports
from ttp_edge.signs.ntcip.snmp import plain, typed
from ttp_edge.signs.ntcip.usm import Sealed

V2_ERRORS = {SnmpError.NO_SUCH_NAME: 17, SnmpError.BAD_VALUE: 10}
"""notWritable and wrongValue."""


def answer(controller: Controller, community: bytes, datagram: bytes, now: float) -> bytes | None:
    """As on a real sign, nonsense and the wrong community get no answer."""
    try:
        version = int(api.decodeMessageVersion(datagram))
        protocol = api.PROTOCOL_MODULES[version]
        message = decoder.decode(datagram, asn1Spec=protocol.Message())[0]
        request, response = protocol.apiMessage.get_pdu(message), protocol.apiMessage.get_response(message)
    except Exception:  # pyasn1 raises many kinds on bad bytes.
        return None
    if bytes(protocol.apiMessage.get_community(message)) != community:
        return None
    if (pdu := respond(controller, version, request, now)) is None:
        return None
    protocol.apiMessage.set_pdu(response, pdu)
    return bytes(encoder.encode(response))


def respond(controller: Controller, version: int, request: Any, now: float) -> Any | None:
    """The answer to a request whose sender has been let in. SNMPv3 carries the requests of v2c."""
    protocol = api.PROTOCOL_MODULES[version]
    try:
        pdu, asked = protocol.apiPDU.get_response(request), protocol.apiPDU.get_varbinds(request)
    except Exception:  # pyasn1 raises many kinds on bad bytes.
        return None
    walks = request.isSameTypeWith(protocol.GetNextRequestPDU())
    if not walks and any(controller.ignores(tuple(name)) for name, _ in asked):
        return None
    given = []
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
    return pdu


def _get(controller: Controller, protocol: Any, version: int, asked: Oid, following: bool) -> tuple[Oid, Any]:
    oid = min((known for known in controller.values if known > asked), default=()) if following else asked
    if oid == objects.REQUESTER:
        return oid, protocol.IpAddress(controller.values[oid])
    if oid in controller.values:
        return oid, typed(protocol, controller.values[oid])
    if not version:
        raise SetError(SnmpError.NO_SUCH_NAME)
    return asked, protocol.EndOfMibView("") if following else protocol.NoSuchObject("")


class Access(NamedTuple):
    """The ways in, besides the community over UDP."""

    listener: socket.socket | None = None
    engine: Engine | None = None


def serve(
    controller: Controller,
    connection: socket.socket,
    community: str,
    minute_s: float,
    draw: Callable[[], None],
    access: Access | None = None,
) -> None:
    """Answer for ever, calling `draw` whenever the face changes."""
    listener, engine = access or Access()
    drawn: object = None

    def reply(message: bytes) -> bytes | None:
        controller.tick(now := time.monotonic() / minute_s)
        if engine and (sealed := Sealed.parse(message)):
            return engine.answer(sealed, lambda request: respond(controller, api.SNMP_VERSION_2C, request, now))
        return answer(controller, community.encode(), message, now)

    def redraw() -> None:
        nonlocal drawn
        if controller.face != drawn:
            drawn = controller.face
            draw()

    with contextlib.closing(Ports(connection, listener)) as ports:
        while True:
            controller.tick(time.monotonic() / minute_s)
            redraw()
            for message, send in ports.arrivals(min(max(controller.ends * minute_s - time.monotonic(), 0.001), 60)):
                if replied := reply(message):
                    send(replied)
                redraw()
