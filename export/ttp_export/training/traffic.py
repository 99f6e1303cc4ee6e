"""The route's traffic variables, as the papers define them."""

from dataclasses import dataclass

import numpy as np

from ttp_edge.site.schema import METRES_PER_MILE
from ttp_export.graph import Array
from ttp_export.graph.features import Frame, Series, cyclic
from ttp_export.training import imputation
from ttp_export.training.recipe import Task

LANE_CAPACITY = 2000
STATE_DENSITIES = (11, 18, 26, 35, 45)
"""Vehicles per mile and lane at which the Highway Capacity Manual's states B to F begin."""


@dataclass(frozen=True)
class Traffic:
    """Flow is vehicles an hour, and density is vehicles per km or mile and lane. None where the site cannot tell."""

    time: Series
    speed: Series
    flow: Series | None = None
    density: Series | None = None
    vehicles: Series | None = None
    state: Series | None = None
    occupancy: Series | None = None


def traffic_of(task: Task, frame: Frame, times: Series) -> Traffic:
    time = frame.total(times)
    speed = time.then(lambda x: frame.legs.length * 3600 / x, "route speed")
    occupancy = mean_of(task, frame, "occupancy")
    volume = mean_of(task, frame, "volume")
    if volume is None:
        return Traffic(time, speed, occupancy=occupancy)
    flow = volume.then(lambda x: x * (3600 / frame.site.interval_s), "flow")
    lanes = _lanes(task, frame, flow)
    density = flow.then(lambda x: x / speed.tensor / lanes, "density")
    vehicles = density.then(lambda x: x * (lanes * frame.legs.length), "vehicles on the route")
    state = graded(density, np.array(STATE_DENSITIES) * frame.site.metres_per_unit / METRES_PER_MILE, "traffic state")
    return Traffic(time, speed, flow, density, vehicles, state, occupancy)


def mean_of(task: Task, frame: Frame, quantity: str) -> Series | None:
    having = task.train.having(quantity)
    sources = [source for source in having if source in frame.route.via] or having
    return imputation.last_or_mean(task, frame, frame.route_mean(quantity, sources)) if sources else None


def graded(series: Series, starts: Array, label: str) -> Series:
    """1, plus one for each of `starts` that the value has reached."""
    return series.then(
        lambda x: x.reshape(0, 0, -1, 1).compare("GreaterOrEqual", starts).cast(np.float64).reduce("Sum", 3) + 1, label
    )


def context_of(task: Task, frame: Frame) -> list[Series]:
    sources = frame.site.sources
    channels = [(name, field) for name in frame.route.inputs for field in getattr(sources[name], "fields", ())]
    return [
        imputation.last_or_mean(task, frame, frame.measured([channel]))
        for channel in channels
        if task.train.has(channel)
    ]


def sequence_of(task: Task, frame: Frame) -> tuple[Series, int]:
    """Time, speed and volume at each step, then the cyclic hour and minute; and how many come before those."""
    traffic = traffic_of(task, frame, imputation.leg_times(task, frame))
    if traffic.flow is None:
        task.left_out("volume", "volumes")
    measured = Series.beside(*filter(None, [traffic.time, traffic.speed, traffic.flow]))
    return measured.beside(cyclic(frame.clock("hour"), 24), cyclic(frame.clock("minute"), 60)), len(measured.names)


def standardised(task: Task, frame: Frame, series: Series) -> Series:
    values = task.train.compute(frame, series.at().tensor)
    deviation = values.std(axis=0)
    return series.then(lambda x: (x - values.mean(axis=0)) / np.where(deviation > 1e-9, deviation, 1))


def _lanes(task: Task, frame: Frame, flow: Series) -> float:
    if stated := [s.lanes for s in frame.site.stations if s.lanes and s.id in frame.route.via + frame.route.inputs]:
        return float(np.mean(stated))
    return float(max(1, np.ceil(np.quantile(task.train.compute(frame, flow.at().tensor), 0.99) / LANE_CAPACITY)))
