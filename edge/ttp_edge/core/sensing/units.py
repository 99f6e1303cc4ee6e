"""Has a source changed its unit of speed, or its scale of occupancy?"""

import math
from collections.abc import Callable

from ttp_edge.core.sensing.aggregate import Measures, median
from ttp_edge.core.sensing.habit import FEW_VEHICLES, SETTLED_S, Company, Habit, Setting

SURE, LIKELY, UNLIKELY = 6.5, 4.0, -6.0
"""Log odds: enough at once, enough in two intervals running, and the least that is held."""
NEAR = 0.12
SHORTEST_M = 0.3
"""A vehicle's length over the number of lanes is never less. With a fraction for percent, it is never more."""
ODD_OCCUPANCY_S = 600
KNOWN_FOOTPRINTS = 4


def judge_occupancy(habit: Habit, now: Measures, setting: Setting) -> None:
    speed, volume, occupancy = now[:3]
    if not (occupancy and volume and setting.is_station):
        return
    metres = (speed or setting.speed_limit) * setting.interval_s * (1 / 3.6 if setting.metric else 0.44704)
    scale = habit.occupancy_scale
    if occupancy > 1 and scale > 1:
        scale = 1.0
    elif volume < FEW_VEHICLES:
        return
    elif (occupancy < 1 or scale > 1) and metres * occupancy / 100 / volume < SHORTEST_M:
        scale = 100.0
    elif scale > 1:
        scale = 1.0 if speed or metres * occupancy / 100 / volume > 3 * SHORTEST_M else scale
    elif speed and habit.footprints >= KNOWN_FOOTPRINTS:
        excess = math.log(speed * occupancy / volume) - habit.other_unit * setting.unit_error - habit.footprint
        if excess < math.log(3):
            scale = 1.0
        # Vehicles that stand on the loop for part of an interval also look long.
        elif abs(excess - math.log(10)) < 0.5 and math.log(speed) > habit.free - 2 * NEAR:
            scale = 0.1
    if scale == habit.occupancy_scale:
        habit.odd_occupancy_s = 0
        return
    habit.odd_occupancy_s += setting.interval_s
    if scale == 1 or (scale > 1 and volume >= 5 * FEW_VEHICLES) or habit.odd_occupancy_s >= ODD_OCCUPANCY_S:
        habit.occupancy_scale, habit.odd_occupancy_s = scale, 0


def judge_unit(
    habit: Habit,
    before: Habit,
    volume: float | None,
    footprint: float | None,
    setting: Setting,
    company: Callable[[], Company],
) -> None:
    """Weigh one interval's evidence that the source has gone over to the other unit, or come back."""
    change = -setting.unit_error if habit.other_unit else setting.unit_error
    doubt = habit.doubt
    if habit.step is None:
        doubt = max(doubt, -1.0)
    elif doubt > 0 and abs(habit.step + change) < NEAR:
        doubt = UNLIKELY  # It has jumped back.
    elif habit.step / change > 0.1:
        spread = 0.03 + habit.usual_step
        # A switch in the middle of an interval is spread over two.
        in_two = _odds(habit.two_steps, change, spread) - 1 if habit.two_steps and doubt < 2 else UNLIKELY
        doubt = max(doubt, min(max(_odds(habit.step, change, spread), in_two), 5.5 if habit.other_unit else 3.5))
    habit.doubt = max(doubt + _evidence(habit, doubt, volume, footprint, change, setting), UNLIKELY)
    if habit.roughness > 1.5 * NEAR and not habit.other_unit:
        habit.doubt = min(habit.doubt, 0.0)  # It jumps all the time.
    twice = (
        footprint is not None and not (habit.other_unit or setting.metric) and min(habit.doubt, before.doubt) >= LIKELY
    )
    if _may_be_slow_traffic(habit, before, footprint, change):
        habit.doubt = min(habit.doubt, 0.0)
    elif habit.doubt >= SURE or twice or _went_with_the_rest(habit, before, footprint, change, company):
        habit.other_unit, habit.switched, habit.doubt = not habit.other_unit, habit.slot, 0.0


def _evidence(
    habit: Habit, doubt: float, volume: float | None, footprint: float | None, change: float, setting: Setting
) -> float:
    """What this interval's level, as against its jump, adds to the doubt."""
    speed, error = habit.speed or 0.0, habit.other_unit * setting.unit_error
    if _too_fast_for_mph(habit, speed, setting):
        return math.copysign(4.0 if volume is None or volume >= FEW_VEHICLES else 1.0, change)
    share = speed - error - habit.free if habit.known_s >= SETTLED_S else math.inf
    if footprint is None or habit.footprints < KNOWN_FOOTPRINTS:
        light = volume is not None and volume < 0.4 * habit.busiest
        if habit.other_unit and abs(share - change) < NEAR:
            return 1.0 if light or abs(habit.step or 0) < 0.05 else 0.0
        return -3.0 if doubt < 0 or abs(share) < NEAR else -0.5
    footprint -= error
    if habit.clear_footprint is not None:
        for shift, evidence in (0.0, -3.0), (change, 3.0):
            if abs(share - shift) < NEAR and abs(footprint - shift - habit.clear_footprint) < 1.5 * NEAR:
                return evidence
    misfit = footprint - habit.footprint
    # A jam can stretch the footprint for hours, so a switch is only believed if it began with a jump in speed.
    if not habit.other_unit and (doubt < -1 or misfit / change > 1.6):
        return -3.0
    # Converting up from mph shortens the time, so a deep jam's blurred footprint is never enough for it.
    if change < 0 and not habit.other_unit and share < 2 * change:
        return -1.0
    spread = max(0.05, habit.footprint_spread, 0.6 / math.sqrt(volume or 100))
    return max(min(_odds(misfit, change, spread), 3.0), -3.0) - (0.0 if doubt > 0 else 1.0)


def _too_fast_for_mph(habit: Habit, speed: float, setting: Setting) -> bool:
    limit = math.log(setting.speed_limit)
    if setting.metric:
        return speed - setting.unit_error > (habit.free if habit.known_s >= SETTLED_S else limit) + 0.3
    return speed > max(habit.free + 0.27, limit + (0.2 if habit.known_s >= SETTLED_S else 0.3))


def _may_be_slow_traffic(habit: Habit, before: Habit, footprint: float | None, change: float) -> bool:
    """Converting up shortens the time, so it needs a known past, and an occupancy that denies the fall.

    Without those, a limit that drops from 100 to 60 on every gantry looks just the same.
    """
    if change > 0 or habit.other_unit:
        return False
    if footprint is None or habit.known_s < SETTLED_S:
        return True
    if (habit.speed or 0.0) - habit.free > change - NEAR / 2:
        return False
    jumps = (habit.step, habit.two_steps, before.step, before.two_steps)
    return not any(jump is not None and abs(jump - change) < NEAR / 2 for jump in jumps)


def _went_with_the_rest(
    habit: Habit, before: Habit, footprint: float | None, change: float, company: Callable[[], Company]
) -> bool:
    """Traffic does not change by the same factor at many places in one interval."""
    if before.step is None or habit.switched >= before.slot - 1:
        return False
    jumps = before.step, before.two_steps or 0.0
    furthest = max(jump / change for jump in jumps)
    if furthest < 0.25 or furthest + (habit.step or 0) / change < 0.1:
        return False
    feed = company().feed
    gone = sum(other.slot - other.switched <= 1 and other.other_unit != habit.other_unit for other in feed)
    if gone >= 2 and (gone >= 0.5 * len(feed) or min(abs(jump - change) for jump in jumps) < 2 * NEAR):
        return True
    if footprint is not None and not habit.other_unit and (footprint - habit.footprint) / change < 0.5:
        return False  # The occupancy bears the new speed out, as under a new limit.
    everyone = [before, *(other for other in feed if other.other_unit or not habit.other_unit)]
    return _alike([other.step for other in everyone], change) or _alike([o.two_steps for o in everyone], change)


def _alike(jumps: list[float | None], change: float) -> bool:
    errors = [jump - change for jump in jumps if jump is not None]
    if len(errors) < 5:
        return len(errors) >= 3 and max(map(abs, errors)) < NEAR / 2
    return abs(median(errors)) < NEAR / 2 and sum(abs(error) < 1.5 * NEAR for error in errors) >= 0.75 * len(errors)


def _odds(value: float, change: float, spread: float) -> float:
    """That `value` is `change` rather than 0, if errors have the long tails of Student's t."""
    width = 4 * spread * spread
    return 2.5 * math.log((width + value * value) / (width + (value - change) ** 2))
