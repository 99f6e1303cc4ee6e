"""Writing the store from a thread, so that a slow, full or broken disk holds up no prediction."""

import contextlib
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from itertools import chain, pairwise
from pathlib import Path
from typing import Protocol

from msgspec.json import encode
from msgspec.structs import replace

from ttp_edge.core.checkpoint import checkpoint_of, last_said, layout_of, restore
from ttp_edge.core.engine import Engine
from ttp_edge.core.predicting.long_past import LongPast
from ttp_edge.core.predicting.prediction import Prediction
from ttp_edge.errors import first_line
from ttp_edge.host import boot_id, is_clock_synchronized
from ttp_edge.log import Complaints, log
from ttp_edge.moved import formerly
from ttp_edge.store.database import FILE, NewerStoreError, SignRow, Store, is_damage
from ttp_edge.store.recall import recall

MOST_HELD = 2000
SET_ASIDE_KEPT = 3
PRUNE_EVERY = 288
SURVEY_EVERY_S = 86_400
SIGN_WAIT_S = 300.0
WRITE_AFTER_S = 0.25
"""By then the messages are out, and the intervals of a backlog have gathered into one transaction."""
SIGN_AFTER_S = 0.4
"""Longer, so that a change which a prediction caused shares the transaction of its interval."""
STOPPED = "the gateway stopped"
DIED = "the gateway died or lost power, at this time or after it"


class Face(Protocol):
    """What the record keeps of a sign's state."""

    @property
    def state(self) -> str: ...
    @property
    def multi(self) -> str | None: ...
    @property
    def reason(self) -> str: ...


@formerly(tend="tick")
class Recorder:
    def __init__(self, folder: Path, engine: Engine) -> None:
        self.problem = self.damage = ""
        self.last_said: list[Prediction] = []
        """By the run before, if the clock can be trusted to tell their age."""
        self.on_write: Callable[[], None] = lambda: None
        """Called from the store's thread."""
        self._boot, self._surveyed = boot_id(), -math.inf
        self._folder = folder
        self._engine = engine
        self._layout = layout_of(engine.site)
        self._store: Store | None = None
        self._complaints = Complaints()
        self._saved_end = 0
        self._noted = False
        self._sign_noted = False
        self._write_at = self._signs_at = math.inf
        self._unpruned = PRUNE_EVERY
        self._lock = threading.Lock()
        self._rows: dict[int, bytes] = {}
        self._signs: deque[SignRow] = deque(maxlen=MOST_HELD)
        self._checkpoint: bytes | None = None
        self._unrecalled: list[LongPast] = []
        self._due = threading.Event()
        self._stopping = False
        self._thread = threading.Thread(target=self._run, name="store", daemon=True)
        self._changed = engine.window.note_changes()

    def start(self, restoring: bool) -> int:
        """Returns the end of the interval that was restored, or 0."""
        try:
            self._store = Store(self._folder, writing=True)
            if restoring:
                self._restore(self._store)
        except Exception as error:  # No state of the disk may keep the gateway from starting.
            self._fail(error)
            if restoring and not self._saved_end:  # A disk that cannot be written may yet be read.
                with contextlib.suppress(Exception), contextlib.closing(Store(self._folder, writing=False)) as store:
                    self._restore(store)
        recall(self._folder, self._layout, self._engine.pasts)
        self._thread.start()
        return self._saved_end

    def note_models(self) -> None:
        """The engine has new ones, which may want earlier days."""
        if pasts := self._engine.pasts:
            with self._lock:
                self._unrecalled = pasts
            self._due.set()

    def note_sign(self, time: float, sign: str, state: Face) -> None:
        with self._lock:
            self._signs.append(SignRow(time, sign, state.state, state.multi, state.reason))
        self._sign_noted = True

    def note_intervals(self) -> None:
        if self._engine.closed_until > 0 and self._engine.closed_until != self._saved_end:
            self._collect()
            self._noted = True

    def tick(self, monotonic: float) -> float:
        """Returns when to call again."""
        if self._noted:
            self._write_at, self._noted = min(self._write_at, monotonic + WRITE_AFTER_S), False
        if monotonic >= self._write_at:
            self._hand_over()
        if self._sign_noted:
            self._signs_at, self._sign_noted = min(self._signs_at, monotonic + SIGN_AFTER_S), False
        if monotonic >= self._signs_at:  # Without the checkpoint, which is most of a write.
            self._signs_at = math.inf
            self._due.set()
        return min(self._write_at, self._signs_at)

    def stop(self) -> None:
        self._hand_over()
        self._stopping = True
        self._due.set()
        self._thread.join(5)

    def _restore(self, store: Store) -> None:
        checkpoint = store.checkpoint()
        self._note_death(store, checkpoint.end if checkpoint else 0)
        if checkpoint is None:
            return
        interval_s, end = checkpoint.layout.interval_s, checkpoint.end
        stored = store.intervals(end - self._engine.window.rows * interval_s, end)
        rows = {start // interval_s: (layout, row) for start, layout, row in stored}
        if restore(self._engine, checkpoint, rows):
            self._saved_end = end
            log.info("restored %d intervals from %s", len(rows), store.path)
            # After a power cut, a board with no battery takes up its clock where it stopped, however long ago that was.
            if checkpoint.boot == self._boot or is_clock_synchronized():
                self.last_said = last_said(self._engine.site, checkpoint)

    def _survey(self) -> None:
        """Read every old row, so that a failing card is known before the history is wanted."""
        self._surveyed = time.monotonic()
        with contextlib.suppress(Exception), contextlib.closing(Store(self._folder, writing=False)) as store:
            for _ in chain(store.intervals(), store.sign_rows()):
                if self._stopping:
                    return
            self.damage = f"{store.path}: {store.damaged} damaged rows are skipped" if store.damaged else ""

    def _note_death(self, store: Store, alive_until: float) -> None:
        """A clean stop ends each sign's record. After any other end, nobody knows what the sign went on to show."""
        ours = {sign.id for sign in self._engine.site.signs}
        rows = store.last_sign_rows()
        alive_until = max(alive_until, rows[-1].time if rows else 0)
        for row in rows:
            if row.sign in ours and row.state != "unknown" and row.reason != STOPPED:
                self._signs.append(SignRow(max(row.time, alive_until), row.sign, "unknown", None, DIED))
                self._sign_noted = True

    def _collect(self) -> None:
        """Copy closed intervals out before the ring turns over them."""
        window, interval_s = self._engine.window, self._layout.interval_s
        self._saved_end = self._engine.closed_until
        window.flush(before=(open_slot := self._saved_end // interval_s))
        closed = [slot for slot in self._changed if slot < open_slot]
        self._changed.difference_update(closed)
        with self._lock:
            for slot in closed:
                if 0 <= window.whole.head - slot < window.rows:
                    self._rows[slot * interval_s] = window.whole.values[slot % window.rows].tobytes()
            while len(self._rows) > MOST_HELD:
                del self._rows[next(iter(self._rows))]

    def _hand_over(self) -> None:
        self._write_at = math.inf
        if self._engine.closed_until > 0:
            self._collect()
            checkpoint = encode(replace(checkpoint_of(self._engine, self._layout), boot=self._boot))
            with self._lock:
                self._checkpoint = checkpoint
            self._due.set()

    def _run(self) -> None:
        stopping = False
        while not stopping:
            if time.monotonic() - self._surveyed > SURVEY_EVERY_S:
                self._survey()
            self._due.wait(SIGN_WAIT_S + self._layout.interval_s)
            self._due.clear()
            stopping = self._stopping
            with self._lock:
                rows, signs, checkpoint = self._rows, list(self._signs), self._checkpoint
                self._rows, self._checkpoint = {}, None
                self._signs.clear()
                pasts, self._unrecalled = self._unrecalled, []
            recall(self._folder, self._layout, pasts)
            try:
                if rows or signs or checkpoint:
                    self._write(rows, signs, checkpoint)
            except Exception as error:  # What could not be written is kept for the next try.
                self._fail(error)
                with self._lock:
                    self._rows, self._checkpoint = rows | self._rows, self._checkpoint or checkpoint
                    self._signs.extendleft(reversed(signs))
        if self._store:
            self._store.close()

    def _write(self, rows: dict[int, bytes], signs: list[SignRow], checkpoint: bytes | None) -> None:
        store = self._store = self._store or Store(self._folder, writing=True)
        limits = self._engine.site.store
        store.save(self._layout, rows, signs, checkpoint)
        self.on_write()
        self._unpruned += len(rows)
        if self._unpruned >= PRUNE_EVERY or store.is_near(limits):
            store.prune(limits, self._layout.interval_s)
            self._unpruned = 0
        self.problem = ""

    def _fail(self, error: Exception) -> None:
        if self._store:
            self._store.close()
        self._store, path = None, self._folder / FILE
        if isinstance(error, NewerStoreError):
            self.problem = f"{error}. It is left as it is, and nothing is recorded"
        elif is_damage(error):
            self.problem = (
                f"{path}: corrupt ({first_line(error)}); it was set aside as {FILE}.corrupt-1, and a new one begun"
            )
            with contextlib.suppress(OSError):
                self._set_aside(path)
        else:
            self.problem = (
                f"{path}: cannot be written ({first_line(error)}); the disk may be full or read-only. Predictions go on"
            )
        self._complaints.warn(type(error).__name__, self.problem)

    @staticmethod
    def _set_aside(path: Path) -> None:
        names = [path.name, *(f"{path.name}.corrupt-{number}" for number in range(1, SET_ASIDE_KEPT + 1))]
        for newer, older in reversed(list(pairwise(names))):
            for ending in ("", "-wal", "-shm"):
                path.with_name(older + ending).unlink(missing_ok=True)
                with contextlib.suppress(FileNotFoundError):
                    path.with_name(newer + ending).replace(path.with_name(older + ending))
