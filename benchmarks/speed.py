"""The gateway's delay and size, each beside its floor, in one run: make bench"""

import tempfile
from pathlib import Path

from benchmarks import wire
from benchmarks.corridors import Corridor, machine
from tests.processes import Mosquitto, Processes
from ttp_export.training.trainer import Plan, train


def main() -> None:
    corridor = Corridor("i405-loops")
    with tempfile.TemporaryDirectory() as name, Processes(Path(name)) as processes:
        (bundle := Path(name, "model.ttp")).write_bytes(train(corridor.site, corridor.history, Plan()).bundle)
        broker = Mosquitto(processes).start()
        daemon = wire.gateway(processes, broker, corridor.folder / "site.toml", "--model", bundle, "--clock", "data")
        wire.contender(processes, "echo", broker.port)
        answer = "ttp/i405-loops/predictions/main"
        probe, ours, floor = wire.Probe(broker.port, [answer, "floor/out"]), [], []
        for number, messages in enumerate(wire.by_interval(corridor.site, corridor.test)):
            took_s = probe.round_trip_s(messages, answer, 0.005)
            echoes = [("floor/echo/early", payload) for _, payload in messages[:-1]] + [
                ("floor/echo/last", messages[-1][1])
            ]
            if number:
                ours.append(took_s)
                floor.append(probe.round_trip_s(echoes, "floor/out", 0.005))
        print(machine())
        print(
            "delay, median and 99th percentile (us): gateway {:.0f}, {:.0f}; echo {:.0f}, {:.0f}".format(
                *wire.spread(ours), *wire.spread(floor)
            )
        )
        print(f"resident memory: {wire.resident_mb(daemon):.1f} MB")


if __name__ == "__main__":
    main()
