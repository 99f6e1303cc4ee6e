"""What is usual at this time of day, on this kind of day, as a table in the graph."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ttp_edge.core.predicting.calendar import CALENDAR
from ttp_export.graph import Array, Tensor, constant, days, op
from ttp_export.graph.features import Frame
from ttp_export.training.examples import Examples

HOLIDAYS = 7
"""A table has a row for each weekday, then this one."""
FINEST_S = 300
SAME_WEEKDAY = 1.0
OTHER_KIND = 0.01


@dataclass(frozen=True)
class Profile:
    """`table` is [rows, times of day, values]. `row_of_day` starts at `days.FIRST_DAY`."""

    frame: Frame
    table: Array
    row_of_day: Array

    def part(self, values: slice) -> "Profile":
        return replace(self, table=self.table[:, :, values])

    def halved(self) -> "Profile":
        """In half the memory, and true to one part in 2,000. For logs and the like: float16 ends at 65,504."""
        return replace(self, table=self.table.astype(np.float16))

    def cell(self) -> Tensor:
        """[rows, 1]: the present moment's place in the table, for `now` and `over_window`."""
        times = self.table.shape[1]
        # One product and one cast give both the day's place in `row_of_day` and the time's place in a row.
        weights = np.zeros((len(CALENDAR), 2))
        weights[CALENDAR.index("day"), 0], weights[CALENDAR.index("minute"), 1] = 1, times / 1440 + 1e-9
        places = op("Gemm", self.frame.calendar, weights, [times - days.FIRST_DAY, 0]).cast(np.int32)
        starts = np.concatenate([np.arange(times), self.row_of_day * (times + self._lead)])
        return (
            constant(starts, np.int32).take(op("Clip", places, 0, len(starts) - 1), axis=0).reduce("Sum", 1, keep=True)
        )

    def now(self, cell: Tensor) -> Tensor:
        """[rows, 1, values]."""
        return constant(self._flat()[self._lead :], self.table.dtype).take(cell, axis=0).cast(np.float32)

    def over_window(self, cell: Tensor) -> Tensor:
        """[rows, steps, values]: for the moment at which each step ended."""
        back = np.arange(self.frame.steps)[::-1] * self._cells_per_step
        cells = cell + (self._lead - np.round(back))
        return constant(self._flat(), self.table.dtype).take(cells, axis=0).cast(np.float32)

    @property
    def _cells_per_step(self) -> float:
        return float(self.frame.site.interval_s * self.table.shape[1] / 86_400)

    @property
    def _lead(self) -> int:
        return round((self.frame.steps - 1) * self._cells_per_step)

    def _flat(self) -> Array:
        # Each row starts with its own late evening, which serves a window that reaches back over midnight.
        rows: Array = self.table.take(np.arange(-self._lead, self.table.shape[1]), axis=1, mode="wrap")
        return rows.reshape(-1, self.table.shape[2])


def weekly_profile(
    frame: Frame, examples: Examples, values: Array, leave_out: bool, same_weekday: float = SAME_WEEKDAY
) -> Profile:
    """The mean of `values` [examples, k] over days of the same kind, the same weekday counting for more.

    With `leave_out`, each day of `examples` gets a row of its own that is made from the other days only.
    A model must be fitted on that one, or it learns to trust a profile that has seen the answer.
    """
    code = frame.site.holidays
    times = 86_400 // max(FINEST_S, frame.site.interval_s)
    past, which = np.unique(examples.day, return_inverse=True)
    sums, counts = np.zeros((2, len(past), times, values.shape[1]))
    cell = which, (examples.minute * times / 1440 + 1e-6).astype(int)
    np.add.at(sums, cell, np.nan_to_num(values))
    np.add.at(counts, cell, np.isfinite(values))

    kinds = days.day_kinds(code)
    every_day = days.FIRST_DAY + np.arange(len(kinds))
    weekdays = days.weekday_of(every_day)
    usually_off = np.array([(kinds[weekdays == weekday] >= days.WEEKEND).mean() > 0.5 for weekday in range(7)] + [True])
    off = kinds >= days.WEEKEND
    # A weekend day that is worked to make up for a holiday takes after a midweek day.
    row_of_day = np.where(off == usually_off[weekdays], weekdays, np.where(off, HOLIDAYS, 2))
    past_index = np.clip(past - days.FIRST_DAY, 0, len(kinds) - 1)
    theirs = row_of_day[past_index]
    ours = np.concatenate([np.arange(HOLIDAYS + 1), theirs]) if leave_out else np.arange(HOLIDAYS + 1)
    weights = (usually_off[ours][:, None] == usually_off[theirs]) * (
        1 + same_weekday * (ours[:, None] == theirs)
    ) + OTHER_KIND
    # Some holidays empty the road and others change nothing, and a calendar does not say which. So until the
    # history has holidays of its own, one is expected to fall half way between a working day and a weekend.
    rested = usually_off[theirs]
    halves = np.where(rested, 1 / max(rested.sum(), 1), 1 / max((~rested).sum(), 1))
    weights[ours == HOLIDAYS] = np.where(theirs == HOLIDAYS, 1, halves)
    if leave_out:
        np.fill_diagonal(weights[HOLIDAYS + 1 :], 0)
        row_of_day[past_index] = HOLIDAYS + 1 + np.arange(len(past))

    def smoothed(array: Array) -> Array:
        result: Array = gaussian_filter1d(np.tensordot(weights, array, 1), times / 288, axis=1, mode="wrap")
        return result

    overall = sums.sum(axis=(0, 1)) / np.maximum(counts.sum(axis=(0, 1)), 1)
    table = (smoothed(sums) + 1e-6 * overall) / (smoothed(counts) + 1e-6)
    return Profile(frame, table.astype(np.float32), row_of_day)
