"""How long a prediction waits behind a flood, through mosquitto to the real daemon: python -m benchmarks.floods

The delay runs from the moment that the broker has taken the flood and the last reading. The gateway's processor
time within it depends less on what else the machine is doing. It needs Linux.
"""

import json
import tempfile
import time
from pathlib import Path

import click

from tests.processes import Mosquitto, Processes, ttp, until
from tests.roads import NOON, send_interval, site_file

FEED = '[[feeds]]\ntopic = "vd/#"\neach = "[]"\nsource = "{id}"\ntime = "t"\nspeed = "v"\n'


def listed(items: list[object]) -> bytes:
    return json.dumps(items, separators=(",", ":")).encode()


JUNK = listed([{}] * 330_000)
GOOD = listed([{"time": NOON + n / 100, "speed": 80} for n in range(28_000)])
FLOODS = {
    "10 lists of {}": ("ttp/test/readings/a", JUNK, 10),
    "40 lists of {}": ("ttp/test/readings/a", JUNK, 40),
    "40 lists of readings": ("ttp/test/readings/a", GOOD, 40),
    "40 lists of {} on 40 topics of a feed": ("vd/{}", JUNK, 40),
    "30,000 small lists, each on its own topic": ("vd/{}", listed([{}] * 50), 30_000),
    "40 overrides of 990 kB": ("ttp/test/commands/signs/gantry", JUNK, 40),
    "3 unsigned orders of 32 MB": ("ttp/test/commands/update", bytes(32 * 2**20), 3),
}


def cpu_s(pid: int) -> float:
    """Of the loop's thread."""
    return int(Path(f"/proc/{pid}/schedstat").read_text().split()[0]) / 1e9


def delay_and_cpu_s(processes: Processes, topic: str, payload: bytes, count: int) -> tuple[float, float]:
    broker = Mosquitto(processes).start()
    rest = FEED + ttp("keygen", "-o", processes.folder / "key").stdout
    site = site_file(processes.folder, station="period_s = 300\nlanes = 1", rest=rest)
    gateway, _ = broker.gateway(site, listener=broker.listener("ttp/test/status"))
    heard = broker.listener("ttp/test/predictions/+")
    send_interval(heard, 0)
    heard.wait("predictions/main")
    for number in range(count):
        heard.client.publish(topic.format(number), payload)
    send_interval(heard, 1)
    sent, spent_s = time.monotonic(), cpu_s(gateway.pid)
    until(lambda: len(heard.messages) > 1, 120)
    assert "connection was lost" not in gateway.log()
    return time.monotonic() - sent, cpu_s(gateway.pid) - spent_s


def main() -> None:
    for name, flood in FLOODS.items():
        with tempfile.TemporaryDirectory() as folder, Processes(Path(folder)) as processes:
            delay_s, spent_s = delay_and_cpu_s(processes, *flood)
            click.echo(f"{name}: {delay_s:.2f} s, with {spent_s:.2f} s of processor time")


if __name__ == "__main__":
    main()
