"""Values that could be true, but are not: a source is held against its own past and the others on its route."""

import math
from collections.abc import Callable

from msgspec.structs import replace

from ttp_edge.core.sensing import units
from ttp_edge.core.sensing.aggregate import Measures
from ttp_edge.core.sensing.habit import FEW_VEHICLES, SETTLED_S, Company, Habit, Setting

FROZEN_S = 450
FROZEN_FEED_DETAIL = 8
FROZEN_STRETCH_DETAIL = 24
STANDSTILL = 0.1
"""Of the speed limit."""
SLOW, CLEAR, FAST = math.log(0.72), math.log(0.88), math.log(1.3)
QUEUED = math.log(0.3)
CONTRADICTED_S = 1800
ALONE_IN_LIGHT_TRAFFIC_S = 3 * 3600
ALONE_S = 6 * 3600
LONGEST_QUEUE_S = 12 * 3600
MENDED_S = 1800
ROUGH, SMOOTH = 0.2, 0.1
NEW_NORMAL_S = 14 * 86_400


def judged(
    before: Habit, slot: int, now: Measures, still_s: int, setting: Setting, company: Callable[[], Company] | None
) -> Habit:
    """The habit after one more interval. Without `company`, the road explains all: nothing is judged or learned.

    `company` is costly, and is only called when something already looks wrong.
    """
    habit = replace(before, slot=slot, still_s=still_s, detail=_detail(now, setting) if still_s else 0)
    habit.speed = habit.step = habit.two_steps = habit.share = None
    habit.frozen = bool(still_s) and (before.frozen or (company is not None and _frozen(habit, setting, company)))
    if habit.frozen or company is None:
        return habit
    units.judge_occupancy(habit, now, setting)
    if not now.speed:
        return habit
    speed = habit.speed = math.log(now.speed)
    if before.speed is not None and slot - before.slot <= 2:
        habit.step = speed - before.speed
        if before.step is not None and before.switched != before.slot:
            habit.two_steps = habit.step + before.step
    footprint = None if habit.odd_occupancy_s else _footprint(now, habit.occupancy_scale)
    misfit = None
    if footprint is not None and habit.footprints >= units.KNOWN_FOOTPRINTS:
        misfit = footprint - habit.other_unit * setting.unit_error - habit.footprint
    units.judge_unit(habit, before, now.volume, footprint, setting, company)
    error = habit.other_unit * setting.unit_error
    if habit.switched == slot:
        habit.roughness += setting.weight(3600) * ROUGH  # A real switch comes once.
        habit.astray, habit.astray_s, habit.bias = "", 0, 0.0
        return habit
    if setting.is_station and habit.known_s >= SETTLED_S:
        _judge_speed(habit, speed - error, now.volume, misfit, setting, company)
    if not habit.astray:
        habit.share = speed - error - habit.free if habit.known_s else None
        if habit.doubt < 1 and habit.bias < 0.1:
            _learn(habit, speed - error, now.volume, None if footprint is None else footprint - error, setting)
    return habit


def fault_of(habit: Habit, setting: Setting) -> str:
    """The worst that is wrong, as a key of `health.REASONS`."""
    if habit.frozen:
        return "frozen"
    if habit.astray:
        return habit.astray
    if habit.other_unit:
        return "in_mph" if setting.metric else "in_kmh"
    return "" if habit.occupancy_scale == 1 else "fraction" if habit.occupancy_scale > 1 else "per_mille"


def corrected(measures: Measures, habit: Habit, setting: Setting) -> Measures:
    """In the site's unit of speed, and in percent."""
    if not habit.other_unit and habit.occupancy_scale == 1:
        return measures
    speed, volume, occupancy, travel_time, fastest, last = measures
    factor = math.exp(-setting.unit_error) if habit.other_unit else 1.0
    return Measures(
        speed and speed * factor,
        volume,
        occupancy if not occupancy or occupancy * habit.occupancy_scale > 100 else occupancy * habit.occupancy_scale,
        travel_time,
        fastest and fastest * factor,
        last and last * factor,
    )


def _footprint(now: Measures, occupancy_scale: float) -> float | None:
    if now.speed and now.travel_time:
        return math.log(now.speed * now.travel_time)  # A link's length is as steady as a vehicle's.
    if now.speed and now.occupancy and now.volume and now.volume >= FEW_VEHICLES:
        return math.log(now.speed * now.occupancy * occupancy_scale / now.volume)
    return None


def _detail(now: Measures, setting: Setting) -> int:
    """An empty road and a standstill repeat themselves, and so have none."""
    if now.volume == 0 or (now.volume is None and now.speed and now.speed < STANDSTILL * setting.speed_limit):
        return 0
    if now.volume is not None and now.volume < FEW_VEHICLES:
        return 1
    measured = (now.travel_time or now.speed, now.occupancy if now.volume else None)
    return sum(2 if value % 1 else 1 for value in measured if value) + (2 if now.volume else 0)


def _frozen(habit: Habit, setting: Setting, company: Callable[[], Company]) -> bool:
    if habit.still_s < FROZEN_S:
        return False
    around, least_s = company(), max(FROZEN_S - setting.interval_s, 1)
    # Part of a feed can freeze too. A few coarse speeds repeat by chance, so there it takes counts to tell.
    stretch = [*around.before, *around.after] if habit.detail > 2 else []
    for others, needed in (around.feed, FROZEN_FEED_DETAIL), (stretch, FROZEN_STRETCH_DETAIL):
        if others and (still_s := min(other.still_s for other in others)) >= least_s:
            repeats = min(still_s + setting.interval_s, habit.still_s) / max(setting.interval_s, 300)
            details = [habit.detail] + [other.detail for other in others]
            # One stuck detector on an empty road is no frozen feed.
            if sum(map(bool, details)) >= 2 and repeats * sum(details) >= needed:
                return True
    return False


def _judge_speed(
    habit: Habit,
    speed: float,
    volume: float | None,
    misfit: float | None,
    setting: Setting,
    company: Callable[[], Company],
) -> None:
    """A queue shows in the occupancy, or reaches a neighbour, or clears. A bad speed does none of these."""
    share, interval_s, step = speed - habit.free, setting.interval_s, abs(habit.step or 0)
    fast = share > FAST and speed > math.log(1.2 * setting.speed_limit)
    confirmed = misfit is not None and misfit * math.copysign(1, share) < min(abs(share) / 2, 0.25)
    few = volume is not None and volume < FEW_VEHICLES
    # A queue never shortens the footprint, so this needs no word from the neighbours.
    usual = habit.clear_footprint
    shrunk = misfit is not None and usual is not None and max(misfit, misfit + habit.footprint - usual) < -0.45
    calm, between = False, False
    if share < SLOW or step > SMOOTH:
        around = company()
        sides = [[o.share for o in side if o.share is not None] for side in (around.before, around.after)]
        between = all(sides)
        # Many that go wrong together are more likely telling the truth.
        alike = sum(other.bias > 0 or (other.share or 0.0) < SLOW for other in around.feed)
        shrunk = shrunk and 2 * alike <= len(around.feed)
        nearest = [side[0] for side in sides] if between else sides[0] + sides[1]
        calm = bool(nearest) and min(nearest) > CLEAR
    if fast:
        habit.bias += 0 if few else interval_s / (CONTRADICTED_S / 2)
    elif share < SLOW and shrunk:
        habit.bias += interval_s / CONTRADICTED_S
    elif share >= SLOW or confirmed:
        habit.bias -= interval_s / (MENDED_S if habit.astray or confirmed else 2 * MENDED_S)
    elif calm:
        light = volume is not None and volume < habit.busiest / 2
        patience_s = LONGEST_QUEUE_S if not between else ALONE_IN_LIGHT_TRAFFIC_S if light else ALONE_S
        patience_s = CONTRADICTED_S if misfit is not None else patience_s + habit.grace_s
        habit.bias += interval_s / (MENDED_S / 2 if habit.astray else patience_s)
    elif not habit.astray:
        habit.bias -= interval_s / MENDED_S
    habit.bias = min(max(habit.bias, 0.0), 1.0)
    if not few and habit.step is not None and (calm or step <= SMOOTH or not habit.astray):
        queued = (confirmed and abs(misfit or 0) < 0.15) or min(share, share - habit.step) < QUEUED
        jump = min(step, 0.5) if calm and not queued else 0.0
        habit.roughness += setting.weight(3600) * (jump - habit.roughness)
    if habit.astray and not habit.bias and habit.roughness < SMOOTH:
        if habit.astray == "biased" and habit.astray_s < LONGEST_QUEUE_S:
            habit.grace_s = min(habit.grace_s + habit.astray_s + 3600, LONGEST_QUEUE_S)
        habit.astray = ""
    elif not habit.astray:
        habit.astray = "erratic" if habit.roughness > ROUGH else "biased" if habit.bias > 0.999 else ""
    habit.astray_s = habit.astray_s + interval_s if habit.astray else 0
    if habit.astray_s > NEW_NORMAL_S and habit.roughness < ROUGH:
        habit.astray, habit.astray_s, habit.bias, habit.known_s, habit.footprints = "", 0, 0.0, 0, 0
        habit.clear_footprint = None


def _learn(habit: Habit, speed: float, volume: float | None, footprint: float | None, setting: Setting) -> None:
    habit.known_s += setting.interval_s
    start = setting.interval_s / habit.known_s
    if start == 1:
        habit.free = min(speed, math.log(1.2 * setting.speed_limit))
    elif (volume is None or volume >= FEW_VEHICLES) and not habit.other_unit:  # A wrong verdict must not take root.
        share = speed - habit.free
        if share > 0:
            weight = 0.5 if share > 0.2 and speed < math.log(setting.speed_limit) else setting.weight(6 * 3600)
            habit.free += max(weight, start) * min(share, 0.3)
        else:  # A jam says nothing of the free speed, unless it lasts for weeks.
            habit.free += setting.weight(12 * 3600 if share > CLEAR else 30 * 86_400) * share
    if volume:
        habit.busiest = max(volume, habit.busiest * (1 - setting.weight(7 * 86_400)))
    if habit.step is not None:
        habit.usual_step += setting.weight(1800) * (min(abs(habit.step), 0.3) - habit.usual_step)
    if footprint is not None:
        habit.footprints += 1
        misfit = footprint - habit.footprint
        if habit.footprints > 1:
            misfit = min(max(misfit, -0.3), 0.3)
            habit.footprint_spread += setting.weight(3600) * (abs(misfit) - habit.footprint_spread)
        habit.footprint += max(1 / habit.footprints, setting.weight(2 * 3600)) * misfit
        if speed - habit.free > CLEAR and not habit.other_unit:
            usual = footprint if habit.clear_footprint is None else habit.clear_footprint
            habit.clear_footprint = usual + setting.weight(3600) * min(max(footprint - usual, -0.3), 0.3)
