"""Fetching every gateway's history into the archive, over the centre's one connection.

A site has one request open at a time, which says what the archive holds of it. So nothing is queued, a slow link sets
its own pace, and whatever is lost on the way is simply asked for again.
"""

import math
import sqlite3
import time
from collections.abc import Callable
from dataclasses import dataclass

import msgspec

from ttp_edge.errors import RefusedError, first_line
from ttp_edge.log import Complaints
from ttp_edge.mqtt.topics import EVERY_SITE, Topics
from ttp_edge.site.values import Id
from ttp_edge.store.batches import LARGE_BYTES, REMINDER, SMALL_BYTES, Batch, Cursor, Request, decode_batch
from ttp_export.centre.archive import Archive
from ttp_export.centre.filing import cursor_of, file_batch

MOST_SITES = 10_000
LARGEST_STATUS = 1_000_000
FIRST_RETRY_S, LAST_RETRY_S = 3.0, 900.0
CROSSING_S = 1.0
"""A reminder this soon after a request was sent before the request arrived."""
QUICK_S, SLOW_S = 0.5, 1.0
"""Batches grow while they come quicker than the one, and shrink when slower than the other."""
CATCH_UP_SHARE, SITE_SHARE = 0.2, 0.05
"""Of a core: for all the sites that are behind, and for any one."""
SOON_S = 0.05
STORES_BELIEVED = 3
UNANSWERED = "no history comes from it; upgrade it, and check the history lines of its bridge and of both ACLs"


class _Presence(msgspec.Struct):
    state: str
    instance: str = ""
    store: str = ""


@dataclass(slots=True)
class _Site:
    name: str
    cursor: Cursor
    instance: int | None = None
    """Of the process that is online with a store, hashed so that its length is not the gateway's to choose."""
    due: float = math.inf
    asked: float | None = None
    """When the open request was sent."""
    quiet_until: float = -math.inf
    heard: bool = False
    """This process has answered, so it will remind us if something is lost."""
    behind: bool = False
    retry_s: float = FIRST_RETRY_S
    batch_bytes: int = SMALL_BYTES
    new_stores: int = 0
    """Since it was last up to date."""


class Collector:
    def __init__(
        self,
        archive: Archive,
        publish: Callable[[str, bytes], object],
        clock: Callable[[], float] = time.monotonic,
        on_road: Callable[[str], None] = lambda name: None,
    ) -> None:
        """`publish` must not retain. It may drop what it cannot send. `on_road` hears whose road was saved."""
        every = Topics(EVERY_SITE)
        self.subscriptions = [every.status, every.history]
        self.intervals = self.refused = 0
        self.problem = ""
        """Why the archive cannot be written, if it cannot."""
        self._archive, self._publish, self._clock, self._on_road = archive, publish, clock, on_road
        self._sites: dict[str, _Site] = {}
        self._complaints = Complaints()
        self._presence = msgspec.json.Decoder(_Presence)
        self._soonest = math.inf
        self._turn = -math.inf

    def receive(self, topic: str, payload: bytes, retain: bool) -> None:
        """Any message at all: those that are not for us are passed over."""
        levels = topic.split("/")
        if len(levels) != 3:
            return
        name, topics = levels[1], Topics(levels[1])
        try:
            if topic == topics.status:
                self._on_status(name, payload, retain)
            elif topic == topics.history and not retain and (site := self._sites.get(name)) and site.asked is not None:
                self._on_history(site, payload, self._clock() - site.asked)
        except sqlite3.Error as error:
            self._cannot_write(error)

    def tick(self, monotonic: float) -> float:
        """Returns when to call again."""
        if monotonic >= self._soonest:
            for site in self._sites.values():
                if site.due <= monotonic:
                    self._ask(site, monotonic)
            self._soonest = max(min(site.due for site in self._sites.values()), monotonic + SOON_S)
        return min(self._soonest, monotonic + 1)

    def close(self) -> None:
        """Every batch is in the archive already, and that is its opener's to close."""
        self._sites.clear()
        self._soonest = math.inf

    def _on_status(self, name: str, payload: bytes, retained: bool) -> None:
        try:
            said = self._presence.decode(payload) if 0 < len(payload) <= LARGEST_STATUS else _Presence("offline")
            site = self._sites.get(name)
            if said.state != "online" or said.store == "off":
                if site:  # A batch that is on its way is still welcome.
                    site.instance, site.due = None, math.inf
                return
            if site is None:
                if len(self._sites) >= MOST_SITES:
                    self._complaints.warn("sites", f"{name}: not collected, since there are {MOST_SITES} sites already")
                    return
                site = self._sites[name] = _Site(msgspec.convert(name, Id), cursor_of(self._archive, name))
        except (msgspec.MsgspecError, ValueError, RecursionError):
            return
        # A retained status means that we have just connected, and may have missed anything.
        if retained or site.instance != hash(said.instance):
            site.instance, site.heard, site.retry_s = hash(said.instance), False, FIRST_RETRY_S
            site.batch_bytes = SMALL_BYTES
            self._ask_at(site, -math.inf if site.asked is None else site.asked + CROSSING_S)

    def _on_history(self, site: _Site, payload: bytes, waited_s: float) -> None:
        if payload == REMINDER:
            if waited_s >= CROSSING_S:
                site.batch_bytes = SMALL_BYTES
                self._ask_at(site, -math.inf)
            return
        began = time.thread_time()
        try:
            batch = decode_batch(payload)
            if batch.after != site.cursor:  # A second answer to a request that was sent twice, or another centre's.
                self._pass_over(site, time.thread_time() - began)
                return
            cursor = file_batch(self._archive, site.name, batch)
        except RefusedError as error:
            self.refused += 1
            self._complaints.warn("refused", f"{site.name}: a batch of its history was refused: {error}")
            self._back_off(site)
        except sqlite3.Error as error:
            self._cannot_write(error)
            self._back_off(site)
        else:
            if batch.road:
                self._on_road(site.name)
            self._go_on(site, batch, cursor, waited_s, time.thread_time() - began)

    def _go_on(self, site: _Site, batch: Batch, cursor: Cursor, waited_s: float, spent_s: float) -> None:
        now = self._clock()
        self.intervals, self.problem = self.intervals + len(batch.intervals), ""
        rest_s = spent_s / SITE_SHARE
        if batch.more:
            if site.behind or not site.heard:  # Otherwise the wait was for news, and says nothing of the link.
                factor = 2 if waited_s < QUICK_S else 1 if waited_s < SLOW_S else SLOW_S / waited_s / 2
                site.batch_bytes = int(min(max(site.batch_bytes * factor, SMALL_BYTES), LARGE_BYTES))
                rest_s = max(rest_s, min(waited_s, 60))  # The link is left free for half of the time.
            self._turn = max(self._turn, now) + spent_s / CATCH_UP_SHARE
            rest_s = max(rest_s, self._turn - now)
        else:
            site.batch_bytes = SMALL_BYTES
        if cursor.store != site.cursor.store:
            site.new_stores += 1
            if site.new_stores > STORES_BELIEVED:  # Each would otherwise send its first rows without end.
                self._complaints.warn("stores", f"{site.name}: several stores answer; do two gateways have this name?")
                rest_s = LAST_RETRY_S
        elif not batch.more:
            site.new_stores = 0
        site.cursor, site.heard, site.behind, site.retry_s = cursor, True, batch.more, FIRST_RETRY_S
        self._rest(site, rest_s if rest_s > SOON_S else 0)

    def _pass_over(self, site: _Site, spent_s: float) -> None:
        if spent_s / SITE_SHARE > SOON_S:
            self._rest(site, spent_s / SITE_SHARE)

    def _back_off(self, site: _Site) -> None:
        site.heard = False
        self._rest(site, site.retry_s)

    def _rest(self, site: _Site, seconds: float) -> None:
        """With no request open, what the site sends meanwhile is not even unpacked."""
        site.asked, site.quiet_until = None, self._clock() + seconds
        self._ask_at(site, -math.inf)

    def _ask_at(self, site: _Site, due: float) -> None:
        if site.instance is None:
            return
        site.due, now = max(due, site.quiet_until), self._clock()
        if site.due <= now:
            self._ask(site, now)
        self._soonest = min(self._soonest, site.due)

    def _ask(self, site: _Site, now: float) -> None:
        site.asked, site.due = now, now + (LAST_RETRY_S if site.heard else site.retry_s)
        if not site.heard:
            if site.retry_s < LAST_RETRY_S <= 2 * site.retry_s:
                self._complaints.warn("silent", f"{site.name}: {UNANSWERED}")
            site.retry_s = min(2 * site.retry_s, LAST_RETRY_S)
        request = Request(site.cursor, site.batch_bytes, wait=site.heard)
        self._publish(Topics(site.name).history_request, msgspec.json.encode(request))

    def _cannot_write(self, error: sqlite3.Error) -> None:
        self.problem = (
            f"{self._archive.path}: cannot be written ({first_line(error)}); check the disk. "
            "The gateways keep their history meanwhile"
        )
        self._complaints.warn("archive", self.problem)
