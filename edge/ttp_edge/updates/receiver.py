"""The gateway's side of an update. The checks and the load run in a thread; the swap is one step of the loop."""

import threading
from collections import deque
from collections.abc import Callable
from typing import Any

from msgspec.structs import replace

from ttp_edge.errors import InputError, first_line
from ttp_edge.log import Complaints, log
from ttp_edge.model.bundle import unpack
from ttp_edge.model.runtime import models_of
from ttp_edge.moved import formerly
from ttp_edge.site.schema import Site
from ttp_edge.updates.deployments import Deployments, Loaded, id_of


@formerly(take="receive")
class Receiver:
    """`finished` is called from the thread with the models to use from now on, and the answer to publish."""

    def __init__(
        self, site: Site, shelf: Deployments | None, loaded: Loaded, finished: Callable[[Loaded, dict[str, Any]], None]
    ) -> None:
        self._site = site
        self._deployments = shelf
        self._loaded = loaded
        self._finished = finished
        self._complaints = Complaints()
        self._lock = threading.Lock()
        self._waiting: deque[bytes] = deque(maxlen=4)
        self._thread: threading.Thread | None = None

    def receive(self, payload: bytes) -> None:
        with self._lock:
            self._waiting.append(payload)
            if self._thread is None:
                self._thread = threading.Thread(target=self._run, name="update", daemon=True)
                self._thread.start()

    @property
    def busy(self) -> bool:
        return self._thread is not None

    def _run(self) -> None:
        from ttp_edge.updates.orders import order_id  # Its cryptography is megabytes that most days do not need.

        while True:
            with self._lock:
                if not self._waiting:
                    self._thread = None
                    return
                payload = self._waiting.popleft()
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
            self._finished(self._loaded, {"order": name, "outcome": outcome, "detail": detail, **models})

    def _obey(self, payload: bytes, name: str) -> str:
        from ttp_edge.updates.orders import verified

        site, deployments, loaded = self._site, self._deployments, self._loaded
        if site.updates is None:
            raise InputError("remote updates are off; name a public_key under [updates] in the site file")
        order, content = verified(payload, site.updates.public_key)
        if deployments is None or deployments.problem:
            raise InputError(
                deployments.problem if deployments else "the gateway has nowhere to keep a bundle; run it with --state"
            )
        if order.site != site.name:
            raise InputError(f"the order is for site {order.site!r}, and this is {site.name!r}")
        record = deployments.record
        if name == record.order:
            return "this order was already carried out"  # The broker hands a retained one over at each reconnect.
        if order.sequence <= record.sequence:
            raise InputError(
                "the order is older than the last one obeyed, so it may be a replay; "
                "send it again, and check your clock"
            )
        if order.action in ("deploy", "shadow"):
            bundle = unpack(content, "the bundle")
            models = deployments.guarded(bundle.id, lambda: models_of(bundle, site))
            if order.action == "shadow":
                record, loaded = replace(record, shadow=bundle.id), Loaded(loaded.serving, models)
            else:
                previous = record.previous if bundle.id == record.serving else record.serving
                record, loaded = replace(record, serving=bundle.id, previous=previous, shadow=None), Loaded(models, {})
            deployments.put(bundle.id, content)
        elif order.action == "promote":
            if record.shadow is None:
                raise InputError("there is no shadow model; send one with deploy --shadow")
            record, loaded = (
                replace(record, serving=record.shadow, previous=record.serving, shadow=None),
                Loaded(loaded.shadow, {}),
            )
        else:
            if record.previous is None:
                raise InputError("there is no earlier bundle to go back to; deploy the one that you want")
            loaded = Loaded(deployments.load(record.previous), loaded.shadow)
            record = replace(record, serving=record.previous, previous=None)
        deployments.commit(replace(record, sequence=order.sequence, order=name, tries=deployments.record.tries))
        self._loaded = loaded
        shadow = f", with {id_of(loaded.shadow)} in its shadow" if loaded.shadow else ""
        return f"serving {id_of(loaded.serving) or 'the snapshot'}{shadow}"
