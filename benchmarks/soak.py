"""A simulated year with 1% junk, through mosquitto to the real daemon: python -m benchmarks.soak"""

import json
import random
import tempfile
from pathlib import Path

from benchmarks import wire
from benchmarks.corridors import machine
from tests.processes import Mosquitto, Processes
from tests.roads import site_file
from ttp_edge.readings import iso
from ttp_edge.site import load_site
from ttp_export.demo import road
from ttp_export.pipeline.trainer import Plan, train

DAYS = 365
JUNK_SHARE = 0.01
STORE_MB = 5
"""Small enough that the year must be pruned to fit."""
BURST_INTERVALS = 24


def junk(rng: random.Random, topic: str, payload: bytes) -> tuple[str, bytes]:
    reading = json.loads(payload)
    changes = [{"time": 4e9 * rng.random()}, {"time": "soon"}, {"speed": -1}, {"speed": "fast"}, {"lane": "x" * 99}]
    return rng.choice(
        [
            (f"ttp/soak/readings/{rng.random()}", payload),
            (topic, rng.randbytes(rng.randrange(400))),
            (topic, payload[: rng.randrange(len(payload))]),
            (topic, b"[" * 5000),
            (f"ttp/soak/commands/signs/{rng.random()}", payload),
            *((topic, json.dumps(reading | change).encode()) for change in changes),
        ]
    )


def main() -> None:
    print(machine())
    rng, readings = random.Random(0), road.simulate(DAYS, seed=1).readings
    with tempfile.TemporaryDirectory() as scratch, Processes(folder := Path(scratch)) as processes:
        site = load_site(path := site_file(folder, road.site_toml("soak") + f"[store]\nmax_mb = {STORE_MB}\n"))
        (bundle := folder / "model.ttp").write_bytes(train(site, road.simulate(21).readings, Plan()).bundle)
        broker, state = Mosquitto(processes).start(), folder / "state"
        options = ("--model", bundle, "--state", state, "--clock", "data", "--page", "127.0.0.1:0")
        daemon, probe = (
            wire.gateway(processes, broker, path, *options),
            wire.Probe(broker.port, ["ttp/+/predictions/+"]),
        )
        intervals, sizes_mb, store_mb = wire.by_interval(site, readings), [], 0.0
        for end in range(BURST_INTERVALS, len(intervals) + 1, BURST_INTERVALS):
            for message in (message for interval in intervals[end - BURST_INTERVALS : end] for message in interval):
                probe.send([junk(rng, *message), message] if rng.random() < JUNK_SHARE else [message])
            probe.wait("ttp/soak/predictions/main", f'"time":"{iso(readings[0].time + 300 * end, site.zone)}"'.encode())
            store_mb = max(store_mb, sum(file.stat().st_size for file in state.glob("store.sqlite*")) / 1e6)
            if end % 288 == 0:
                status = json.loads(wire.fetch(daemon, "/view"))["status"]
                sizes_mb.append(wire.resident_mb(daemon))
    print(f"counts: {status['counts']}\nrefused: {status['refused']}")
    print(
        f"memory: {sizes_mb[0]:.1f} MB after the first day, and at most {max(sizes_mb) - sizes_mb[0]:.2f} MB more since"
    )
    print(f"  by month: {', '.join(f'{size:.1f}' for size in sizes_mb[::30])}")
    print(f"store: at most {store_mb:.2f} MB, within a bound of {STORE_MB}")


if __name__ == "__main__":
    main()
