"""Loading and training on a simulated year of 40 stations: python -m benchmarks.long_history"""

import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.corridors import machine
from tests.processes import COMMAND
from tests.roads import HEAD, site_file
from ttp_export.demo import road

STATIONS = 40
LOAD = """
import sys, pathlib
from ttp_edge.site import load_site
from ttp_export.files import Choices, read
read([pathlib.Path(sys.argv[2])], load_site(pathlib.Path(sys.argv[1])), Choices())
"""


def write_history(path: Path, days: int) -> int:
    """The simulated road's eight stations, five times over with noise of their own."""
    rng = np.random.default_rng(0)
    values = np.array([(r.time, r.speed, r.volume, r.occupancy) for r in road.simulate(days).readings])
    times, speed, volume, occupancy = values.reshape(-1, 8, 4).repeat(STATIONS // 8, axis=1).transpose(2, 0, 1)
    table = {
        "time": pd.to_datetime(times[:, 0], unit="s").strftime("%Y-%m-%dT%H:%M:%SZ").repeat(STATIONS),
        "source": np.tile([f"s{number}" for number in range(STATIONS)], len(times)),
        "speed": (speed * rng.normal(1, 0.02, speed.shape)).round(1).ravel(),
        "volume": volume.ravel(),
        "occupancy": occupancy.ravel(),
    }
    pd.DataFrame(table).to_csv(path, index=False)
    return times.size


def measured(*command) -> str:
    start = time.monotonic()
    process = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, command
    return f"{time.monotonic() - start:.1f} s and {usage.ru_maxrss / 1e3:.0f} MB"


def main() -> None:
    print(machine())
    names = [f"s{number}" for number in range(STATIONS)]
    stations = "".join(f'[[stations]]\nid = "{name}"\nposition = {0.3 * n:.1f}\n' for n, name in enumerate(names))
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        site = site_file(folder, f'{HEAD}{stations}[[routes]]\nid = "main"\nvia = {names}\n')
        for days in (36, 365):
            # In a process of its own, because a child's peak memory starts at its parent's.
            with ProcessPoolExecutor(1) as pool:
                rows = pool.submit(write_history, history := folder / "history.csv", days).result()
            loading = measured(sys.executable, "-c", LOAD, site, history)
            training = measured(*COMMAND, "train", site, history, "-o", folder / "model.ttp")
            print(f"{rows} rows: loading takes {loading}; loading and training take {training}", flush=True)


if __name__ == "__main__":
    main()
