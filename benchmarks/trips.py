"""Measured trips against rebuilt ones: on a real road's probe cars, and as what a model learns from.

python -m benchmarks.trips
"""

import csv
import gzip
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from benchmarks.corridors import SHARED
from ttp_edge.core.predicting.prediction import Prediction
from ttp_edge.core.scoring.scorecard import SNAPSHOT
from ttp_edge.model.runtime import load_models
from ttp_edge.readings import Reading
from ttp_edge.recordings.replay import replay
from ttp_edge.site import Site, load_site
from ttp_edge.site.legs import legs_of
from ttp_edge.site.schema import Link
from ttp_export.demo import road
from ttp_export.pipeline.trainer import Plan, train
from ttp_export.training.labels import labels_s
from ttp_export.training.timeline import timeline_of

SMALL = {"trees": 60, "steps": 200, "networks": 1}


class Errors(NamedTuple):
    mae_s: float
    queued_mae_s: float


def with_truth(site: Site, delay_s: int = 0) -> Site:
    (route,) = site.routes
    tags = Link(id="tags", length=legs_of(site, route).length, delay_s=delay_s)
    return replace(site, links=(*site.links, tags), routes=(replace(route, truth=("tags",)),))


def in_order(*parts: Iterable[Reading]) -> list[Reading]:
    return sorted((reading for part in parts for reading in part), key=lambda reading: reading.time)


def as_readings(departures: Iterable[float], times_s: Iterable[float]) -> list[Reading]:
    return [Reading(start + took, "tags", travel_time=took) for start, took in zip(departures, times_s, strict=True)]


def probe_cars(folder: Path) -> dict[str, float]:
    """Each truth's error on the cars themselves, and the snapshot's error as each would have it."""
    site = load_site(folder / "site.toml")
    stations = [
        Reading(_epoch(row["time"]), row["source"], float(row["speed"]), float(row["volume"]))
        for row in _rows(folder / "test.csv.gz")
    ]
    departures, cars_s = np.array(
        [(_epoch(row["departure"]), float(row["seconds"])) for row in _rows(folder / "measured.csv.gz")]
    ).T
    both = in_order(stations, as_readings(departures.tolist(), cars_s.tolist()))
    figures: dict[str, float] = {"cars": len(cars_s)}
    for name, ours, readings in (("rebuilt", site, in_order(stations)), ("measured", with_truth(site), both)):
        timeline = timeline_of(ours, readings)
        errors_s = np.abs(labels_s(timeline, ours.routes[0], _since(timeline.ends, departures)) - cars_s)
        said: list[Prediction] = []
        (score,) = replay(ours, readings, {}, said.append).predictors["main"].scorecard.scores[SNAPSHOT].report((0,))
        figures |= {
            f"{name}: cars": int(np.isfinite(errors_s).sum()),
            f"{name}: off by": float(np.nanmean(errors_s / cars_s)),
            f"{name}: off by, s": float(np.nanmean(errors_s)),
            f"{name}: live score, s": score["mae_s"],
            f"{name}: departures scored": score["trips"],
        }
    # With no use of the product's matching: each prediction against the cars that set out within half an interval.
    near = [(p.horizons[0].seconds, cars_s[np.abs(departures - p.time) <= 150]) for p in said if p.horizons]
    figures["snapshot against the cars, s"] = float(np.mean([abs(s - took.mean()) for s, took in near if len(took)]))
    return figures


def simulated(
    folder: Path,
    every_s: float = 120,
    hours: Sequence[float] = (0, 24),
    days: tuple[int, int] = (7, 2),
    settings: Mapping[str, int] = SMALL,
) -> dict[str, Errors]:
    """The error at +0 min against the simulated drivers. Stations read half as fast again in queues.

    A tagged vehicle sets out about `every_s` during `hours`. Its pace varies by 5%, and one in twenty stops.
    `days` are those learned from, and those scored.
    """
    (folder / "site.toml").write_text(road.site_toml(), encoding="utf-8")
    site, rng = load_site(folder / "site.toml"), np.random.default_rng(0)
    traffic, start = road.simulate(sum(days)), road.FIRST_DAY.timestamp()
    stations = [replace(r, speed=max(r.speed, min(1.5 * r.speed, 90))) if r.speed else r for r in traffic.readings]
    learned_s = days[0] * 86_400
    since_s = rng.uniform(0, learned_s, round(learned_s / every_s))
    departures = (start + since_s[np.digitize(since_s / 3600 % 24, hours) == 1]).tolist()
    times_s = np.array([traffic.drive_s(departure) for departure in departures]) * rng.normal(1, 0.05, len(departures))
    times_s += (rng.random(len(times_s)) < 0.05) * rng.uniform(300, 2400, len(times_s))
    split = start + learned_s
    history, later = [r for r in stations if r.time < split], [r for r in stations if r.time >= split]
    tagged = in_order(history, as_readings(departures, times_s.tolist()))
    results = {}
    # Both are then run with no trips, so that only what they learned differs.
    for name, ours, readings in (("rebuilt", site, history), ("measured", with_truth(site), tagged)):
        (folder / "model.ttp").write_bytes(train(ours, readings, Plan(settings=settings)).bundle)
        said: list[Prediction] = []
        replay(ours, later, load_models(folder / "model.ttp", ours), said.append)
        shown_s, drove_s = np.array([(p.horizons[0].seconds, traffic.drive_s(p.time)) for p in said if p.horizons]).T
        errors_s = np.abs(shown_s - drove_s)
        results[name] = Errors(float(errors_s.mean()), float(errors_s[drove_s > 1.25 * drove_s.min()].mean()))
    return results


def _since(ends: np.ndarray, times: np.ndarray) -> np.ndarray:
    """From the start of a timeline that has no gap."""
    return np.asarray(times - (2 * ends[0] - ends[1]))


def _rows(path: Path) -> list[dict[str, str]]:
    with gzip.open(path, "rt", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def _epoch(text: str) -> float:
    return datetime.fromisoformat(text).timestamp()


def main() -> None:
    for name, figure in probe_cars(SHARED / "trips" / "i880-mobile-century").items():
        print(f"{name}: {figure:.3g}")
    for every_s, hours in ((120, (0, 24)), (900, (0, 24)), (120, (6, 20))):
        with tempfile.TemporaryDirectory() as folder:
            for name, errors in simulated(Path(folder), every_s, hours).items():
                print(
                    f"simulated, a trip every {every_s} s from {hours[0]} to {hours[1]} h, trained on {name} times: "
                    f"{errors.mae_s:.1f} s, and {errors.queued_mae_s:.1f} s in queues"
                )


if __name__ == "__main__":
    main()
