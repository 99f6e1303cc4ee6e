"""Leaving signed bytes on the broker for one site, in the form that its gateway can take."""

import time
from collections.abc import Iterable

import msgspec
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from paho.mqtt.client import Client, MQTTMessage

from ttp_edge.errors import InputError
from ttp_edge.mqtt.broker import Broker
from ttp_edge.mqtt.topics import Topics
from ttp_edge.updates.limits import PART_BYTES, PARTS_COUNT, order_id
from ttp_edge.updates.parts import cut, offered

UPLOAD_S = 600


class _Status(msgspec.Struct):
    counts: dict[str, int]


def post(client: Client, broker: Broker, site: str, content: bytes, sequence: int, key: Ed25519PrivateKey) -> set[str]:
    """Takes the place of whatever waited. Returns the names under which the gateway may answer."""
    topics, names = Topics(site), {order_id(content)}
    takes_parts = _takes_parts(client, broker, topics) if len(content) > PART_BYTES else False
    withdraw(client, broker, site)
    messages = []
    if takes_parts is not False:
        offer = offered(content, site, sequence, takes_parts is None, key)
        names.add(name := order_id(offer))
        messages = [(topics.offer, offer)]
        messages += [(topics.part(name, number), part) for number, part in enumerate(cut(content, offer, key))]
    if not takes_parts:
        messages.append((topics.order, content))
    _publish(client, broker, site, messages)
    return names


def withdraw(client: Client, broker: Broker, site: str) -> None:
    topics = Topics(site)
    parts = retained(client, broker, topics.part("+", "+"))
    _publish(client, broker, site, [(topic, b"") for topic in (topics.order, topics.offer, *parts)])


def _takes_parts(client: Client, broker: Broker, topics: Topics) -> bool | None:
    """None if the broker holds no status, or only a last will."""
    try:
        status = retained(client, broker, topics.status).get(topics.status, b"")
        return PARTS_COUNT in msgspec.json.decode(status, type=_Status).counts
    except msgspec.MsgspecError:
        return None


def retained(client: Client, broker: Broker, pattern: str) -> dict[str, bytes]:
    """The broker sends what it retains before it answers our next request."""
    found: list[MQTTMessage] = []
    answered: list[bool] = []
    client.message_callback_add(pattern, lambda _c, _u, message: found.append(message))
    client.on_unsubscribe = lambda *_: answered.append(True)
    client.subscribe(pattern, 0)
    client.unsubscribe(pattern)
    deadline = time.monotonic() + UPLOAD_S
    while not answered and client.is_connected() and time.monotonic() < deadline:
        time.sleep(0.002)
    client.message_callback_remove(pattern)
    if not answered:
        raise InputError(f"broker {broker}: it stopped answering; check it, and try again")
    return {message.topic: bytes(message.payload) for message in found if message.payload}


def _publish(client: Client, broker: Broker, site: str, messages: Iterable[tuple[str, bytes]]) -> None:
    for sending in [client.publish(topic, payload, qos=1, retain=True) for topic, payload in messages]:
        deadline = time.monotonic() + UPLOAD_S
        while not sending.rc and not sending.is_published() and client.is_connected() and time.monotonic() < deadline:
            sending.wait_for_publish(0.2)
        if sending.rc or not sending.is_published():
            raise InputError(f"broker {broker}: it did not take the order for {site}; check its max_packet_size")
