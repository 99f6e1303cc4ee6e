"""Sharing the loop's time between topics.

A message is read as it arrives, in order, until its lane has had its share of the processor. The rest of that lane's
work waits here and is done in slices, so the socket is always drained and no other topic queues behind it.
"""

import time
from collections import deque
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

LANE_BURST_S, LANE_SHARE = 0.2, 0.05
ALL_BURST_S, ALL_SHARE = 0.3, 0.3
QUIET_LANE_S, QUIET_BYTES = 0.002, 4096
"""Once all lanes together have had their share, only a message this small, in a lane this quiet, is read at once."""
SLICE_S = 0.02
MOST_BYTES = 16 * 2**20
JOB_BYTES = 600
"""What a waiting message takes besides its payload."""
MOST_OPEN_BYTES = 2 * 2**20 + 2**16
"""Parsed JSON takes up to 25 times the room of its text, so only this much is half read at a time."""


class Job(NamedTuple):
    """Each step is a small piece of the work."""

    topic: str
    size: int
    steps: Iterator[None]

    @property
    def room(self) -> int:
        return self.size + len(self.topic) + JOB_BYTES


@dataclass(eq=False, slots=True)
class _Lane:
    spent_s: float = 0.0
    since: float = 0.0
    served_s: float = 0.0
    room: int = 0
    open_bytes: int = 0
    jobs: deque[Job] = field(default_factory=deque)


class Backlog:
    """`dropped` is told the topic of each message for which there was no room."""

    def __init__(self, dropped: Callable[[str], None], cpu_s: Callable[[], float] = time.thread_time) -> None:
        self.room = 0
        self._dropped, self._cpu_s = dropped, cpu_s
        self._lanes: dict[Hashable, _Lane] = {}
        self._waiting: list[_Lane] = []
        self._all = _Lane()
        self._forgiven = self._open_bytes = 0

    def forgive(self) -> None:
        """The work so far was well spent, and counts against nobody."""
        self._forgiven += 1
        self._all.spent_s = 0.0
        for lane in self._lanes.values():
            lane.spent_s = 0.0

    def take(self, key: Hashable, topic: str, size: int, steps: Iterator[None], monotonic: float) -> None:
        if (lane := self._lanes.get(key)) is None:
            lane = self._lanes[key] = _Lane()
        every = self._all
        lane.spent_s, lane.since = max(0.0, lane.spent_s - (monotonic - lane.since) * LANE_SHARE), monotonic
        every.spent_s, every.since = max(0.0, every.spent_s - (monotonic - every.since) * ALL_SHARE), monotonic
        if size > QUIET_BYTES and (every.spent_s >= ALL_BURST_S or self._open_bytes + size > MOST_OPEN_BYTES):
            left_s = 0.0
        else:
            left_s = (LANE_BURST_S if every.spent_s < ALL_BURST_S else QUIET_LANE_S) - lane.spent_s
        if left_s > 0 and not lane.jobs:
            forgiven = self._forgiven
            finished, spent_s = self._run(steps, left_s)
            if forgiven == self._forgiven:
                lane.spent_s += spent_s
                every.spent_s = min(every.spent_s + spent_s, 2 * ALL_BURST_S)
            if finished:
                return
            self._open(lane, size)
        self._keep(lane, Job(topic, size, steps))

    def work(self) -> None:
        """One slice, for the lanes that have had the fewest."""
        left_s = SLICE_S
        for lane in sorted(self._waiting, key=lambda lane: lane.served_s):
            while lane.jobs and left_s > 0:
                job = lane.jobs[0]
                if not lane.open_bytes and job.size > QUIET_BYTES and self._open_bytes + job.size > MOST_OPEN_BYTES:
                    break
                self._open(lane, job.size)
                finished, spent_s = self._run(job.steps, left_s)
                left_s -= spent_s
                lane.served_s += spent_s
                if finished:
                    self._open(lane, 0)
                    self._release(lane, lane.jobs.popleft())

    def drop_all(self) -> None:
        while self._waiting:
            self._drop_last(self._waiting[0])

    def _run(self, steps: Iterator[None], longest_s: float) -> tuple[bool, float]:
        cpu_s = self._cpu_s
        began = cpu_s()
        for _ in steps:
            if (spent_s := cpu_s() - began) >= longest_s:
                return False, spent_s
        return True, cpu_s() - began

    def _open(self, lane: _Lane, size: int) -> None:
        self._open_bytes += size - lane.open_bytes
        lane.open_bytes = size

    def _keep(self, lane: _Lane, job: Job) -> None:
        if not lane.jobs:
            # Level with the others, so that a lane neither saves up turns nor pays for an old flood.
            lane.served_s = min((other.served_s for other in self._waiting[:64]), default=0.0)
            self._waiting.append(lane)
        lane.jobs.append(job)
        lane.room += job.room
        self.room += job.room
        while self.room > MOST_BYTES:
            is_heavy = lane.room * len(self._waiting) >= self.room and len(lane.jobs) > 1
            fullest = lane if is_heavy else max(self._waiting, key=lambda other: other.room)
            self._drop_last(fullest)

    def _drop_last(self, lane: _Lane) -> None:
        last = lane.jobs.pop()
        if not lane.jobs:
            self._open(lane, 0)
        self._release(lane, last)
        self._dropped(last.topic)

    def _release(self, lane: _Lane, job: Job) -> None:
        lane.room -= job.room
        self.room -= job.room
        if not lane.jobs:
            self._waiting.remove(lane)
