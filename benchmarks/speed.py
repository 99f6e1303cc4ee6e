"""The gateway's speed and size, each beside its floor, in one run: make bench"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks import large_site, replaying, wire
from benchmarks.corridors import Corridor, machine
from tests.processes import Mosquitto, Processes
from ttp_export.pipeline.trainer import Plan, train

ROUNDS = 7
IDLE_S = 20


class Bench:
    """The default recipe on `i405-loops`, with the store, the health rules and scoring all on."""

    def __init__(self, processes: Processes, bundle: Path | None) -> None:
        self.processes, self.corridor = processes, Corridor("i405-loops")
        self.site_file, self.bundle = self.corridor.folder / "site.toml", bundle or processes.folder / "model.ttp"
        if bundle is None:
            self.bundle.write_bytes(train(self.corridor.site, self.corridor.history, Plan()).bundle)
        self.broker = Mosquitto(processes).start()
        self.intervals = wire.by_interval(self.corridor.site, self.corridor.history)
        self.answer = "ttp/i405-loops/predictions/main"

    def gateway(self, *arguments: str):
        state = tempfile.mkdtemp(dir=self.processes.folder)
        return wire.gateway(
            self.processes, self.broker, self.site_file, "--model", self.bundle, "--state", state, *arguments
        )

    def delay(self) -> None:
        echo = wire.contender(self.processes, "echo", self.broker.port)
        for pause_s, title in ((0.005, "from idle"), (0.0, "back to back")):
            daemon = self.gateway("--clock", "data")
            probe, ours, floor = wire.Probe(self.broker.port, [self.answer, "floor/out"]), [], []
            for messages in self.intervals:
                ours.append(probe.round_trip_s(messages, self.answer, pause_s))
                echoes = [("floor/echo/early", payload) for _, payload in messages[:-1]] + [
                    ("floor/echo/last", messages[-1][1])
                ]
                floor.append(probe.round_trip_s(echoes, "floor/out", pause_s))
            (a, b), (c, d) = wire.spread(ours[1:]), wire.spread(floor[1:])
            print(
                f"delay {title}: median {a:.0f} us beside {c:.0f} ({a / c:.2f}x); "
                f"99th percentile {b:.0f} beside {d:.0f} ({b / d:.2f}x)"
            )
            wire.stop(daemon)
        wire.stop(echo)

    def throughput(self) -> None:
        """With few readings to a prediction, and with many."""
        by_lane = wire.by_lane(self.corridor.site, self.corridor.history[: 16 * 60])
        for title, intervals in (
            ("a reading for each station and 5 min", self.intervals),
            ("4 lanes every 30 s", by_lane),
        ):
            daemon, peer = self.gateway("--clock", "data"), wire.contender(self.processes, "count", self.broker.port)
            probe, rates = wire.Probe(self.broker.port, [self.answer, "floor/out"]), []
            for part in np.array_split(np.arange(len(intervals)), ROUNDS):
                messages = [message for number in part for message in intervals[number]]
                theirs = [("floor/count/x", payload) for _, payload in messages]
                rates.append(
                    [
                        len(sent) / wire.cpu_for(process, probe, sent)
                        for process, sent in ((daemon, messages), (peer, theirs))
                    ]
                )
            ours, floor = np.median(rates, axis=0)
            print(f"readings per CPU second, {title}: {ours:.0f} beside {floor:.0f} ({ours / floor:.2f}x)")
            wire.stop(daemon, peer)

    def size(self) -> None:
        floor = wire.contender(self.processes, "imports", 0)
        sizes = []
        for page in ((), ("--page", "127.0.0.1:0")):
            daemon = self.gateway("--clock", "data", *page)
            wire.cpu_for(
                daemon,
                wire.Probe(self.broker.port, [self.answer]),
                [m for messages in self.intervals[:300] for m in messages],
            )
            for _ in range(20 * len(page)):
                wire.fetch(daemon, "/view")
            sizes.append(wire.resident_mb(daemon))
            wire.stop(daemon)
        least = wire.resident_mb(floor)
        print(
            f"resident memory: {sizes[0]:.1f} MB beside {least:.1f} ({sizes[0] / least:.2f}x); "
            f"the page adds {sizes[1] - sizes[0]:.1f} MB"
        )
        wire.stop(floor)

    def start(self) -> None:
        times_s = []
        for _ in range(ROUNDS):
            for begin in (self.gateway, lambda: wire.contender(self.processes, "imports", 0)):
                started = time.perf_counter()
                process = begin()
                times_s.append(time.perf_counter() - started)
                wire.stop(process)
        ours, floor = np.median(np.reshape(times_s, (-1, 2)), axis=0)
        print(f"start to ready and connected: {ours:.2f} s beside {floor:.2f} ({ours / floor:.2f}x)")

    def idle(self) -> None:
        daemon = self.gateway()
        time.sleep(2)
        before_s = wire.cpu_s(daemon)
        time.sleep(IDLE_S)
        print(f"idle CPU: {(wire.cpu_s(daemon) - before_s) / IDLE_S:.3%} of a core")
        wire.stop(daemon)

    def model(self) -> None:
        from benchmarks import in_process  # Only this part needs the other runtimes installed.

        in_process.main(self.corridor, self.bundle, self.processes.folder)

    def scale(self) -> None:
        large_site.main(self.processes, self.broker)

    def replay(self) -> None:
        replaying.main(self.processes.folder)


def main() -> None:
    parts = ["delay", "model", "throughput", "size", "start", "idle", "scale", "replay"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--bundle", type=Path, help="one already trained on i405-loops")
    arguments = parser.parse_args()
    print(machine())
    with tempfile.TemporaryDirectory() as folder, Processes(Path(folder)) as processes:
        bench = Bench(processes, arguments.bundle)
        for part in arguments.parts or parts:
            getattr(bench, part)()
            sys.stdout.flush()


if __name__ == "__main__":
    main()
