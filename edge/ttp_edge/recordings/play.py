"""Playing a recording to the broker, as the detectors sent it."""

import time
from collections.abc import Iterable

from msgspec.structs import replace
from paho.mqtt.client import Client, MQTTMessageInfo

from ttp_edge.errors import InputError
from ttp_edge.mqtt.payloads import reading_payload
from ttp_edge.mqtt.topics import Topics
from ttp_edge.readings import Reading
from ttp_edge.site.schema import Site
from ttp_edge.site.stamps import end_stamped

BATCH = 100
ACKNOWLEDGE_S = 30


def feed(client: Client, site: Site, readings: Iterable[Reading], speed: float) -> int:
    """Returns how many were sent. A `speed` of 0 is as fast as the broker takes them; gaps are cut to one interval."""
    topics, sent, before = Topics(site.name), 0, None
    due, periods_s = time.monotonic(), end_stamped(site)
    last: MQTTMessageInfo | None = None
    for reading in readings:
        if speed and before is not None and reading.time > before:
            due += min(reading.time - before, site.interval_s) / speed
            time.sleep(max(0.0, due - time.monotonic()))
        before = reading.time
        stamped = replace(reading, time=reading.time + periods_s.get(reading.source, 0))
        last = client.publish(topics.readings(reading.source), reading_payload(stamped), qos=1)
        sent += 1
        if sent % BATCH == 0 or last.rc:
            _wait(last, sent)
    if last:
        _wait(last, sent)
    return sent


def _wait(message: MQTTMessageInfo, sent: int) -> None:
    if not message.rc:
        message.wait_for_publish(ACKNOWLEDGE_S)
    if message.rc or not message.is_published():
        raise InputError(f"the broker stopped answering after about {sent} readings; check it, then feed again")
