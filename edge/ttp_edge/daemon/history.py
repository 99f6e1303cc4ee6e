"""Sending the store to the centre, one batch for each request. Nothing here is loaded until a centre asks."""

import math
import threading
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from ttp_edge.errors import RefusedError, first_line
from ttp_edge.log import Complaints
from ttp_edge.site.schema import Site
from ttp_edge.store.batches import REMINDER, Request, decode_request, encode_batch
from ttp_edge.store.journal import next_batch
from ttp_edge.store.road import encode_road

FIRST_REMINDER_S, LAST_REMINDER_S = 2.0, 60.0
LEAST_REST_S = 0.05
REST_RATIO = 9
"""Whatever the centre asks for, it gets a tenth of a core at most."""
RETRY_S = 30.0
LONE_SIGNS_BURST, LONE_SIGNS_EVERY_S = 20, 300.0
"""Batches with only sign rows are mostly headers. Beyond these, the rows wait for the next interval's."""


class HistorySender:
    """The store is read in a thread. Only the latest request is kept, so a flood of them queues nothing."""

    def __init__(
        self, folder: Path, site: Site, publish: Callable[[bytes], None], post: Callable[[Callable[[], None]], None]
    ) -> None:
        self.problem = ""
        self.last_request = b""
        self._folder, self._road = folder, encode_road(site)
        self._publish, self._post = publish, post
        self._complaints = Complaints()
        self._lock = threading.Lock()
        self._request: Request | None = None
        self._lone_signs_at = -math.inf
        self._due, self._stopping = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="history", daemon=True)
        self._thread.start()

    def receive(self, payload: bytes) -> None:
        try:
            request = decode_request(payload)
        except RefusedError as error:
            self._complaints.warn("request", f"a request for the history was refused: {error}")
            return
        with self._lock:
            self._request, self.last_request = request, payload
        self._due.set()

    def note_write(self) -> None:
        """The store has changed. Safe from any thread."""
        if self._request:
            self._due.set()

    def stop(self) -> None:
        self._stopping.set()
        self._due.set()
        self._thread.join(2)

    def _run(self) -> None:
        patience_s: float | None = None
        while True:
            self._due.wait(patience_s)
            self._due.clear()
            if self._stopping.is_set():
                return
            if request := self._request:
                began = time.thread_time()
                patience_s = self._answer(request)
                self._stopping.wait(max(LEAST_REST_S, REST_RATIO * (time.thread_time() - began)))
            elif patience_s:  # The batch or the next request was lost, or the centre is away.
                self._post(partial(self._publish, REMINDER))
                patience_s = min(2 * patience_s, LAST_REMINDER_S)

    def _answer(self, request: Request) -> float | None:
        """Returns how long to wait for news before acting again."""
        try:
            batch = next_batch(self._folder, request, self._road)
        except Exception as error:  # No state of the disk may end this thread.
            self.problem = f"the history cannot be sent to the centre ({first_line(error)}); check the store's disk"
            self._complaints.warn("store", self.problem)
            return RETRY_S
        self.problem = ""
        if request.wait and batch.until == request.after:
            return None
        if request.wait and not batch.intervals and not batch.more:
            if (now := time.monotonic()) < self._lone_signs_at:
                return self._lone_signs_at - now
            earliest = now - LONE_SIGNS_BURST * LONE_SIGNS_EVERY_S
            self._lone_signs_at = max(self._lone_signs_at, earliest) + LONE_SIGNS_EVERY_S
        with self._lock:
            if self._request == request:
                self._request = None
        self._post(partial(self._publish, encode_batch(batch)))
        return FIRST_REMINDER_S
