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
from ttp_edge.updates.orders import Action, Order, signed
from ttp_edge.updates.posting import post, retained, withdraw


class Answer(msgspec.Struct):
    order: str
    outcome: str
    detail: str


class Progress(msgspec.Struct):
    order: str
    parts: int
    of: int


class Result(NamedTuple):
    site: str
    outcome: str
    detail: str


def send(
    broker: Broker, action: Action, bundles: Mapping[str, bytes], key: Ed25519PrivateKey, wait_s: float
) -> Iterator[Result]:
    """Each site's result, as they answer. The broker retains the order for one that does not."""
    inbox: queue.Queue[MQTTMessage] = queue.Queue()
    waiting: dict[str, set[str]] = {}
    progress: dict[str, Progress] = {}
    with connected(broker, inbox.put) as client:
        subscribe(client, [topic for site in bundles for topic in (Topics(site).answer, Topics(site).progress)])
        for site, bundle in bundles.items():
            sequence = time.time_ns() // 1000
            waiting[site] = post(
                client, broker, site, signed(Order(action, site, sequence), bundle, key), sequence, key
            )
        deadline = time.monotonic() + wait_s
        while waiting and (left_s := deadline - time.monotonic()) > 0:
            with contextlib.suppress(queue.Empty, msgspec.MsgspecError):
                message = inbox.get(timeout=left_s)
                site = site_of(message.topic)
                if message.topic == Topics(site).progress:
                    if (news := msgspec.json.decode(message.payload, type=Progress)).order in waiting.get(site, ()):
                        progress[site] = news
                elif (answer := msgspec.json.decode(message.payload, type=Answer)).order in waiting.get(site, ()):
                    del waiting[site]
                    withdraw(client, broker, site)  # A gateway does so too, if it is able and allowed.
                    yield Result(site, printable(answer.outcome), printable(answer.detail))
        strangers = set()
        with contextlib.suppress(InputError):  # The orders are with the broker, whatever becomes of it now.
            strangers = {site for site in waiting if not retained(client, broker, Topics(site).status)}
    for site in waiting:
        if known := progress.get(site):
            yield Result(site, "no answer", f"it has {known.parts} of {known.of} parts, and fetches the rest by itself")
        else:
            doubt = "; the broker has no status from it, so check the name" if site in strangers else ""
            yield Result(
                site, "no answer", f"it gets the order when it returns, if this login may write commands{doubt}"
            )
