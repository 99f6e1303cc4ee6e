"""When to stop serving a model that has gone wrong, and when to return to it."""

from msgspec import Struct, field

from ttp_edge.moved import formerly

HOURS_KEPT = 24
LOST_HOURS = 6
CLEARLY = 1.25
NOTICEABLE_SHARE = 0.02
RETURN_HOURS = 8


@formerly(add="count")
class Fallback(Struct):
    """`hours` holds, for each hour with scored trips: the model's error, the snapshot's, and the true time."""

    active: bool = False
    hours: dict[int, list[float]] = field(default_factory=dict)

    def count(self, hour: int, model_error_s: float, snapshot_error_s: float, truth_s: float) -> None:
        sums = self.hours.setdefault(hour, [0.0, 0.0, 0.0])
        sums[0] += model_error_s
        sums[1] += snapshot_error_s
        sums[2] += truth_s

    def review(self) -> None:
        """Hours vote, so that one incident, however bad, is outvoted by the rest of the day."""
        self.hours = dict(sorted(self.hours.items())[-HOURS_KEPT:])
        hours = list(self.hours.values())
        if self.active:
            recent = hours[-RETURN_HOURS:]
            winning = sum(model < snapshot for model, snapshot, _ in recent)
            switch = 2 * winning > RETURN_HOURS and _ratio(recent) < 1 and _lost(hours) < LOST_HOURS
        else:
            won = sum(snapshot > CLEARLY * model + NOTICEABLE_SHARE * truth for model, snapshot, truth in hours)
            switch = _lost(hours) >= max(LOST_HOURS, 2 * won) and _ratio(hours) > CLEARLY
        self.active ^= switch


def _lost(hours: list[list[float]]) -> int:
    return sum(model > CLEARLY * snapshot + NOTICEABLE_SHARE * truth for model, snapshot, truth in hours)


def _ratio(hours: list[list[float]]) -> float:
    return sum(hour[0] for hour in hours) / max(sum(hour[1] for hour in hours), 1e-9)
