"""The centre's side of an update."""

import contextlib
import queue
import time
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import msgspec
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from paho.mqtt.client import MQTTMessage

from ttp_edge.errors import InputError, printable
from ttp_edge.mqtt.broker import Broker, connected, subscribe
from ttp_edge.mqtt.topics import Topics, site_of
from ttp_edge.updates.orders import Action, Order, order_id, signed

UPLOAD_S = 600


class Answer(msgspec.Struct):
    order: str
    outcome: str
    detail: str


class Result(NamedTuple):
    site: str
    outcome: str
    detail: str


def send(
    broker: Broker, action: Action, bundles: Mapping[str, bytes], key: Ed25519PrivateKey, wait_s: float
) -> Iterator[Result]:
    """Each site's result, as they answer. The broker retains the order for one that does not."""
    inbox: queue.Queue[MQTTMessage] = queue.Queue()
    waiting = {}
    with connected(broker, inbox.put) as client:
        subscribe(client, [Topics(site).answer for site in bundles])
        for site, bundle in bundles.items():
            payload = signed(Order(action, site, time.time_ns() // 1000), bundle, key)
            waiting[site] = order_id(payload)
            sending = client.publish(Topics(site).order, payload, qos=1, retain=True)
            deadline = time.monotonic() + UPLOAD_S
            while (
                not sending.rc and not sending.is_published() and client.is_connected() and time.monotonic() < deadline
            ):
                sending.wait_for_publish(0.2)
            if sending.rc or not sending.is_published():
                raise InputError(f"broker {broker}: it did not take the order for {site}; check its max_packet_size")
        deadline = time.monotonic() + wait_s
        while waiting and (left_s := deadline - time.monotonic()) > 0:
            with contextlib.suppress(queue.Empty, msgspec.MsgspecError):
                message = inbox.get(timeout=left_s)
                answer, site = msgspec.json.decode(message.payload, type=Answer), site_of(message.topic)
                if waiting.get(site) == answer.order:
                    del waiting[site]
                    # Left retained, the bundle would cross the gateway's link again at every reconnect.
                    client.publish(Topics(site).order, b"", qos=1, retain=True).wait_for_publish(5)
                    yield Result(site, printable(answer.outcome), printable(answer.detail))
    for site in waiting:
        yield Result(site, "no answer", "it gets the order when it returns, if this login may write commands")
