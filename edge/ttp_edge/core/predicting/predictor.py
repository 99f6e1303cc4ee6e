"""One route's prediction, down the ladder: model, then snapshot, then none."""

from collections import deque
from typing import NamedTuple

from msgspec import Struct

from ttp_edge.core.legs import CARRY_INTERVALS
from ttp_edge.core.predicting.calendar import calendar_row
from ttp_edge.core.predicting.contender import Contender, Model, Rows
from ttp_edge.core.predicting.long_past import LongPast
from ttp_edge.core.predicting.prediction import Basis, Horizon, Prediction
from ttp_edge.core.predicting.snapshot import Snapshot, Snapshots
from ttp_edge.core.road.watch import Condition, RoadWatch
from ttp_edge.core.scoring.scorecard import SCORE_EVERY_S, SNAPSHOT, Claim, Scorecard, score_trips
from ttp_edge.core.scoring.scores import Estimate
from ttp_edge.core.sensing.window import SPAN_S, Ring, Window
from ttp_edge.moved import formerly
from ttp_edge.site.legs import legs_of
from ttp_edge.site.schema import Route, Site

LIFE_INTERVALS = 2
FAR = 1.25
QUEUE_LASTS_MIN = 15
"""How far ahead the time behind lost lanes is held up. Most are cleared within the longer horizons."""
CLEARING_S = 600
QUEUE_SPREAD = 1.3
EMPTY_ROAD = "the road is empty, which no model has learned from"


class Said(NamedTuple):
    """A prediction, with the snapshot of its time."""

    prediction: Prediction
    snapshot_s: float


class Step(Struct):
    """All that the readings say of one step. Its prediction needs nothing more from the window."""

    end: int
    ring: Ring
    snapshot: Snapshot
    road: Condition
    blank: str = ""
    """Why no time can be given."""
    unasked: str = ""
    """Why the model is not asked."""

    @property
    def asks_model(self) -> bool:
        return not (self.blank or self.unasked)


@formerly(mark="score", marks="scorecard")
class Predictor:
    def __init__(self, site: Site, route: Route, window: Window) -> None:
        self.id = route.id
        self.legs = legs_of(site, route)
        self.road = RoadWatch(site, route, window)
        self.scorecard = Scorecard()
        self.serving: Contender | None = None
        self.shadow: Contender | None = None
        self.pasts: list[LongPast] = []
        """Of the models that read further back than the window."""
        self.latest: Prediction | None = None
        self.trail: deque[Said] = deque(maxlen=min(SPAN_S // site.interval_s, window.rows))
        """Of recent whole intervals."""
        self._site = site
        self._zone = site.zone
        self._window = window
        self._detectors = [window.detectors[name] for name in route.via + route.inputs]
        self._snapshots = Snapshots(site, self.legs, window)
        self._longest_silence = CARRY_INTERVALS + window.longest_lag + 1
        self._calendar = calendar_row(0, self._zone)
        self._unsettled: tuple[Step, dict[int, Estimate]] | None = None
        self.use(None, None)

    @property
    def model_ids(self) -> list[str]:
        return [contender.model.id for contender in (self.serving, self.shadow) if contender]

    def use(self, serving: Model | None, shadow: Model | None) -> None:
        horizons_min, shortest_s = self._site.horizons_min, float(self.legs.limit_times_s.sum()) / 5
        self.serving, self.shadow = (
            Contender(model, self._window, horizons_min, shortest_s, self._zone) if model else None
            for model in (serving, shadow)
        )
        before, self.pasts = self.pasts, [c.past for c in (self.serving, self.shadow) if c and c.past]
        self._inherit(before)
        self._keep_scores()

    def forget(self) -> None:
        """Time has gone backwards, so what was said lies in the future."""
        self.scorecard.forget_trips()
        self.road.forget()
        self.trail.clear()
        self.latest = None

    def resume(self, scorecard: Scorecard, end: int) -> None:
        """Go on with the scores of an earlier run, as they stood at `end`."""
        self.scorecard = scorecard
        scorecard.forget_claims_after(end)
        self._keep_scores()

    def follow(self, old: "Predictor") -> Prediction | None:
        """After a reload that left the route as it was: carry on from its latest prediction, which is returned."""
        if (old._site.units, old._site.interval_s) == (self._site.units, self._site.interval_s):
            self._inherit(old.pasts)
        if old.scorecard is self.scorecard and old.latest:
            self.latest, self.trail = old.latest, old.trail
        return self.latest

    def repeat(self, prediction: Prediction) -> None:
        """What an earlier run said still holds."""
        self.latest = prediction

    def has_answered(self, end: int) -> bool:
        return self.latest is not None and self.latest.time >= end and self.latest.basis != "none"

    def prepare(self, end: int) -> None:
        """Do ahead of time what does not depend on the readings."""
        self._calendar = calendar_row(end, self._zone)
        for past in self.pasts:
            past.prepare(end // self._site.interval_s - 1)

    def predict(self, end: int) -> Prediction:
        step = self.observe(end)
        return self.conclude(step, self.serving.model.run() if self.serving and step.asks_model else [])

    def observe(self, end: int) -> Step:
        """Read the window, and fill the model's inputs if it is to be asked."""
        site, window = self._site, self._window
        interval_s = site.interval_s
        slot = end // interval_s - 1
        heard = -1
        for detector in self._detectors:
            if detector.slot > heard:
                heard = detector.slot
        # A wrong clock must not turn the ring past everything that it holds.
        if slot - heard > self._longest_silence:
            return self._blank(Step(end, window.whole, Snapshot(0.0, 0.0), self.road.held(end)), "no readings")
        ring = window.complete(self._detectors, end)
        road = self.road.judge(end)
        snapshot = self._snapshots.read(ring, slot)
        step = Step(end, ring, snapshot, road)
        if road.is_closed or snapshot.coverage < site.min_coverage:
            return self._blank(step, self._why_uncovered())
        if self.scorecard.closures and self._is_clearing(end, snapshot):
            return self._blank(step, "the road has reopened, and its queue is clearing")
        if (gap := snapshot.gap) and not any(detector.id in gap for detector in self.road.late):
            return self._blank(step, f"no detector works from {gap[0]} to {gap[-1]}")
        if self._calendar[0] != end:
            self.prepare(end)
        if self.serving is None:
            step.unasked = "no model"
        elif snapshot.coverage < site.model_coverage:
            step.unasked = "too little of the route is covered for the model"
        elif snapshot.empty:
            step.unasked = EMPTY_ROAD
        else:
            self.serving.load(ring, slot, self._calendar)
        return step

    def conclude(self, step: Step, rows: Rows) -> Prediction:
        """`rows` are what the model gave, if it was asked."""
        self._unsettled = None
        if step.blank:
            return self._said(step, [], step.blank)
        estimates, reason = self._estimates(step, rows)
        self._unsettled = step, estimates
        horizons, remark = self._horizons({} if reason else estimates, step.snapshot, step.road.least_s)
        return self._said(step, horizons, step.road.blockage.reason if step.road.blockage else reason or remark)

    def reads_window_to_settle(self, step: Step) -> bool:
        """If so, it must be concluded and settled before the next reading."""
        interval_s = self._site.interval_s
        return not step.end % interval_s and bool(self.shadow or step.blank or step.end % SCORE_EVERY_S < interval_s)

    def settle(self) -> None:
        """The work that can wait until the prediction is out: the shadow model, and the scoring."""
        site, prediction, unsettled = self._site, self.latest, self._unsettled
        self._unsettled = None
        if prediction is None or prediction.time % site.interval_s:
            return
        end = prediction.time
        if unsettled:
            step, estimates = unsettled
            self.trail.append(Said(prediction, step.snapshot.seconds))
            self._claim(prediction, step.ring, step.snapshot.seconds, estimates)
        # The last prediction before a silence is scored too, while its readings are still in the window.
        if end % SCORE_EVERY_S < site.interval_s or not unsettled:
            self.score(end)

    def score(self, end: int) -> None:
        score_trips(self.scorecard, self._window, self.legs, self._site.horizons_min, end)

    def _keep_scores(self) -> None:
        shadow, serving = (contender.model.id if contender else None for contender in (self.shadow, self.serving))
        self.scorecard.keep(self.model_ids, len(self._site.horizons_min))
        self.scorecard.compare(shadow, serving, len(self._site.horizons_min))
        for contender in filter(None, (self.serving, self.shadow)):
            contender.prepare(self.scorecard.scores[contender.model.id], self._site.correct)

    def _inherit(self, pasts: list[LongPast]) -> None:
        for ours in self.pasts:
            for theirs in pasts:
                ours.offer(theirs.kept())

    def _claim(self, prediction: Prediction, ring: Ring, snapshot_s: float, estimates: dict[int, Estimate]) -> None:
        """Note what each contender said, to be scored when the trips are over."""
        site, scorecard, end = self._site, self.scorecard, prediction.time
        said = [(self.serving, estimates)] if self.serving else []
        if self.shadow and prediction.coverage >= site.model_coverage and prediction.reason != EMPTY_ROAD:
            slot = end // site.interval_s - 1
            said.append((self.shadow, self.shadow.estimates(ring, slot, self._calendar, scorecard, snapshot_s)))
        jam = scorecard.is_jam(snapshot_s)
        for index in range(len(site.horizons_min)):
            claim = Claim(end, index, {SNAPSHOT: self._snapshot_estimate(index, snapshot_s)}, jam)
            for contender, theirs in said:
                if index in theirs:
                    claim.said[contender.model.id] = theirs[index]
                    if own := contender.uncorrected.get(index):
                        claim.uncorrected[contender.model.id] = own
            scorecard.claims.append(claim)
        scorecard.note_snapshot(snapshot_s, site.interval_s)

    def _estimates(self, step: Step, rows: Rows) -> tuple[dict[int, Estimate], str]:
        """They are scored even when there is a reason not to serve them."""
        if self.serving is None or step.unasked:
            return {}, step.unasked
        estimates = self.serving.estimates_from(rows, step.end, self.scorecard, step.snapshot.seconds)
        if not estimates:
            return {}, "the model gave no usable number"
        if self._site.fall_back and self.scorecard.fallbacks[self.serving.model.id].active:
            return estimates, "the model has been worse than the snapshot"
        return estimates, ""

    def _horizons(self, served: dict[int, Estimate], snapshot: Snapshot, least_s: float) -> tuple[list[Horizon], str]:
        """And what had to be done to the model's numbers, if anything."""
        snapshot_s = snapshot.seconds
        unlearned = self.serving is not None and snapshot_s > FAR * self.serving.longest_s
        horizons, remark = [], ""
        for index, minutes in enumerate(self._site.horizons_min):
            # What is far from a model's history is best told by the snapshot, for as long as that stays true.
            estimate = None if unlearned and not minutes else served.get(index)
            basis: Basis = "model" if estimate else "snapshot"
            seconds, low_s, high_s = estimate or self._snapshot_estimate(index, snapshot_s)
            if seconds < least_s and (not index or minutes <= QUEUE_LASTS_MIN):
                basis, (seconds, low_s, high_s) = "snapshot", (least_s, seconds, max(high_s, QUEUE_SPREAD * least_s))
            astray = not minutes and (snapshot.crawling or snapshot_s > FAR * high_s)
            if snapshot_s > high_s and (unlearned or astray):
                high_s, remark = snapshot_s, "traffic is crawling, so the range is widened to hold the snapshot"
            horizons.append(Horizon(minutes, _tenths(seconds), _tenths(low_s), _tenths(high_s), basis))
        return horizons, "traffic is far slower than any that the model learned from" if unlearned else remark

    def _why_uncovered(self) -> str:
        frozen = [any(record.fault == "frozen" for record in d.records.values()) for d in self._detectors]
        return "the feed is frozen" if 2 * sum(frozen) > len(frozen) else "too little of the route is covered"

    def _is_clearing(self, end: int, snapshot: Snapshot) -> bool:
        """The first to leave a link bring the closure's time with them, which no later driver will need."""
        since_s = end - self.scorecard.closures[-1].until
        on_link = any(self.legs.is_link[place] for place in snapshot.crawling)
        return on_link and since_s <= max(CLEARING_S, self._site.interval_s)

    def _snapshot_estimate(self, index: int, snapshot_s: float) -> Estimate:
        # Only a starting point: scoring moves the width until it holds 80%.
        spread = 1.06 + 0.003 * self._site.horizons_min[index]
        score, jam = self.scorecard.scores[SNAPSHOT], self.scorecard.is_jam(snapshot_s)
        return score.widened(index, snapshot_s, snapshot_s / spread, snapshot_s * spread, jam)

    def _blank(self, step: Step, why: str) -> Step:
        step.blank = why
        if step.road.blockage and step.road.is_closed:
            self.scorecard.note_closure(step.road.blockage.since, step.end)
            step.blank = step.road.blockage.reason
        return step

    def _said(self, step: Step, horizons: list[Horizon], reason: str) -> Prediction:
        end, coverage, blockage = step.end, step.snapshot.coverage, step.road.blockage
        bases = [horizon.basis for horizon in horizons]
        basis: Basis = "model" if "model" in bases else "snapshot" if bases else "none"
        model = self.serving.model.id if self.serving and basis == "model" else None
        expires = end + LIFE_INTERVALS * self._site.interval_s
        self.latest = Prediction(self.id, end, expires, basis, coverage, model, horizons, reason, blockage)
        return self.latest


def _tenths(seconds: float) -> float:
    # Several times quicker than round(seconds, 1), which goes through decimal text.
    return int(seconds * 10 + 0.5) / 10
