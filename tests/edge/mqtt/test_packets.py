"""Packets both ways, against what paho writes and what mosquitto sends."""

import random
import socket
import time

import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from tests.processes import LOOPBACK, Mosquitto, Processes
from ttp_edge.daemon.loop import Loop
from ttp_edge.mqtt.broker import broker_for
from ttp_edge.mqtt.link import Link
from ttp_edge.mqtt.packets import Inflow, Received, packed
from ttp_edge.site.schema import Mqtt

PING_ANSWER = b"\xd0\x00"


class Pieces:
    def __init__(self, data, sizes):
        self.data, self.sizes = data, sizes

    def recv(self, most):
        if not self.data:
            raise BlockingIOError
        size = min(most, self.sizes())
        piece, self.data = self.data[:size], self.data[size:]
        return piece


def written_by_paho(topic, payload, retain=False, qos=0):
    client, packets = Client(CallbackAPIVersion.VERSION2), []
    client._packet_queue = lambda _command, packet, *_: packets.append(bytes(packet))
    with socket.socket() as client._sock:
        client._send_publish(1, topic.encode(), payload, qos, retain)
    return packets[0]


def taken(connection):
    inflow, packets = Inflow(connection), []
    while inflow.fill():
        packets += iter(inflow.take, None)
    return [(p.topic, p.payload, p.retain) if isinstance(p, Received) else p for p in packets]


@pytest.mark.parametrize("largest_piece", [1, 3, 200, 10**6])
def test_packets_come_out_whole_wherever_the_stream_is_cut(largest_piece):
    rng = random.Random(largest_piece)
    sizes = [0, 1, *range(118, 124), *range(16_375, 16_380), *[2**21] * (largest_piece > 1000)]
    messages = [("ttp/ž", rng.randbytes(size), rng.random() < 0.5) for size in sizes]
    packets = [*messages, PING_ANSWER, PING_ANSWER, written_by_paho("a", b"b", qos=1)]
    rng.shuffle(packets)
    stream = b"".join(p if isinstance(p, bytes) else written_by_paho(*p) for p in packets)
    assert taken(Pieces(stream, lambda: rng.randint(1, largest_piece))) == packets


@pytest.mark.parametrize("topic", ["ttp/ž", "t" * 300])
def test_a_message_is_packed_as_paho_packs_it(topic):
    for size in (0, *range(118, 124), *range(16_375, 16_380), 2**21):
        for retain in (False, True):
            assert packed(topic, b"x" * size, retain) == written_by_paho(topic, b"x" * size, retain)


@pytest.mark.parametrize("topic", ["", "a/+", "a/#"])
def test_a_topic_that_would_cost_the_connection_is_not_packed(topic):
    with pytest.raises(ValueError, match="no topic"):
        packed(topic, b"", False)


def test_a_length_of_five_bytes_is_not_mqtt():
    with pytest.raises(ConnectionError):
        taken(Pieces(b"\x30\xff\xff\xff\xff\x01", lambda: 1))


@pytest.mark.parametrize("packet", [b"\x30\x00", b"\x30\x03\x00\x00x", b"\x30\x03\x00\x09x"])
def test_a_message_with_no_whole_topic_is_left_for_paho_to_refuse(packet):
    assert taken(Pieces(packet + PING_ANSWER, lambda: 99)) == [packet, PING_ANSWER]


def test_nothing_is_lost_to_its_qos_its_size_or_a_handler_that_fails(tmp_path):
    heard, failures, loop = [], [], Loop()

    def on_message(message):
        heard.append((message.topic, message.payload))
        if message.payload == b"bad":
            raise LookupError

    def run_until(is_done):
        deadline = time.monotonic() + 20
        while not is_done() and time.monotonic() < deadline:
            link.tick(time.monotonic())
            try:
                loop.wait(0.05)
            except LookupError as failure:
                failures.append(failure)

    with Processes(tmp_path) as processes:
        broker = Mosquitto(processes).start()
        link = Link(loop, broker_for(Mqtt(), broker.address, tmp_path), [("t/#", 2)], None, on_message, lambda: None)
        run_until(lambda: link.ready)
        sent = [("t/0", b"bad"), ("t/0", b"x" * 300_000), ("t/1", b"a"), ("t/2", b"b"), ("t/0", b"bad"), ("t/0", b"c")]
        sender = Client(CallbackAPIVersion.VERSION2)
        sender.connect(LOOPBACK, broker.port)
        sender.loop_start()
        for topic, payload in sent:
            sender.publish(topic, payload, int(topic[-1])).wait_for_publish(10)
        sender.disconnect()
        sender.loop_stop()
        run_until(lambda: len(heard) == len(sent))
        assert (sorted(heard), len(failures)) == (sorted(sent), 2)
        large = random.Random(0).randbytes(2**23)  # More than the socket takes at once.
        link.publish("t/large", large)
        link.publish("t/after", b"d")
        run_until(lambda: len(heard) == len(sent) + 2)
        assert heard[-2:] == [("t/large", large), ("t/after", b"d")]
        broker.stop()
        run_until(lambda: not link.ready)
        assert "the connection was lost" in link.problem
        link.close()
