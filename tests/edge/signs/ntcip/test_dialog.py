"""The dialog against the simulator over UDP, with the faults that real controllers are reported to have."""

import socket
import threading

import pytest

from tests.processes import LOOPBACK
from ttp_edge.signs.ntcip import objects
from ttp_edge.signs.ntcip.dialog import Dialog
from ttp_edge.signs.ntcip.objects import Column, Memory, SnmpError, Status
from ttp_edge.signs.ntcip.simulator import agent
from ttp_edge.signs.ntcip.simulator.controller import Controller, SetError
from ttp_edge.signs.ntcip.snmp import Client, SignError
from ttp_edge.site import Sign


class SilenceError(Exception):
    pass


class Quirky(Controller):
    def __init__(self, quirk=lambda *_: None, **options):
        super().__init__(3, 16, **options)
        self.quirk, self.writes = quirk, []

    def set(self, oid, value, now):
        self.writes.append((oid, value))
        if not self.quirk(self, oid, value):
            super().set(oid, value, now)


@pytest.fixture
def talk_to(processes):
    def start(controller, version="v1"):
        connection = processes.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        connection.bind((LOOPBACK, 0))

        def serve():
            while True:
                try:
                    datagram, sender = connection.recvfrom(9999)
                    connection.sendto(agent.answer(controller, b"c", datagram, 0), sender)
                except SilenceError:
                    continue
                except OSError:
                    return

        threading.Thread(target=serve, daemon=True).start()
        client = Client(*connection.getsockname(), version, "c", 0.1)
        processes.callback(client.close)
        return Dialog(client, Sign(id="s", routes=("main",)))

    return start


def show(dialog, text):
    return dialog.show(text, 3, dialog.look())


@pytest.mark.parametrize("version", ["v1", "v2c"])
def test_two_volatile_rows_take_turns_and_an_unchanged_message_is_only_activated(talk_to, version):
    dialog = talk_to(controller := Quirky(), version)
    assert [show(dialog, text)[:2] for text in (b"A", b"B", b"C")] == [(4, 2), (4, 3), (4, 2)]
    controller.writes.clear()
    for _ in range(70):  # Past the point where request ids wrap.
        show(dialog, b"C")
    assert {oid for oid, _ in controller.writes} == {objects.ACTIVATE}
    assert controller.writes[0][1][:3] == bytes([0, 3, 2])


def test_a_sign_without_volatile_rows_gets_changeable_ones_but_never_the_first(talk_to):
    assert show(talk_to(Quirky(volatile_rows=0)), b"A")[:2] == (Memory.CHANGEABLE, 2)


def lacks_options(failure):
    def quirk(_controller, oid, _value):
        if oid[:-3] == objects.MESSAGE_TABLE and oid[-3] in (Column.BEACON, Column.PIXEL_SERVICE):
            raise failure

    return quirk


def refuses_but_obeys(controller, oid, value):
    if value == Status.MODIFY_REQUEST:
        Controller.set(controller, oid, value, 0)
        raise SetError(SnmpError.GENERAL_ERROR)


def needs_clearing_first(controller, oid, value):
    return value == Status.MODIFY_REQUEST and (oid, Status.NOT_USED_REQUEST) not in controller.writes


def echoes_the_request(controller, oid, value):
    if value == Status.VALIDATE_REQUEST:
        Controller.set(controller, oid, value, 0)
        threading.Timer(0.15, controller.values.update, [{oid: controller.values[oid]}]).start()
        controller.values[oid] = value
        return True
    return False


def has_no_blank_type(controller, oid, value):
    if oid == objects.ACTIVATE and value[3] == Memory.BLANK:
        controller.values[objects.ACTIVATE_ERROR] = objects.ActivateError.WRONG_MEMORY_TYPE
        raise SetError(SnmpError.GENERAL_ERROR)


@pytest.mark.parametrize(
    "quirk",
    [
        lacks_options(SetError(SnmpError.NO_SUCH_NAME)),
        lacks_options(SetError(SnmpError.BAD_VALUE)),
        lacks_options(SilenceError()),
        refuses_but_obeys,
        needs_clearing_first,
        echoes_the_request,
        has_no_blank_type,
    ],
)
def test_it_shows_and_blanks_in_spite_of(talk_to, quirk):
    dialog = talk_to(controller := Quirky(quirk))
    show(dialog, b"12 MIN")
    assert controller.face == [["12 MIN"]]
    dialog.blank(dialog.look())
    assert controller.face == []


@pytest.mark.parametrize("failure", [SetError(SnmpError.NO_SUCH_NAME), SetError(SnmpError.BAD_VALUE), SilenceError()])
def test_a_beacon_left_on_in_a_row_is_turned_off_on_a_sign_without_pixel_service(talk_to, failure):
    def quirk(_controller, oid, _value):
        if oid[-3] == Column.PIXEL_SERVICE:
            raise failure

    (controller := Quirky(quirk)).values[objects.MessageId(Memory.VOLATILE, 2).oid(Column.BEACON)] = 1
    show(talk_to(controller), b"A")
    assert (controller.face, controller.values[objects.CURRENT.oid(Column.BEACON)]) == ([["A"]], 0)


def stores_other_text(controller, oid, value):
    if value == b"A":
        Controller.set(controller, oid, b"B", 0)
    return value == b"A"


def fails_without_a_reason(controller, oid, value):
    if value == Status.VALIDATE_REQUEST:
        controller.values[oid] = Status.ERROR
    return value == Status.VALIDATE_REQUEST


def hides_activation(_controller, oid, _value):
    if oid == objects.ACTIVATE:
        raise SetError(SnmpError.NO_SUCH_NAME)


@pytest.mark.parametrize(
    ("quirk", "text", "said"),
    [
        (lambda *_: None, b"X" * 17, "text too big at character 17"),
        (stores_other_text, b"A", "so it holds some other text"),
        (fails_without_a_reason, b"A", "it gave no reason"),
        (hides_activation, b"A", "check that the community or SNMPv3 user may write"),
    ],
)
def test_errors_come_out_in_words_and_nothing_is_shown(talk_to, quirk, text, said):
    with pytest.raises(SignError, match=said):
        show(talk_to(controller := Quirky(quirk)), text)
    assert controller.face == []


def test_a_sign_that_would_never_clear_gets_no_message(talk_to):
    (controller := Quirky()).values[objects.END_DURATION_MESSAGE] = objects.CURRENT.code
    with pytest.raises(SignError, match="end-of-duration message is not blank"):
        show(talk_to(controller), b"A")
    assert controller.writes == []


@pytest.mark.parametrize("source", [bytes(5), b"\x01"])
def test_an_odd_source_counts_as_blank(talk_to, source):
    (controller := Quirky()).values[objects.TABLE_SOURCE] = source
    assert talk_to(controller).look().is_blank
