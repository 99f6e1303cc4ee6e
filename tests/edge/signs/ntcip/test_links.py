"""SNMP on a TCP stream, through modems that misbehave."""

import contextlib
import random
import socket
import threading
import time

import pytest
from pyasn1.codec.ber import encoder
from pyasn1.type import univ

from tests.processes import LOOPBACK, free_port, until
from ttp_edge.signs.ntcip.links import take_message
from ttp_edge.signs.ntcip.simulator.agent import answer
from ttp_edge.signs.ntcip.simulator.controller import Controller
from ttp_edge.signs.ntcip.snmp import Client, NoAnswerError

VOLATILE_ROWS = (1, 3, 6, 1, 4, 1, 1206, 4, 2, 3, 5, 6, 0)
END_DURATION = (1, 3, 6, 1, 4, 1, 1206, 4, 2, 3, 6, 15, 0)


@pytest.mark.parametrize("seed", range(20))
def test_messages_come_out_whole_however_the_stream_is_cut(seed):
    rng = random.Random(seed)
    messages = [b"\x30\x84\x00\x00\x00\x02\x05\x00"]
    for size in rng.choices([0, 1, 125, 126, 127, 253, 254, 3000], k=8):
        sequence = univ.SequenceOf(componentType=univ.OctetString())
        sequence.append(rng.randbytes(size))
        messages.append(encoder.encode(sequence))
    stream, received, taken = b"".join(messages), bytearray(), []
    while stream:
        cut = rng.choice([1, 1, 2, 3, 100, 1500])
        received += stream[:cut]
        stream = stream[cut:]
        while message := take_message(received):
            taken.append(message)
    assert (taken, received) == (messages, b"")


def behind_modem(processes, deliver):
    """A client, and how each call ended. `deliver(call, reply, number of the call)` passes on the sign's answers."""
    listener, endings = processes.enter_context(socket.create_server((LOOPBACK, 0))), []
    controller = Controller(3, 20, 8)

    def run():
        with contextlib.suppress(OSError):
            while True:
                with listener.accept()[0] as call:
                    call.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    try:
                        while request := call.recv(2000):
                            deliver(call, answer(controller, b"public", request, 0), len(endings))
                        endings.append("closed")
                    except OSError as error:
                        endings.append(type(error).__name__)

    threading.Thread(target=run, daemon=True).start()
    client = Client(LOOPBACK, listener.getsockname()[1], "v1", "public", 0.5, "tcp")
    processes.callback(client.close)
    return client, endings


def dribbles(call, reply, _):
    for byte in reply:
        call.sendall(bytes([byte]))
        time.sleep(0.0005)


def repeats(call, reply, _):
    call.sendall(reply * 3)


def half_closes(call, reply, _):
    call.sendall(reply)
    call.shutdown(socket.SHUT_WR)


def drops_in_mid_answer(call, reply, number):
    call.sendall(reply if number else reply[:9])
    if not number:
        call.close()


@pytest.mark.parametrize("modem", [dribbles, repeats, half_closes, drops_in_mid_answer])
def test_requests_get_through(processes, modem):
    client, _ = behind_modem(processes, modem)
    for _ in range(3):
        assert client.number(VOLATILE_ROWS) == 8
        assert len(client.octets(END_DURATION)) == 5


def test_a_silent_connection_is_reset_and_the_next_one_is_kept(processes):
    client, endings = behind_modem(processes, lambda call, reply, number: call.sendall(reply if number else reply[:9]))
    assert [client.number(VOLATILE_ROWS) for _ in range(3)] == [8] * 3
    client.close()
    until(lambda: len(endings) == 2)
    assert endings == ["ConnectionResetError", "closed"]


@pytest.mark.parametrize(
    ("sent", "words"),
    [
        (b"login: ", "not SNMP"),
        (b"\x30\x84\x7f\xff\xff\xff", "limit is 65535"),
        (b"\x30\x80", "no usable length"),
        (b"", "closed the connection"),
    ],
)
def test_a_stream_that_holds_no_answer_says_why(processes, sent, words):
    client, _ = behind_modem(processes, lambda call, _reply, number: half_closes(call, sent, number))
    with pytest.raises(NoAnswerError, match=words):
        client.number(VOLATILE_ROWS)


def test_a_closed_port_says_so():
    with pytest.raises(NoAnswerError, match="refused"):
        Client(LOOPBACK, free_port(), "v1", "public", 0.5, "tcp").number(VOLATILE_ROWS)
