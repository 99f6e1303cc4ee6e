"""Showing live what each message is read as."""

import queue
import time
from collections.abc import Iterable, Iterator

from paho.mqtt.client import MQTTMessage

from ttp_edge.errors import RefusedError, printable
from ttp_edge.mqtt.broker import Broker, connected, subscribe
from ttp_edge.mqtt.feeds import NO_FAULT
from ttp_edge.mqtt.message_reader import MessageReader
from ttp_edge.readings import MEASUREMENTS, Reading, iso
from ttp_edge.site.schema import Site

WRONG_ZONE_S = 3000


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
            for text in _lines(results, site) or ["held until its other quantities come"]:
                yield printable(f"{message.topic}: {text}")


def _lines(results: Iterable[Reading | RefusedError], site: Site) -> list[str]:
    """A shared feed's thousands of other items take a line for each cause, so that ours can be seen."""
    lines: list[str] = []
    left_out: dict[str, list[RefusedError]] = {}
    for result in results:
        if isinstance(result, RefusedError) and result.cause in NO_FAULT:
            left_out.setdefault(NO_FAULT[result.cause], []).append(result)
        else:
            lines.append(_described(result, site))
    for count, (first, *more) in left_out.items():
        lines.append(f"left out, which is no fault ({count}): {first}" + (f"; and {len(more)} more" if more else ""))
    return lines


def _described(result: Reading | RefusedError, site: Site) -> str:
    if isinstance(result, RefusedError):
        return f"not read ({result.cause}): {result}"
    values = {name: value for name in MEASUREMENTS if (value := getattr(result, name)) is not None} | (
        result.context or {}
    )
    lane, age_s = f" lane {result.lane}" if result.lane else "", time.time() - result.time
    age = f"{age_s:.0f} s ago" if age_s >= 0 else f"{-age_s:.0f} s AHEAD of this clock"
    if site.feeds and WRONG_ZONE_S < abs(age_s) < 86_400:
        age += "; does the feed need its own timezone?"
    return f"{result.source}{lane} from {iso(result.time, site.zone)} ({age}): " + ", ".join(
        f"{k} {v:g}" for k, v in values.items()
    )
