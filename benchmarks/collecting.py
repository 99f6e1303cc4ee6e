"""What collecting the history costs: python -m benchmarks.collecting wire | catch-up | fleet

All data is simulated, and random in every digit, so it packs worse than a road's. It mostly sleeps.
"""

import contextlib
import random
import statistics
import tempfile
import time
from collections import Counter
from pathlib import Path

import click
import msgspec
import numpy as np
import psutil

from tests.processes import Mosquitto, Processes, until
from tests.roads import HEAD, NOON, site_of
from tests.slow_link import FarSite
from tests.system.test_collecting import collected, is_level, start_centre
from ttp_edge.core.checkpoint import layout_of
from ttp_edge.store.batches import Batch, Cursor, decode_request, digest, encode_batch
from ttp_edge.store.database import Store
from ttp_edge.store.road import encode_road

STATIONS = [f"station-{number}" for number in range(16)]
SITE = (
    HEAD
    + "".join(f'[[stations]]\nid = "{s}"\nposition = {i}\nlanes = 3\nperiod_s = 30\n' for i, s in enumerate(STATIONS))
    + f'[[routes]]\nid = "main"\nvia = {STATIONS}\n[[signs]]\nid = "gantry"\nroutes = ["main"]\n'
)
MQTT_AND_TLS_BYTES, PACKET_BYTES, SEGMENT_BYTES = 5 + 22, 2 * 52, 1400
"""For a message; for a segment's TCP/IP headers and its acknowledgement."""


@click.group()
@click.pass_context
def main(context: click.Context) -> None:
    context.obj = context.with_resource(Processes(Path(context.with_resource(tempfile.TemporaryDirectory()))))


@main.command()
@click.option("--intervals", default=12, show_default=True)
@click.option("--interval-s", default=300, show_default=True)
@click.pass_obj
def wire(processes: Processes, intervals: int, interval_s: int) -> None:
    """Bytes a day on the shipped bridge. Each period is sent once the one before has had time to be collected."""
    rng, far = random.Random(0), FarSite(processes, f"interval_s = {interval_s}\n{SITE}", True, 10**6)
    far.start()
    start_centre(far)
    for period in range(-2 * interval_s // 30, intervals * interval_s // 30):
        if period == 0:
            until(lambda: is_level(far, 2))
            seen, carried = len(far.heard.messages), far.link.up_bytes + far.link.down_bytes
        usual = 70 + 30 * np.sin(period / 12)
        for station in STATIONS:
            lanes = [
                {"time": NOON + 30 * period, "lane": lane, "speed": usual + rng.uniform(-9, 9)}
                | {"volume": rng.randint(5, 15), "occupancy": rng.uniform(5, 15)}
                for lane in (1, 2, 3)
            ]
            far.detectors.send(f"ttp/test/readings/{station}", lanes)
        time.sleep(0.7 if period >= 0 else 0)
    until(lambda: is_level(far, intervals + 2))
    counts, sizes, packets = Counter(), Counter(), Counter()
    for topic, payload in far.heard.messages[seen:]:
        kind = "history" if topic.endswith("/history") else topic.split("/")[2]
        counts[kind] += 1
        sizes[kind] += len(topic) + len(payload) + MQTT_AND_TLS_BYTES
        packets[kind] += 1 + len(payload) // SEGMENT_BYTES
    for kind, count in counts.items():
        each = (sizes[kind] + PACKET_BYTES * packets[kind]) / count
        daily = count * 86_400 / interval_s / intervals
        print(f"{kind}: {daily:.0f} a day of {each:.0f} bytes with TCP/IP, {daily * each / 1e6:.2f} MB")
    carried = far.link.up_bytes + far.link.down_bytes - carried
    print(f"without TCP/IP, these add up to {sizes.total()} bytes, and the link carried {carried}")


@main.command("catch-up")
@click.option("--rate", default=2000, show_default=True, help="Bytes a second, each way.")
@click.option("--intervals", default=72, show_default=True)
@click.pass_obj
def catch_up(processes: Processes, rate: int, intervals: int) -> None:
    """How late predictions are, in the cabinet and at the centre, before and while a backlog is fetched."""
    far = FarSite(processes, SITE.replace("lanes = 3\nperiod_s = 30", "period_s = 300"), True, rate)
    layout, rng = layout_of(far.site), np.random.default_rng(0)
    with contextlib.closing(Store(far.folder / "state", writing=True)) as store:
        store.save(layout, {NOON - 300 * (n + 200): _row(rng, layout) for n in range(intervals)}, [], None)
    far.start()
    far.prediction_delay_s(10)
    far.heard.wait("status")

    def report(what, is_over):
        delays, began = [], time.monotonic()
        while not is_over(delays):
            time.sleep(rng.uniform(4, 6))
            heard, local = len(far.heard.on("predictions/main")), far.prediction_delay_s(10)
            made = time.monotonic()
            until(lambda heard=heard: len(far.heard.on("predictions/main")) > heard)
            delays.append((local, time.monotonic() - made))
        for place, seconds in zip(("in the cabinet", "on the link"), zip(*delays, strict=True), strict=True):
            print(f"{what}, {place}: median {statistics.median(seconds):.2f} s, longest {max(seconds):.2f} s")
        print(f"{len(delays)} predictions in {time.monotonic() - began:.0f} s")

    report("with no centre", lambda delays: len(delays) == 6)
    start_centre(far)
    report("catching up", lambda delays: delays and len(collected(far)[0]) >= intervals)


@main.command()
@click.option("--sites", default=1000, show_default=True)
@click.option("--intervals", default=100, show_default=True, help="How far behind each site is.")
@click.pass_obj
def fleet(processes: Processes, sites: int, intervals: int) -> None:
    """The real centre against simulated gateways that are all behind, and then all close an interval at once."""
    broker, site = Mosquitto(processes).start(), site_of(processes.folder, SITE)
    layout, rng = layout_of(site), np.random.default_rng(0)
    text, rows = msgspec.json.encode(layout), [_row(rng, layout) for _ in range(intervals + 1)]
    gateways, waiting, closed = broker.listener("ttp/+/commands/history"), {}, intervals

    def answer(name, request):
        after = request.after
        if after.revision == closed:
            waiting[name] = request
            return
        last = min(closed, after.revision + max(1, request.bytes // 700))
        batch = Batch(
            after,
            Cursor(1, last, digest(text), "road"),
            last < closed,
            [(NOON + 300 * number, rows[number]) for number in range(after.revision, last)],
            layout=None if after.layout else text,
            road=None if after.road else encode_road(msgspec.structs.replace(site, name=name)),
        )
        gateways.client.publish(f"ttp/{name}/history", encode_batch(batch))

    def report(what):
        began, cpu_s = time.monotonic(), sum(usage.cpu_times()[:2])
        until(lambda: len(waiting) == sites, 900)
        took, cpu_s = time.monotonic() - began, sum(usage.cpu_times()[:2]) - cpu_s
        print(f"{what}: {took:.1f} s, {cpu_s:.2f} s of CPU, {usage.memory_info().rss / 1e6:.0f} MB")

    gateways.client.on_message = lambda _c, _u, m: answer(m.topic.split("/")[1], decode_request(m.payload))
    state = processes.folder / "centre"
    centre = processes.ttp("centre", "--broker", broker.address, "--state", state, "--listen", "127.0.0.1:0")
    until(lambda: "connected to broker" in centre.log())
    usage = psutil.Process(centre.pid)
    for number in range(sites):
        gateways.client.publish(f"ttp/site-{number}/status", '{"state":"online"}', retain=True)
    report(f"{sites} sites, each {intervals} intervals behind")
    closed += 1
    for name in list(waiting):
        answer(name, waiting.pop(name))
    report("one interval of each")
    print(f"{sum(path.stat().st_size for path in state.iterdir()) / sites / closed:.0f} bytes on disk for an interval")


def _row(rng, layout):
    unused = [quantity == "travel_time" for _, quantity in layout.channels]
    return np.where(unused, np.nan, rng.uniform(5, 100, len(unused))).tobytes()


if __name__ == "__main__":
    main()
