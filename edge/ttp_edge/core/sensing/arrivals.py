"""When a source's readings reach us by the wall clock, and what that says of its feed."""

import math
from itertools import pairwise

from msgspec import Struct, field

from ttp_edge.core.sensing.detector import Detector

AHEAD_S = 30.0
LONGEST_DELAY_S = 1800
"""Beyond this, a wrong clock or zone is the likelier cause, and the readings say little about the road as it is."""
STEADY_ROUNDS = 3
ROUNDS_KEPT = 12


class Round(Struct, gc=False):
    """The ages, from stamp to arrival, of the new periods that came within half an interval of `time`.

    A backlog comes at once, so however long it is, it makes one round.
    """

    time: float
    least_s: float
    most_s: float


class Arrivals(Struct):
    latest: float = 0.0
    """The latest stamp."""
    rounds: list[Round] = field(default_factory=list)
    late_s: int = 0
    """How long after its end a period steadily comes. Zero when the site file allows for that."""

    def note(self, detector: Detector, time: float, now: float, grace_s: float) -> bool:
        """Take a stamp later than `latest`. True if it began a round."""
        self.latest, age_s, rounds = time, now - time, self.rounds
        if rounds and now - rounds[-1].time < detector.interval_s / 2:
            last = rounds[-1]
            last.least_s, last.most_s = min(last.least_s, age_s), max(last.most_s, age_s)
            return False
        rounds.append(Round(now, age_s, age_s))
        del rounds[:-ROUNDS_KEPT]
        self.review(detector, grace_s)
        return True

    def note_overtaken(self, time: float, now: float) -> None:
        """The slowest readings of a feed whose delay varies come after later ones."""
        self.rounds[-1].most_s = max(self.rounds[-1].most_s, now - time)

    def review(self, detector: Detector, grace_s: float) -> None:
        period_s, allowed_s = _period_s(detector), detector.lag * detector.interval_s
        recent = self.rounds[-STEADY_ROUNDS:]
        late = [grace_s < r.least_s - period_s - allowed_s <= LONGEST_DELAY_S for r in recent]
        # A backlog on a slow line takes several rounds, but gains on the clock in each.
        catching_up = all(a.least_s - b.least_s > (b.time - a.time) / 4 for a, b in pairwise(recent))
        if any(late) if self.late_s else sum(late) == STEADY_ROUNDS and not catching_up:
            if not self.late_s:
                self.rounds = recent
            # The longest but one, so that one late message or one outage does not count.
            ages_s = sorted(r.most_s for r in self.rounds)
            self.late_s = max(1, min(round(ages_s[-2] - period_s), allowed_s + LONGEST_DELAY_S))
        else:
            self.late_s = 0

    def last_late_s(self, detector: Detector) -> float:
        """How long after its end the freshest period of the last round came."""
        return self.rounds[-1].least_s - _period_s(detector) if self.rounds else 0.0

    def early_s(self, detector: Detector, rounds: int = 1) -> int:
        """The period, if in so many rounds each came before it could be over: its stamp must mark its end."""
        if detector.length and detector.pattern.period_s is None:
            return 0  # Until it shows a pattern, a link may be sending single vehicles.
        period_s, recent = _period_s(detector), self.rounds[-rounds:]
        soonest_s = period_s - min(period_s / 2, AHEAD_S)
        return period_s if len(recent) == rounds and all(r.most_s < soonest_s for r in recent) else 0

    def delay_s(self, detector: Detector) -> int:
        """What the site file would have to state."""
        return math.ceil(self.late_s / detector.interval_s) * detector.interval_s

    def clear(self) -> None:
        self.latest, self.rounds, self.late_s = 0.0, [], 0


def _period_s(detector: Detector) -> int:
    period_s = detector.pattern.period_s
    return detector.interval_s if period_s is None else period_s
