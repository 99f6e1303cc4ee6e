"""When the status is worth sending. It is the largest thing on a cellular link, and every reading moves its counts."""

from ttp_edge.monitoring.status import Status

BURST, EARNED_EVERY_S = 60, 600.0
"""Statuses in which only numbers have moved: enough for whoever is trying a new gateway out."""


class StatusPace:
    def __init__(self, soonest_s: float, latest_s: float) -> None:
        self._soonest_s, self._latest_s = soonest_s, latest_s
        self._looked = self._sent = 0.0
        self._allowance = float(BURST)
        self._gist: object = None

    def is_time(self, monotonic: float, news: bool) -> bool:
        return monotonic - self._sent >= self._latest_s or (news and monotonic - self._looked >= self._soonest_s)

    def admits(self, status: Status, slot: int, monotonic: float, anyway: bool = False) -> bool:
        """True if it is to be sent. `slot` is the latest closed interval's."""
        earned = (monotonic - self._looked) / EARNED_EVERY_S
        self._looked, self._allowance = monotonic, min(self._allowance + earned, BURST)
        gist = slot, _gist(status)
        if not anyway and gist == self._gist and monotonic - self._sent < self._latest_s:
            if self._allowance < 1:
                return False
            self._allowance -= 1
        self._sent, self._gist = monotonic, gist
        return True


def _gist(status: Status) -> object:
    return (
        [status[key] for key in ("state", "verdict", "model", "shadow", "clock", "store")],
        status.get("notices"),
        list(status["refused"]),
        [(route["basis"], route["blockage"]) for route in status["routes"].values()],
        [(detector["state"], "timing" in detector) for detector in status["detectors"].values()],
        [(sign["state"], sign["multi"], sign["faults"], sign.get("override")) for sign in status["signs"].values()],
    )
