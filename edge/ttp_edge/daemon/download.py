"""Fetching the parts of one offer. It carries bytes, and knows nothing of what they mean.

Each part is retained on a topic of its own. We subscribe to a few at a time, so that nothing else on the link waits
long, and clear each from the broker once it is on the disk, so that a bridge does not bring it again after a drop.
"""

import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple

from ttp_edge.errors import InputError, first_line
from ttp_edge.mqtt.link import Link
from ttp_edge.mqtt.payloads import encode
from ttp_edge.mqtt.topics import Topics
from ttp_edge.updates.limits import MOST_PARTS
from ttp_edge.updates.orders import SIGNATURE_BYTES
from ttp_edge.updates.parts import Offer, verified_part
from ttp_edge.updates.spool import Spool

WINDOW_S, WIDEST_WINDOW = 0.5, 16
"""We ask for as many parts at once as came in this time."""
PROGRESS_S = 5.0


class Source(NamedTuple):
    """A verified offer, the key that its parts must bear, and where they are kept."""

    offer: Offer
    public_key: str
    spool: Spool


class Download:
    """With no `source`, the offer was refused, and its parts are only cleared away.

    `finished` gets the bytes, or why there are none. `counted` is told whether each part was taken or refused.
    """

    def __init__(
        self,
        name: str,
        source: Source | None,
        link: Link,
        topics: Topics,
        worker: Executor,
        post: Callable[[Callable[[], None]], None],
        counted: Callable[[bool], None],
        finished: Callable[[bytes | InputError], None],
    ) -> None:
        self.name, self.source = name, source
        self._link, self._topics, self._worker, self._post = link, topics, worker, post
        self._counted, self._finished = counted, finished
        self._count = source.offer.count if source else MOST_PARTS
        self._numbers = {topics.part(name, number): number for number in range(self._count)}
        self.have = source.spool.numbers() & set(range(self._count)) if source else set()
        self._asked: set[int] = set()
        self._arrivals: deque[float] = deque(maxlen=WIDEST_WINDOW)
        self._checking = 0
        self._reported = -PROGRESS_S
        self._is_over = False
        if source:
            worker.submit(source.spool.begin)

    def resume(self, is_repeated: bool) -> None:
        """The link may be new, and have lost what we asked for.

        An offer is repeated by a bridge that has reconnected. Each part whose clearing it lost then comes again too.
        """
        self._asked.clear()
        if is_repeated and self.have:
            self._link.follow([self._topics.part(self.name, number) for number in sorted(self.have)])
        self._go_on()

    def sweep(self) -> None:
        """The offer was answered earlier, so whatever is left of it is only in the way."""
        self._is_over = True
        self._link.follow([self._topics.part(self.name, "+")])

    def receive(self, topic: str, payload: bytes) -> None:
        if (number := self._numbers.get(topic)) is None:
            return
        if number in self.have:  # Our clearing of it was lost.
            self._clear(number)
        elif self.source is None:
            self._kept(number)
        elif len(payload) > SIGNATURE_BYTES + self.source.offer.part_bytes:
            self._counted(False)
        elif self._checking >= 2 * WIDEST_WINDOW:
            self._counted(False)
            self._asked.discard(number)
        else:
            self._checking += 1
            self._worker.submit(self._keep, self.source, number, payload)

    def _keep(self, source: Source, number: int, payload: bytes) -> None:
        piece = failure = None
        try:
            piece = verified_part(payload, self.name, number, source.public_key)
            source.spool.put(number, piece)
        except InputError as error:
            failure = error
        self._post(partial(self._checked, number, piece is not None, failure))

    def _checked(self, number: int, is_signed: bool, failure: InputError | None) -> None:
        self._checking -= 1
        self._counted(failure is None)
        if failure is None:
            self._kept(number)
        elif not is_signed:  # Anyone may have sent it, so the true part is still awaited.
            self._go_on()
        elif not self._is_over:
            self._is_over = True
            self._finished(failure)

    def _kept(self, number: int) -> None:
        self.have.add(number)
        self._arrivals.append(time.monotonic())
        self._clear(number)
        self._go_on()

    def _clear(self, number: int) -> None:
        for topic in self._topics.clearing(self._topics.part(self.name, number)):
            self._link.clear(topic)

    def _go_on(self) -> None:
        if self._is_over:
            return
        now, missing = time.monotonic(), [number for number in range(self._count) if number not in self.have]
        window = max(1, sum(now - moment < WINDOW_S for moment in self._arrivals))
        if wanted := [number for number in missing[:window] if number not in self._asked]:
            self._asked.update(wanted)
            self._link.follow([self._topics.part(self.name, number) for number in wanted])
        if self.source and not missing:
            self._is_over = True
            self._worker.submit(self._join, self.source)
        elif self.source and now - self._reported >= PROGRESS_S:
            self._reported = now
            progress = {"order": self.name, "parts": len(self.have), "of": self._count}
            self._link.publish(self._topics.progress, encode(progress))

    def _join(self, source: Source) -> None:
        result: bytes | InputError
        try:
            result = source.spool.joined(self._count, source.offer.sha256)
        except Exception as error:  # Whatever it was, the sender must hear.
            result = InputError(first_line(error))
        self._post(partial(self._finished, result))
