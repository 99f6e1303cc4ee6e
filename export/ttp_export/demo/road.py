"""A simulated freeway: a cell-transmission model with a lane drop, rush hours and incidents."""

import json
from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from ttp_edge.readings import Reading
from ttp_export.graph import Array

ZONE = "America/Los_Angeles"
FIRST_DAY = datetime(2025, 4, 7, tzinfo=ZoneInfo(ZONE))  # A Monday, with no change of clocks for months after.
INTERVAL_S = 300
STEP_S = 15
DAY_STEPS = 86_400 // STEP_S
FREE_KMH = 102.0
WAVE_KMH = 19.0
CELL_KM = FREE_KMH * STEP_S / 3600
CELLS = 30
LANES = 3
LANE_FLOW = 2050.0
JAM_PER_LANE_KM = LANE_FLOW / FREE_KMH + LANE_FLOW / WAVE_KMH
BOTTLENECK, BOTTLENECK_SHARE = 26, 0.74
STATION_CELLS = range(0, CELLS, 4)
VEHICLE_KM = 0.0065
CLOSED_CELL, CLOSED_HOURS = 17, (10.0, 10.5)


@dataclass(frozen=True)
class Traffic:
    """`speeds` is [steps, cells] in km/h from `FIRST_DAY` on."""

    readings: list[Reading]
    speeds: Array

    def drive_s(self, departure: float) -> float:
        """What a driver really takes from the first station to the last, which the detectors only estimate."""
        now = start = departure - FIRST_DAY.timestamp()
        for cell in range(STATION_CELLS[-1]):
            for half in (cell, cell + 1):
                now += CELL_KM / 2 * 3600 / self.speeds[min(int(now // STEP_S), len(self.speeds) - 1), half]
        return float(now - start)


@dataclass(frozen=True)
class StoppedTraffic(Traffic):
    """Speeds cannot time a standstill, but counts can. `passed` is [steps, 2]: vehicles so far, at the route's ends."""

    passed: Array

    def drive_s(self, departure: float) -> float:
        step = int((departure - FIRST_DAY.timestamp()) // STEP_S) - 1
        midnight = max(step, 0) // DAY_STEPS * DAY_STEPS
        entered, left = self.passed[midnight : midnight + DAY_STEPS].T
        return float((np.searchsorted(left, entered[max(step, 0) - midnight]) + midnight - step) * STEP_S)


def site_toml(name: str = "demo", blocked_text: str = "") -> str:
    stations = "".join(
        f'[[stations]]\nid = "km{n}"\nposition = {cell * CELL_KM:.2f}\nlanes = {LANES}\n\n' for n, cell in _stations()
    )
    via = ", ".join(f'"km{n}"' for n, _ in _stations())
    return (
        f'# A simulated corridor.\nname = "{name}"\ntimezone = "{ZONE}"\nunits = "metric"\nspeed_limit = 105\n'
        f"interval_s = {INTERVAL_S}\nhorizons_min = [0, 15, 30]\n\n{stations}"
        f'[[routes]]\nid = "main"\nlabel = "AIRPORT"\nvia = [{via}]\n\n[[signs]]\nid = "gantry"\nroutes = '
        '["main"]\nrows = 3\ncolumns = 16\n'
    ) + (f"blocked_text = {json.dumps(blocked_text)}\n" if blocked_text else "")


def _stations() -> list[tuple[int, int]]:
    return [(round(cell * CELL_KM), cell) for cell in STATION_CELLS]


def simulate(days: int, seed: int = 0, bottleneck_share: float = BOTTLENECK_SHARE, closure: bool = False) -> Traffic:
    """Days start empty, so they are all run side by side. `closure` shuts every lane for CLOSED_HOURS of the last."""
    rng = np.random.default_rng(seed)
    hours = np.arange(DAY_STEPS) * STEP_S / 3600
    demand = _demand(days, hours, rng)
    capacity = np.full((days, CELLS), LANES * LANE_FLOW)
    capacity[:, BOTTLENECK] *= bottleneck_share
    crash_cell, crash_hour = (
        rng.integers(10, CELLS, days),
        np.where(rng.random(days) < 0.3, rng.uniform(9, 19, days), np.inf),
    )
    density, queue = np.zeros((days, CELLS)), np.zeros(days)
    densities, flows = np.empty((2, DAY_STEPS, days, CELLS))
    for step, hour in enumerate(hours):
        limit = capacity.copy()
        limit[np.arange(days), crash_cell] *= np.where((hour > crash_hour) & (hour < crash_hour + 0.5), 0.5, 1)
        sending = np.minimum(FREE_KMH * density, limit)
        room = np.minimum(WAVE_KMH * (LANES * JAM_PER_LANE_KM - density), limit)
        entering = np.minimum(demand[step] + queue * 3600 / STEP_S, room[:, 0])
        leaving = np.minimum(sending, np.column_stack([room[:, 1:], np.full(days, np.inf)]))
        if closure and CLOSED_HOURS[0] <= hour < CLOSED_HOURS[1]:
            leaving[-1, CLOSED_CELL] = 0
        densities[step], flows[step] = density, leaving
        queue += (demand[step] - entering) * STEP_S / 3600
        density = density + (np.column_stack([entering, leaving[:, :-1]]) - leaving) * STEP_S / 3600 / CELL_KM
    passed = flows[:, :, [0, STATION_CELLS[-1]]].cumsum(axis=0).transpose(1, 0, 2).reshape(-1, 2) * STEP_S / 3600
    densities, flows = (array.transpose(1, 0, 2).reshape(-1, CELLS) for array in (densities, flows))
    speeds = np.where(densities > 1e-6, flows / np.maximum(densities, 1e-6), FREE_KMH).clip(3)
    readings = _detected(densities, flows, rng)
    return StoppedTraffic(readings, speeds, passed) if closure else Traffic(readings, speeds)


def _demand(days: int, hours: Array, rng: np.random.Generator) -> Array:
    def peak(hour: float, width: float, flow: float) -> Array:
        height = flow * rng.normal(1, 0.05, days) * np.where(np.arange(days) % 7 < 5, 1, 0.4)
        result: Array = height * np.exp(-(((hours[:, None] - rng.normal(hour, 0.2, days)) / width) ** 2))
        return result

    daytime = 400 + 2500 * np.exp(-(((hours[:, None] - 13) / 7.5) ** 4))
    wobble = rng.normal(1, 0.03, (288, days)).repeat(len(hours) // 288, axis=0)
    demand: Array = (daytime + peak(7.8, 1.2, 3100) + peak(17.2, 1.5, 2600)) * wobble
    return demand


def _detected(densities: Array, flows: Array, rng: np.random.Generator) -> list[Reading]:
    density, flow = (
        a[:, STATION_CELLS].reshape(-1, INTERVAL_S // STEP_S, len(STATION_CELLS)).mean(axis=1)
        for a in (densities, flows)
    )
    speed = (flow / np.maximum(density, 1e-6) * rng.normal(1, 0.015, flow.shape)).clip(3).round(1)
    volume = (flow * INTERVAL_S / 3600 * rng.normal(1, 0.02, flow.shape)).round()
    speed[volume == 0] = 0
    occupancy = (density / LANES * VEHICLE_KM * 100).round(2)
    start, names = FIRST_DAY.timestamp(), [f"km{n}" for n, _ in _stations()]
    readings = [
        Reading(start + row * INTERVAL_S, name, *values)
        for row, interval in enumerate(np.stack([speed, volume, occupancy], axis=2).tolist())
        for name, values in zip(names, interval, strict=True)
    ]
    return sorted(readings, key=lambda reading: (reading.time, reading.source))
