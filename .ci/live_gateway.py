"""Fail unless an installed gateway predicts over MQTT and stores its readings: live_gateway.py COMMAND ROAD OUTPUT

It writes the predictions to OUTPUT/live.csv and this machine's replay of the same readings to OUTPUT/replayed.csv.
"""

import csv
import subprocess
import sys
from pathlib import Path

from tests.processes import Mosquitto, Processes, ttp, until
from tests.roads import as_rows, csv_file, rows_of
from ttp_edge.readings import Reading
from ttp_edge.site import load_site
from ttp_export.demo.road import simulate

PAST_2038_S = 780 * 7 * 86_400
"""Moves the readings to where a 32-bit count of seconds has overflowed."""

command, road, output = map(Path, sys.argv[1:4])
site_file, bundle, state = road / "site.toml", road / "model.ttp", output / "state"
day = simulate(1).readings
readings = [
    Reading(r.time + PAST_2038_S, r.source, r.speed, r.volume, r.occupancy)
    for r in day
    if 6 * 3600 <= r.time - day[0].time < 9 * 3600
]
sent = csv_file(output / "sent.csv", load_site(site_file), readings)

with Processes(output) as processes:
    broker = Mosquitto(processes).start()
    heard = broker.listener()
    options = ["--model", bundle, "--broker", broker.address, "--state", state, "--clock", "data"]
    gateway = processes.start([command, "run", site_file, *options])
    try:
        until(lambda: heard.on("status") or gateway.poll() is not None, timeout=180)
        assert gateway.poll() is None
        heard.play(readings)
        heard.wait("signs/gantry")
        gateway.terminate()
        assert gateway.wait(60) == 0
    except AssertionError:
        print(*(line for line in gateway.log().splitlines() if line and "Schema error" not in line), sep="\n")
        raise

history = subprocess.run([command, "history", "--state", state], stdout=subprocess.PIPE, text=True, check=True).stdout
if history != sent.read_text():
    sys.exit("the store does not hold the readings that were sent")
replayed = rows_of(ttp("replay", site_file, sent, "--model", bundle).stdout)
for name, rows in ("live", as_rows(heard.on("predictions/main"))), ("replayed", replayed):
    with (output / f"{name}.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, replayed[0])
        writer.writeheader()
        writer.writerows(rows)
