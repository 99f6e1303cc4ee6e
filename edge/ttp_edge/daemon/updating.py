"""Orders from the broker to the receiver, whole or in parts, and its answers back."""

import time
from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ttp_edge.core.engine import Engine
from ttp_edge.errors import InputError
from ttp_edge.log import Complaints
from ttp_edge.mqtt.link import Link
from ttp_edge.mqtt.payloads import encode
from ttp_edge.mqtt.topics import Topics
from ttp_edge.updates.deployments import Deployments, Loaded, id_of
from ttp_edge.updates.limits import LARGEST_OFFER, PARTS_COUNT, order_id
from ttp_edge.updates.receiver import Receiver
from ttp_edge.updates.site_files import SiteFile
from ttp_edge.updates.spool import Spool

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from ttp_edge.daemon.download import Download, Source

OFFERS_PER_S, OFFERS_BURST = 5, 20


class Updating:
    """`changed` is called on the loop's thread with the models to use from now on.

    An order that changes the site file needs a new gateway instead. It sets `ordered`, and the successor answers.
    """

    def __init__(
        self,
        engine: Engine,
        deployments: Deployments | None,
        loaded: Loaded,
        link: Link,
        state: Path | None,
        post: Callable[[Callable[[], None]], None],
        changed: Callable[[Loaded], None],
        site_file: SiteFile | None = None,
    ) -> None:
        self._engine, self._loaded, self._topics = engine, loaded, Topics(engine.site.name)
        self._link, self._post, self._changed = link, post, changed
        self._folder = (state or Path()) / "incoming"
        self._complaints = Complaints()
        self._download: Download | None = None
        self._wholes = 0
        """Whole orders that are yet to be answered."""
        self._offers_due = 0.0
        self.ordered: SiteFile | None = None
        self._unsaid: list[bytes] = []
        self.receiver = Receiver(
            engine.site, deployments, loaded, lambda *result: post(partial(self._done, *result)), site_file
        )
        engine.counts[PARTS_COUNT] += 0
        # An offer must be seen before we ask for a whole order, which may be the same one again.
        link.subscribe_in_turn(first=self._topics.offer, last=self._topics.order)

    @staticmethod
    def subscriptions(topics: Topics) -> list[tuple[str, int]]:
        return [(topics.offer, 0), (topics.order, 1)]

    def receive(self, topic: str, payload: bytes, retained: bool) -> None:
        if not payload:  # It only clears what the broker retained.
            return
        if self.ordered:  # The broker retains it for the successor.
            return
        if topic == self._topics.order:
            self._take_whole(payload)
        elif topic == self._topics.offer:
            self._take_offer(payload, retained)
        elif self._download:
            self._download.receive(topic, payload)

    def answer_for(self, before: "Updating") -> None:
        """Once connected, say what `before` left unsaid, so that "applied" means in force and within reach."""
        self._unsaid, before._unsaid = before._unsaid, []

    def announce(self) -> None:
        while self._unsaid and not self.ordered:
            self._link.publish(self._topics.answer, self._unsaid.pop(0), True)

    @cached_property
    def _worker(self) -> "Executor":
        from concurrent.futures import ThreadPoolExecutor

        return ThreadPoolExecutor(1, "download")

    def _take_whole(self, payload: bytes) -> None:
        self._wholes += 1
        for _ in range(self.receiver.receive(payload)):
            self._wholes -= 1
            self._drop("rate", "orders come faster than they can be checked")

    def _take_offer(self, payload: bytes, retained: bool) -> None:
        now = time.monotonic()
        if len(payload) > LARGEST_OFFER:
            self._drop("size", f"{len(payload)} bytes is over the limit of {LARGEST_OFFER} for an offer")
            return
        if self._offers_due - now > OFFERS_BURST / OFFERS_PER_S:
            self._drop("rate", "offers come faster than they can be checked")
            return
        self._offers_due = max(now, self._offers_due) + 1 / OFFERS_PER_S
        name, download = order_id(payload), self._download
        if answer := Spool(self._folder, name).answer():  # Our clearing of it was lost, and maybe the answer too.
            self._link.publish(self._topics.answer, answer, True)
            self._clear(self._topics.offer)
            if not retained:
                self._begin(name, None).sweep()
            return
        if download is None or download.name != name or download.source is None:
            try:
                download = self._begin(name, self._source(name, payload))
            except InputError as error:
                self._refuse(name, error)
                if download and download.source and not download.source.spool.answer():
                    return  # What anyone could have sent must not end a signed order's download.
                if download is None or download.name != name:
                    download = self._begin(name, None)
        if download.source and download.source.offer.also_whole and not download.have:
            self._clear(self._topics.order)
        download.resume(is_repeated=not retained)

    def _source(self, name: str, payload: bytes) -> "Source":
        public_key = self.receiver.public_key()
        # Their cryptography is megabytes that most days do not need.
        from ttp_edge.daemon.download import Source
        from ttp_edge.updates.parts import verified_offer

        offer = verified_offer(payload, public_key)
        self.receiver.check_turn(offer.site, offer.sequence, offer.sha256[:16])
        return Source(offer, public_key, Spool(self._folder, name))

    def _begin(self, name: str, source: "Source | None") -> "Download":
        from ttp_edge.daemon.download import Download

        self._link.unfollow()
        finished = partial(self._downloaded, name)
        self._download = Download(
            name, source, self._link, self._topics, self._worker, self._post, self._count_part, finished
        )
        return self._download

    def _count_part(self, is_taken: bool) -> None:
        if is_taken:
            self._engine.counts[PARTS_COUNT] += 1
        else:
            self._drop("update", "a part was not kept: it is unsigned, altered, or one too many")

    def _downloaded(self, name: str, content: bytes | InputError) -> None:
        if self._link.closed:  # The gateway that replaced us finds the parts on the disk.
            return
        if isinstance(content, InputError):
            self._close_offer(name, self._refuse(name, content))
        else:
            self.receiver.receive(content, lambda *result: self._post(partial(self._done_in_parts, name, *result)))

    def _done_in_parts(self, name: str, loaded: Loaded, answer: dict[str, Any]) -> None:
        self._close_offer(name, self._answer(loaded, answer))

    def _close_offer(self, name: str, answer: bytes) -> None:
        self._worker.submit(Spool(self._folder, name).finish, answer)
        if self._download and self._download.name == name:
            self._clear(self._topics.offer)

    def _done(self, loaded: Loaded, answer: dict[str, Any]) -> None:
        self._answer(loaded, answer)
        self._wholes -= 1
        # Left retained, it would cross the link again at every reconnect. With a successor due, clearing is left to
        # that: we might clear a newer order, which neither of us would then hear.
        if not (self._wholes or self.ordered):
            self._clear(self._topics.order)

    def _refuse(self, name: str, error: InputError) -> bytes:
        self._complaints.warn("refused", f"update refused: {error}")
        models = {"model": id_of(self._loaded.serving), "shadow": id_of(self._loaded.shadow)}
        return self._answer(self._loaded, {"order": name, "outcome": "refused", "detail": str(error), **models})

    def _answer(self, loaded: Loaded, answer: dict[str, Any]) -> bytes:
        payload = encode(answer)
        if loaded.site_file:
            self._loaded, self.ordered = loaded, loaded.site_file
            self._unsaid.append(payload)
            return payload
        if loaded is not self._loaded:
            self._loaded = loaded
            self._changed(loaded)
        elif answer["outcome"] == "refused":
            self._engine.refused["update"] += 1
        self._link.publish(self._topics.answer, payload, True)
        return payload

    def _drop(self, cause: str, detail: str) -> None:
        self._engine.refused[cause] += 1
        self._complaints.warn(cause, f"update refused: {detail}")

    def _clear(self, topic: str) -> None:
        for each in self._topics.clearing(topic):
            self._link.clear(each)
