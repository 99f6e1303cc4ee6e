"""Scoring a route's predictions against what drivers then took."""

import math

import numpy as np
from msgspec import Struct, field

from ttp_edge.core.legs import CARRY_INTERVALS, Span, meets_closure, with_closure
from ttp_edge.core.scoring.correction import Uncorrected
from ttp_edge.core.scoring.fallback import Fallback
from ttp_edge.core.scoring.scores import Estimate, Score
from ttp_edge.core.scoring.trial import Trial
from ttp_edge.core.sensing.window import Window
from ttp_edge.core.truth import took_s
from ttp_edge.site.legs import Legs

SCORE_EVERY_S = 1800
LEAST_VOTE_INTERVALS = 6
"""With long intervals, a vote on the model spans more than an hour, or chance would decide it."""
CLOSURES_KEPT = 20
JAM_SHARE = 0.08
JAM_STEP = 0.004 / 300
"""For each second. The line between jams and the rest falls by 9% a day at most."""
SNAPSHOT = "snapshot"


class Claim(Struct, gc=False):
    """What each contender said about one departure. Models go by their id."""

    time: int
    horizon: int
    said: dict[str, Estimate]
    jam: bool = False
    uncorrected: dict[str, Uncorrected] = field(default_factory=dict)


class Scorecard(Struct):
    """Everything that scoring must remember across a restart."""

    scores: dict[str, Score] = field(default_factory=dict)
    fallbacks: dict[str, Fallback] = field(default_factory=dict)
    claims: list[Claim] = field(default_factory=list)
    closures: list[Span] = field(default_factory=list)
    trial: Trial | None = None
    jam_above_s: float = 0.0
    """Follows the snapshot that a share `JAM_SHARE` of moments exceed."""

    def is_jam(self, snapshot_s: float) -> bool:
        return snapshot_s > self.jam_above_s > 0

    def note_snapshot(self, snapshot_s: float, step_s: int) -> None:
        step = JAM_STEP * step_s * (self.is_jam(snapshot_s) - JAM_SHARE)
        self.jam_above_s = (self.jam_above_s or 1.25 * snapshot_s) * math.exp(step)

    def keep(self, models: list[str], horizons: int) -> None:
        """Start on new models and forget those that left. A promoted shadow keeps its record."""
        self.scores = {name: self.scores.get(name) or Score(name, [1.0] * horizons) for name in (SNAPSHOT, *models)}
        self.fallbacks = {name: self.fallbacks.get(name) or Fallback() for name in models}

    def compare(self, shadow: str | None, model: str | None, horizons: int) -> None:
        """A trial starts over when either of the two changes."""
        if not (self.trial and (self.trial.shadow, self.trial.model) == (shadow, model)):
            after = max([claim.time for claim in self.claims], default=0)
            self.trial = Trial(shadow, model, after, horizons) if shadow else None

    def note_closure(self, since: int, until: int) -> None:
        self.closures = with_closure(self.closures, since, until)[-CLOSURES_KEPT:]

    def untouched(self, departures: list[int], truths: list[float]) -> list[float]:
        """The truths, with NaN for trips that met a closure."""
        if not self.closures:
            return truths
        met = meets_closure(self.closures, np.array(departures, dtype=np.float64), np.array(truths))
        return [math.nan if closed else truth_s for truth_s, closed in zip(truths, met.tolist(), strict=True)]

    def forget_claims_after(self, end: int) -> None:
        self.claims = [claim for claim in self.claims if claim.time <= end]

    def forget_trips(self) -> None:
        """The scores stay; what is filed by the time of its trip goes."""
        self.claims.clear()
        self.closures.clear()
        if self.trial:
            self.trial.after = 0
        self.fallbacks = {name: Fallback(fallback.active) for name, fallback in self.fallbacks.items()}


def truths_s(window: Window, legs: Legs, departures: list[int], last_slot: int) -> list[float]:
    """The experienced time of each departure from the intervals up to `last_slot`; NaN while it is unknown."""
    interval_s = window.interval_s
    last_slot -= max(window.detectors[source].lag for source in legs.sources)
    first_slot = min(min(departures) // interval_s - CARRY_INTERVALS - 2, last_slot)
    if legs.truth:
        # Nothing awaits the trips, so their latest interval may not be whole yet.
        trips_until = last_slot - 1 - max(window.detectors[source].lag for source in legs.truth)
        first_slot, last_slot = trips_until - window.rows, trips_until
        window.flush(before=last_slot + 1)
    first_slot = max(first_slot, last_slot - window.rows)
    table = window.between(first_slot, last_slot, [window.columns[channel] for channel in legs.truth_channels])
    since_s = np.array(departures, dtype=np.float64) - first_slot * interval_s
    result: list[float] = took_s(legs, table, since_s, interval_s).tolist()
    return result


def score_trips(marks: Scorecard, window: Window, legs: Legs, horizons_min: tuple[int, ...], now: int) -> None:
    """Score every claim whose trip is over by `now`, the end of a whole interval."""
    departures = [claim.time + 60 * horizons_min[claim.horizon] for claim in marks.claims]
    if not departures:
        return
    truths = marks.untouched(departures, truths_s(window, legs, departures, now // window.interval_s - 1))
    oldest = now - (window.rows - CARRY_INTERVALS - 4) * window.interval_s
    waiting = []
    for claim, departure, truth_s in zip(marks.claims, departures, truths, strict=True):
        if math.isnan(truth_s):
            if departure > oldest and claim.time <= now:
                waiting.append(claim)
            continue
        snapshot_s = claim.said[SNAPSHOT].seconds
        if marks.trial:
            marks.trial.count(claim.time, claim.horizon, claim.said, claim.said[SNAPSHOT], truth_s)
        for name, said in claim.said.items():
            if score := marks.scores.get(name):
                unseen = claim.time > score.learned_until
                score.count(claim.time // 86_400, claim.horizon, said, snapshot_s, truth_s, unseen, claim.jam)
                if unseen and score.corrections and (own := claim.uncorrected.get(name)):
                    score.corrections[claim.horizon].learn(departure, window.interval_s, own, snapshot_s, truth_s)
            if fallback := marks.fallbacks.get(name):
                fallback.count(
                    claim.time // max(3600, LEAST_VOTE_INTERVALS * window.interval_s),
                    abs(said.seconds - truth_s),
                    abs(snapshot_s - truth_s),
                    truth_s,
                )
    marks.claims = waiting
    for fallback in marks.fallbacks.values():
        fallback.review()
