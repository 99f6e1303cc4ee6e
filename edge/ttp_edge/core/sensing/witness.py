"""One source's habits over its latest intervals, and what they make of its lanes."""

from collections.abc import Callable, Mapping, Sequence

from ttp_edge.core.sensing import lies
from ttp_edge.core.sensing.aggregate import Measures, Value
from ttp_edge.core.sensing.habit import Company, Habit, Setting
from ttp_edge.core.sensing.health import Record
from ttp_edge.readings import Reading

KEPT = 8
UNKNOWN = Habit()


class Witness:
    def __init__(self, setting: Setting) -> None:
        self._setting = setting
        self._habits = [UNKNOWN]

    @property
    def fault(self) -> str:
        return lies.fault_of(self._habits[-1], self._setting)

    def clear(self) -> None:
        self._habits = [UNKNOWN]

    def resume(self, habit: Habit | None) -> None:
        self._habits = [UNKNOWN, habit] if habit else [UNKNOWN]

    def after(self, slot: int) -> Habit:
        """As things stood after that interval, or as near to it as is remembered."""
        for habit in reversed(self._habits):
            if habit.slot <= slot:
                return habit
        return self._habits[0]

    def judge(self, slot: int, now: Measures, repeated_s: int, company: Callable[[], Company] | None) -> Habit:
        """The latest interval is judged afresh whenever more of it arrives."""
        habits = self._habits
        if habits[-1].slot >= slot:
            habits.pop()
        before = habits[-1]
        still_s = before.still_s + repeated_s if repeated_s >= self._setting.interval_s else repeated_s
        habits.append(lies.judged(before, slot, now, still_s, self._setting, company))
        del habits[:-KEPT]
        return habits[-1]

    def corrected(self, lanes: dict[str, Measures], habit: Habit) -> dict[str, Measures]:
        if not habit.other_unit and habit.occupancy_scale == 1:
            return lanes
        return {lane: lies.corrected(measures, habit, self._setting) for lane, measures in lanes.items()}


def repeated_s(
    records: Mapping[str, Record], before: Mapping[str, Record], readings: Sequence[Reading], interval_s: int
) -> int:
    """How much of an interval only repeats what came before."""
    for lane, record in records.items():
        if lane not in before or record.values != before[lane].values:
            break
    else:
        return interval_s
    if len(readings) <= len(records):
        return 0
    firsts: dict[str, tuple[Value, ...]] = {}
    for reading in readings:
        values = reading.speed, reading.volume, reading.occupancy, reading.travel_time
        if firsts.setdefault(reading.lane, values) != values:
            return 0
    return interval_s - interval_s * len(firsts) // len(readings)
