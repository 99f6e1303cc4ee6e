"""One route's prediction, down the ladder: model, then snapshot, then none."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple, Protocol

from ttp_edge.core.legs import CARRY_INTERVALS, coverages, snapshots_s
from ttp_edge.core.predicting.calendar import calendar_row
from ttp_edge.core.predicting.prediction import Basis, Horizon, Prediction
from ttp_edge.core.scoring.scorecard import SCORE_EVERY_S, SNAPSHOT, Claim, Scorecard, score_trips
from ttp_edge.core.scoring.scores import Estimate
from ttp_edge.core.sensing.window import SPAN_S, Channel, Ring, View, Window
from ttp_edge.moved import formerly
from ttp_edge.site.legs import Floats, legs_of
from ttp_edge.site.schema import Route, Site

LIFE_INTERVALS = 2
LONGEST_TRIP_S = 86_400


class Model(Protocol):
    """A graph, with the arrays that it reads."""

    id: str
    channels: Sequence[Channel]
    horizons_min: Sequence[int]
    window: Floats
    calendar: Floats

    def run(self) -> list[list[float]]:
        """Seconds, low and high for each horizon."""


class Said(NamedTuple):
    """A prediction, with the snapshot of its time."""

    prediction: Prediction
    snapshot_s: float


class Contender:
    """A model, joined to the window."""

    def __init__(self, model: Model, window: Window, horizons_min: tuple[int, ...], shortest_s: float) -> None:
        self.model = model
        self._view = View(window, model.channels, len(model.window), model.window)
        self._shortest_s = shortest_s
        self._places = [(row, horizons_min.index(h)) for row, h in enumerate(model.horizons_min) if h in horizons_min]

    @formerly(marks="scorecard")
    def estimates(self, ring: Ring, slot: int, calendar: Sequence[float], scorecard: Scorecard) -> dict[int, Estimate]:
        """By the horizon's index. Empty if the model gave anything that cannot be a travel time."""
        model = self.model
        self._view.read(ring, slot)
        model.calendar[:] = calendar
        rows, score, estimates = model.run(), scorecard.scores[model.id], {}
        for row, horizon in self._places:
            seconds, low_s, high_s = rows[row]
            if not (self._shortest_s < seconds < LONGEST_TRIP_S and 0 < low_s <= seconds <= high_s < math.inf):
                return {}
            estimates[horizon] = score.widened(horizon, seconds, low_s, high_s)
        return estimates


@formerly(mark="score", marks="scorecard")
class Predictor:
    def __init__(self, site: Site, route: Route, window: Window) -> None:
        self.id = route.id
        self.legs = legs_of(site, route)
        self.scorecard = Scorecard()
        self.serving: Contender | None = None
        self.shadow: Contender | None = None
        self.latest: Prediction | None = None
        self.trail: deque[Said] = deque(maxlen=min(SPAN_S // site.interval_s, window.rows))
        """Of recent whole intervals."""
        self._site = site
        self._zone = site.zone
        self._window = window
        self._detectors = [window.detectors[name] for name in route.via + route.inputs]
        self._measured = View(window, self.legs.channels, CARRY_INTERVALS + 1)
        self._volumes = View(window, [(name, "volume") for name in route.via], CARRY_INTERVALS + 1)
        self._shapes = list(zip((self.legs.lengths * 3600).tolist(), self.legs.is_link.tolist(), strict=True))
        self._longest_silence = CARRY_INTERVALS + window.longest_lag + 1
        self._calendar = calendar_row(0, self._zone)
        self._unsettled: tuple[Ring, float, dict[int, Estimate]] | None = None
        self.use(None, None)

    @property
    def model_ids(self) -> list[str]:
        return [contender.model.id for contender in (self.serving, self.shadow) if contender]

    def use(self, serving: Model | None, shadow: Model | None) -> None:
        horizons_min, shortest_s = self._site.horizons_min, float(self.legs.limit_times_s.sum()) / 5
        self.serving, self.shadow = (
            Contender(model, self._window, horizons_min, shortest_s) if model else None for model in (serving, shadow)
        )
        self.scorecard.keep(self.model_ids, len(horizons_min))

    def forget(self) -> None:
        """Time has gone backwards, so what was said lies in the future."""
        self.scorecard.forget_trips()
        self.trail.clear()
        self.latest = None

    def resume(self, scorecard: Scorecard, end: int) -> None:
        """Go on with the scores of an earlier run, as they stood at `end`."""
        self.scorecard = scorecard
        scorecard.forget_claims_after(end)
        scorecard.keep(self.model_ids, len(self._site.horizons_min))

    def follow(self, old: "Predictor") -> Prediction | None:
        """After a reload that left the route as it was: carry on from its latest prediction, which is returned."""
        if old.scorecard is self.scorecard and old.latest:
            self.latest, self.trail = old.latest, old.trail
        return self.latest

    def has_answered(self, end: int) -> bool:
        return self.latest is not None and self.latest.time >= end and self.latest.basis != "none"

    def prepare(self, end: int) -> None:
        """Do ahead of time what does not depend on the readings."""
        self._calendar = calendar_row(end, self._zone)

    def predict(self, end: int) -> Prediction:
        site, window = self._site, self._window
        interval_s = site.interval_s
        slot = end // interval_s - 1
        expires = end + LIFE_INTERVALS * interval_s
        self._unsettled = None
        heard = -1
        for detector in self._detectors:
            if detector.slot > heard:
                heard = detector.slot
        # A wrong clock must not turn the ring past everything that it holds.
        if slot - heard > self._longest_silence:
            return self._said(end, expires, "none", 0.0, [], "no readings")
        ring = window.complete(self._detectors, end)
        snapshot_s, coverage = self._snapshot(ring, slot)
        if coverage < site.min_coverage:
            return self._said(end, expires, "none", coverage, [], "too little of the route is covered")
        if self._calendar[0] != end:
            self.prepare(end)
        estimates, reason = self._ask_model(ring, slot, coverage)
        self._unsettled = ring, snapshot_s, estimates
        served = {} if reason else estimates
        horizons = []
        for index, minutes in enumerate(site.horizons_min):
            basis: Basis = "model" if index in served else "snapshot"
            seconds, low_s, high_s = served.get(index) or self._snapshot_estimate(index, snapshot_s)
            horizons.append(Horizon(minutes, _tenths(seconds), _tenths(low_s), _tenths(high_s), basis))
        return self._said(end, expires, "model" if served else "snapshot", coverage, horizons, reason)

    def settle(self) -> None:
        """The work that can wait until the prediction is out: the shadow model, and the scoring."""
        site, prediction, unsettled = self._site, self.latest, self._unsettled
        self._unsettled = None
        if prediction is None or prediction.time % site.interval_s:
            return
        end = prediction.time
        if unsettled:
            ring, snapshot_s, estimates = unsettled
            self.trail.append(Said(prediction, snapshot_s))
            said = {self.serving.model.id: estimates} if self.serving else {}
            if self.shadow and prediction.coverage >= site.model_coverage:
                slot = end // site.interval_s - 1
                said[self.shadow.model.id] = self.shadow.estimates(ring, slot, self._calendar, self.scorecard)
            for index in range(len(site.horizons_min)):
                models = {name: theirs[index] for name, theirs in said.items() if index in theirs}
                self.scorecard.claims.append(
                    Claim(end, index, {SNAPSHOT: self._snapshot_estimate(index, snapshot_s), **models})
                )
        # The last prediction before a silence is scored too, while its readings are still in the window.
        if end % SCORE_EVERY_S < site.interval_s or not unsettled:
            self.score(end)

    def score(self, end: int) -> None:
        score_trips(self.scorecard, self._window, self.legs, self._site.horizons_min, end)

    def _snapshot(self, ring: Ring, slot: int) -> tuple[float, float]:
        measured = self._measured.read(ring, slot)
        total_s = 0.0
        for value, (scale, is_link) in zip(measured[-1].tolist(), self._shapes, strict=True):
            total_s += value if is_link else scale / value
        if total_s > 0:  # NaN if any leg is missing.
            return total_s, 1.0
        coverage = float(coverages(self.legs, measured, self._volumes.read(ring, slot))[-1])
        total_s = float(snapshots_s(self.legs, measured)[-1])
        # Covered, yet no speed anywhere: the whole road is empty.
        return (float(self.legs.limit_times_s.sum()) if math.isnan(total_s) else total_s), round(coverage, 3)

    def _ask_model(self, ring: Ring, slot: int, coverage: float) -> tuple[dict[int, Estimate], str]:
        if self.serving is None:
            return {}, "no model"
        if coverage < self._site.model_coverage:
            return {}, "too little of the route is covered for the model"
        estimates = self.serving.estimates(ring, slot, self._calendar, self.scorecard)
        if not estimates:
            return {}, "the model gave no usable number"
        if self._site.fall_back and self.scorecard.fallbacks[self.serving.model.id].active:
            return estimates, "the model has been worse than the snapshot"
        return estimates, ""

    def _snapshot_estimate(self, index: int, snapshot_s: float) -> Estimate:
        # Only a starting point: scoring moves the width until it holds 80%.
        spread = 1.06 + 0.003 * self._site.horizons_min[index]
        return self.scorecard.scores[SNAPSHOT].widened(index, snapshot_s, snapshot_s / spread, snapshot_s * spread)

    def _said(
        self, end: int, expires: int, basis: Basis, coverage: float, horizons: list[Horizon], reason: str
    ) -> Prediction:
        model = self.serving.model.id if self.serving and basis == "model" else None
        self.latest = Prediction(self.id, end, expires, basis, coverage, model, horizons, reason)
        return self.latest


def _tenths(seconds: float) -> float:
    # Several times quicker than round(seconds, 1), which goes through decimal text.
    return int(seconds * 10 + 0.5) / 10
