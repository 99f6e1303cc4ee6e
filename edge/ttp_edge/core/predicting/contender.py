"""A model as the core sees it."""

import math
from collections.abc import Sequence
from typing import Protocol
from zoneinfo import ZoneInfo

from ttp_edge.core.predicting.long_past import LongPast, reach_s, unshifted
from ttp_edge.core.scoring.correction import Correction, Uncorrected
from ttp_edge.core.scoring.scorecard import Scorecard
from ttp_edge.core.scoring.scores import Estimate, Score
from ttp_edge.core.sensing.window import Channel, Ring, View, Window
from ttp_edge.moved import formerly
from ttp_edge.site.legs import Floats

LONGEST_TRIP_S = 86_400

Rows = list[list[float]]


class Model(Protocol):
    """A graph, with the arrays that it reads."""

    id: str
    channels: Sequence[Channel]
    horizons_min: Sequence[int]
    window: Floats
    calendar: Floats

    def run(self) -> Rows:
        """Seconds, low and high for each horizon."""


class Contender:
    """A model, joined to the window."""

    def __init__(
        self,
        model: Model,
        window: Window,
        horizons_min: tuple[int, ...],
        shortest_s: float,
        zone: ZoneInfo | None = None,
    ) -> None:
        self.model = model
        self.longest_s: float = getattr(model, "longest_s", None) or math.inf
        """The longest snapshot in the history that it learned from, where its bundle says."""
        self._view = View(window, [unshifted(c)[0] for c in model.channels], len(model.window), model.window)
        self.past: LongPast | None = None
        if reach_s(model.channels, window.interval_s):
            self.past = LongPast(window, model.channels, len(model.window), zone or ZoneInfo("UTC"))
        self.uncorrected: dict[int, Uncorrected] = {}
        """Behind the latest estimates, where they were corrected."""
        self._shortest_s = shortest_s
        self._places = [(row, horizons_min.index(h)) for row, h in enumerate(model.horizons_min) if h in horizons_min]

    def prepare(self, score: Score, correct: bool | None) -> None:
        """`correct` is the site's wish. With none, the bundle says whether finished trips may correct the model."""
        score.learned_until = getattr(self.model, "learned_until", None) or 0
        if not (getattr(self.model, "correct", False) if correct is None else correct):
            score.corrections = []
        elif not score.corrections:
            score.corrections = [Correction() for _ in score.widths]

    @formerly(marks="scorecard")
    def estimates(
        self, ring: Ring, slot: int, calendar: Sequence[float], scorecard: Scorecard, snapshot_s: float = 0.0
    ) -> dict[int, Estimate]:
        """By the horizon's index. Empty if the model gave anything that cannot be a travel time."""
        self.load(ring, slot, calendar)
        return self.estimates_from(self.model.run(), calendar[0], scorecard, snapshot_s)

    def load(self, ring: Ring, slot: int, calendar: Sequence[float]) -> None:
        """Fill the model's inputs."""
        model = self.model
        self._view.read(ring, slot)
        if self.past:
            self.past.write(model.window, slot)
        model.calendar[:] = calendar

    def estimates_from(self, rows: Rows, end: float, scorecard: Scorecard, snapshot_s: float) -> dict[int, Estimate]:
        """As `estimates`, from what the model gave."""
        score, estimates = scorecard.scores[self.model.id], {}
        jam, self.uncorrected = scorecard.is_jam(snapshot_s), {}
        for row, horizon in self._places:
            seconds, low_s, high_s = rows[row]
            if not (self._shortest_s < seconds < LONGEST_TRIP_S and 0 < low_s <= seconds <= high_s < math.inf):
                return {}
            if score.corrections and snapshot_s:
                correction = score.corrections[horizon]
                own = self.uncorrected[horizon] = Uncorrected(seconds, correction.recent(end))
                factor = correction.factor(own, snapshot_s)
                seconds, low_s, high_s = seconds * factor, low_s * factor, high_s * factor
            estimates[horizon] = score.widened(horizon, seconds, low_s, high_s, jam)
        return estimates
