"""Showing live what each message is read as."""

import queue
import time
from collections.abc import Iterator

from paho.mqtt.client import MQTTMessage

from ttp_edge.errors import RefusedError, printable
from ttp_edge.mqtt.broker import Broker, connected, subscribe
from ttp_edge.mqtt.message_reader import MessageReader
from ttp_edge.readings import MEASUREMENTS, Reading, iso
from ttp_edge.site.schema import Site


def listen(site: Site, broker: Broker, seconds: float) -> Iterator[str]:
    reader, end = MessageReader(site), time.monotonic() + seconds
    inbox: queue.Queue[MQTTMessage] = queue.Queue(1000)
    with connected(broker, inbox.put_nowait) as client:
        subscribe(client, reader.subscriptions)
        yield f"listening on {broker} to {', '.join(reader.subscriptions)}"
        while time.monotonic() < end:
            yield from (
                f"(its other quantities never came) {_described(r, site)}" for r in reader.overdue(time.monotonic())
            )
            try:
                message = inbox.get(timeout=0.2)
            except queue.Empty:
                continue
            results = reader.read(message.topic, bytes(message.payload), message.retain, time.time(), time.monotonic())
            for text in [_described(result, site) for result in results] or ["held until its other quantities come"]:
                yield printable(f"{message.topic}: {text}")


def _described(result: Reading | RefusedError, site: Site) -> str:
    if isinstance(result, RefusedError):
        return f"not read ({result.cause}): {result}"
    values = {name: value for name in MEASUREMENTS if (value := getattr(result, name)) is not None} | (
        result.context or {}
    )
    lane, age_s = f" lane {result.lane}" if result.lane else "", time.time() - result.time
    age = f"{age_s:.0f} s ago" if age_s >= 0 else f"{-age_s:.0f} s AHEAD of this clock"
    return f"{result.source}{lane} from {iso(result.time, site.zone)} ({age}): " + ", ".join(
        f"{k} {v:g}" for k, v in values.items()
    )
