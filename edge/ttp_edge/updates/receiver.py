"""The gateway's side of an update. The checks and the load run in a thread; the swap is one step of the loop."""

import threading
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from ttp_edge.errors import InputError, first_line
from ttp_edge.log import Complaints, log
from ttp_edge.moved import formerly
from ttp_edge.site.schema import Site
from ttp_edge.updates.deployments import Deployments, Loaded, id_of
from ttp_edge.updates.limits import LARGEST_ORDER, order_id
from ttp_edge.updates.site_files import SiteFile

MOST_WAITING = 4
Finished = Callable[[Loaded, dict[str, Any]], None]


@formerly(take="receive")
class Receiver:
    """`finished` is called from the thread with the models to use from now on, and the answer to publish."""

    def __init__(
        self,
        site: Site,
        shelf: Deployments | None,
        loaded: Loaded,
        finished: Finished,
        site_file: SiteFile | None = None,
    ) -> None:
        self._site, self._site_file = site, site_file or SiteFile(site, site, Path())
        self._deployments = shelf
        self._loaded = loaded
        self._finished = finished
        self._complaints = Complaints()
        self._lock = threading.Lock()
        self._waiting: deque[tuple[bytes, Finished | None]] = deque()
        self._thread: threading.Thread | None = None

    def receive(self, payload: bytes, finished: Finished | None = None) -> int:
        """Returns how many older orders made way for it, unanswered: as on the broker, the latest is what counts.

        One with a `finished` of its own came in signed parts, and neither makes way nor needs it.
        """
        with self._lock:
            unchecked = [] if finished else [each for each in self._waiting if each[1] is None]
            before = len(unchecked)
            while unchecked and (
                len(unchecked) >= MOST_WAITING or len(payload) + sum(len(each[0]) for each in unchecked) > LARGEST_ORDER
            ):
                self._waiting.remove(unchecked.pop(0))
            self._waiting.append((payload, finished))
            if self._thread is None:
                self._thread = threading.Thread(target=self._run, name="update", daemon=True)
                self._thread.start()
        return before - len(unchecked)

    @property
    def busy(self) -> bool:
        return self._thread is not None

    def public_key(self) -> str:
        if self._site.updates is None:
            raise InputError("remote updates are off; name a public_key under [updates] in the site file")
        return self._site.updates.public_key

    def check_turn(self, site: str, sequence: int, name: str) -> Deployments:
        """Raises unless a signed order is for us and is new, or is the last one again."""
        deployments = self._deployments
        if deployments is None or deployments.problem:
            raise InputError(
                deployments.problem if deployments else "the gateway has nowhere to keep a bundle; run it with --state"
            )
        if site != self._site.name:
            raise InputError(f"the order is for site {site!r}, and this is {self._site.name!r}")
        if name != deployments.record.order and sequence <= deployments.record.sequence:
            raise InputError(
                "the order is older than the last one obeyed, so it may be a replay; "
                "send it again, and check your clock"
            )
        return deployments

    def _run(self) -> None:
        while True:
            with self._lock:
                if not self._waiting:
                    self._thread = None
                    return
                payload, finished = self._waiting.popleft()
            name = order_id(payload)
            try:
                outcome, detail = "applied", self._obey(payload, name)
                log.info("update: %s", detail)
            except Exception as error:  # The old model serves on, whatever went wrong.
                outcome, detail = (
                    "refused",
                    str(error) if isinstance(error, InputError) else f"unexpected: {first_line(error)}",
                )
                self._complaints.warn(detail[:30], f"update refused: {detail}")
            models = {"model": id_of(self._loaded.serving), "shadow": id_of(self._loaded.shadow)}
            (finished or self._finished)(self._loaded, {"order": name, "outcome": outcome, "detail": detail, **models})

    def _obey(self, payload: bytes, name: str) -> str:
        # Their cryptography is megabytes that most days do not need.
        from ttp_edge.updates.actions import ACTIONS, State
        from ttp_edge.updates.orders import verified

        order, content = verified(payload, self.public_key())
        deployments = self.check_turn(order.site, order.sequence, name)
        if name == deployments.record.order:
            return "this order was already carried out"  # A broker hands it over again until it is cleared.
        now = State(deployments.record, self._loaded.serving, self._loaded.shadow, self._site_file)
        new = ACTIONS[order.action](now, content, deployments)
        deployments.commit(replace(new.record, sequence=order.sequence, order=name, tries=deployments.record.tries))
        is_moved = new.site_file is not now.site_file
        self._site_file = new.site_file
        self._loaded = Loaded(new.serving, new.shadow, new.site_file if is_moved else self._loaded.site_file)
        detail = f"serving {id_of(new.serving) or 'the snapshot'}"
        if new.shadow:
            detail += f", with {id_of(new.shadow)} in its shadow"
        if is_moved:
            detail += f", on site file {new.site_file.deployed}" if new.site_file.deployed else ", on its own site file"
        return "; ".join(filter(None, (detail, new.remark)))
