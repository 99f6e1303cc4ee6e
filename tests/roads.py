"""Sites and readings for tests. All are invented or simulated, but for those read in place from ../shared."""

import csv
import io
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

from ttp_edge.core.engine import Engine
from ttp_edge.readings import Reading
from ttp_edge.recordings.clean_csv import write_csv
from ttp_edge.site import Site, load_site

ROOT = Path(__file__).parent.parent
NOON = 1_767_614_400  # Monday 2026-01-05, 12:00 UTC.
STATIONS = ("a", "b", "c", "d", "e")
HEAD = 'name = "test"\ntimezone = "UTC"\nunits = "metric"\nspeed_limit = 100\nhorizons_min = [0, 15]\n'


def shared(*parts):
    path = ROOT.parent.joinpath("shared", *parts)
    if not path.exists():
        pytest.skip(f"{path} is absent: the real data is not part of the project")
    return path


def site_text(top="", station="", sign="", rest=""):
    """Five stations over 12 km, which take 432 s at the limit."""
    stations = "".join(
        f'[[stations]]\nid = "{name}"\nposition = {3 * i}\n{station}\n' for i, name in enumerate(STATIONS)
    )
    route = '[[routes]]\nid = "main"\nlabel = "Airport"\nvia = ["a", "b", "c", "d", "e"]\n'
    return f'{HEAD}{top}\n{stations}{route}[[signs]]\nid = "gantry"\nroutes = ["main"]\n{sign}\n{rest}'


def link_site_text(link="", top=""):
    links = f'[[links]]\nid = "x"\nlength = 5\n{link}\n[[links]]\nid = "y"\nlength = 5\n'
    return f'{HEAD}{top}\n{links}[[routes]]\nid = "main"\nvia = ["x", "y"]\n'


def site_file(folder, text=None, **parts):
    path = folder / "site.toml"
    path.write_text(text or site_text(**parts), encoding="utf-8")
    return path


def site_of(folder, text=None, **parts):
    return load_site(site_file(folder, text, **parts))


def interval(number, speed=80.0, stations=STATIONS):
    """The volume varies, as a live detector's does."""
    return [Reading(NOON + 300 * number, name, speed, 100 + number % 7, 8.0) for name in stations]


def send_interval(listener, number, speed=80.0, stations=STATIONS, start=NOON, site="test"):
    for name in stations:
        listener.send(
            f"ttp/{site}/readings/{name}", {"time": start + 300 * number, "speed": speed, "volume": 100 + number % 7}
        )


class Rig:
    """An engine, and what it has said."""

    def __init__(self, site):
        self.said = []
        self.engine = Engine(site, self.said.append)

    def add(self, readings, now=None):
        for reading in readings:
            self.engine.add(reading, now)
        return self

    def run(self, numbers, **options):
        return self.add(reading for number in numbers for reading in interval(number, **options))

    def value(self, source, quantity, number):
        window, slot = self.engine.window, NOON // 300 + number
        return window.between(slot, slot, [window.columns[source, quantity]]).item()

    def faults(self, source):
        return {lane: r.fault for lane, r in self.engine.window.detectors[source].records.items() if r.fault}


def csv_file(path, site, readings):
    with path.open("w", newline="") as file:
        write_csv(readings, site.zone, [name for context in site.context for name in context.fields], file)
    return path


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))


def as_rows(predictions):
    """MQTT payloads in the form that `replay` prints."""
    return [
        {"time": p["time"], "route": "main"} | {key: str(value) for key, value in h.items()}
        for p in predictions
        for h in p["horizons"]
    ]


@dataclass
class Road:
    site_file: Path
    site: Site
    history: list
    later: list
    history_file: Path
    later_file: Path
    bundle: Path


def simulated_road(folder):
    """Eight days to learn from, two more, and a tiny model."""
    from ttp_export.demo import road
    from ttp_export.pipeline.trainer import Plan, train

    path = site_file(folder, road.site_toml("test"))
    site, readings = load_site(path), road.simulate(10).readings
    split = road.FIRST_DAY.timestamp() + 8 * 86_400
    history, later = [r for r in readings if r.time < split], [r for r in readings if r.time >= split]
    (bundle := folder / "model.ttp").write_bytes(train(site, history, Plan(settings=TINY)).bundle)
    files = csv_file(folder / "history.csv", site, history), csv_file(folder / "later.csv", site, later)
    return Road(path, site, history, later, *files, bundle)


TINY = {"trees": 25, "steps": 200}


if __name__ == "__main__":  # For the checks in .ci/, which try installed copies on these files.
    from ttp_export.pipeline.trainer import Plan, train

    made = simulated_road(Path(sys.argv[1]))
    plan = Plan("gated", {"trees": 40, "rate": 0.2, "steps": 200, "units": 8})
    made.bundle.with_name("lstm.ttp").write_bytes(train(made.site, made.history, plan).bundle)
