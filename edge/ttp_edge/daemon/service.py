"""The daemon's life: start, the work loop, reload and stop."""

import signal
import sys
import time

from ttp_edge.daemon import memory
from ttp_edge.daemon.clock import Clock
from ttp_edge.daemon.gateway import Gateway
from ttp_edge.daemon.loop import Loop
from ttp_edge.daemon.notify import Notifier
from ttp_edge.daemon.options import Options
from ttp_edge.errors import InputError
from ttp_edge.log import Complaints, log
from ttp_edge.updates.deployments import id_of

SWITCH_S = 0.0005
"""How long a sign's, the store's or the page's thread may keep the interpreter from the work loop."""


class Service:
    def __init__(self, options: Options) -> None:
        memory.share_one_heap()
        self._options, self._started = options, time.monotonic()
        self._loop, self._clock, self._notifier = Loop(), Clock(options.data_clock), Notifier()
        self._complaints = Complaints()
        self._stop = self._reload = False
        for number in (signal.SIGTERM, signal.SIGINT):
            self._loop.on_signal(number, lambda: setattr(self, "_stop", True))
        if hasattr(signal, "SIGHUP"):
            self._loop.on_signal(signal.SIGHUP, lambda: setattr(self, "_reload", True))
        self._gateway = Gateway(options, self._loop, self._clock, self._started)

    def run(self) -> None:
        sys.setswitchinterval(SWITCH_S)
        self._gateway.start()
        self._ready()
        while not self._stop:
            wait_s = 1.0
            try:
                if (self._reload or self._gateway.updating.ordered) and self._is_between_orders():
                    if self._gateway.updating.ordered:
                        self._obey_order()
                    else:
                        self._reload_gateway()
                monotonic = time.monotonic()
                wait_s = self._gateway.tick(monotonic)
                # Last, so that a loop which fails on every turn is restarted by the watchdog.
                if self._gateway.link.alive:
                    wait_s = min(wait_s, self._notifier.feed(monotonic))
            except Exception:
                self._survive()
            try:
                self._loop.wait(wait_s)
            except Exception:
                self._survive()
        self._notifier.say("STOPPING=1")
        self._gateway.stop("the gateway stopped")

    def _is_between_orders(self) -> bool:
        """A successor reads the deployment record, so nothing may be about to write it."""
        if self._gateway.receiver.busy:
            return False
        self._loop.run_posted()  # It may hand the receiver an order that came in parts.
        return not self._gateway.receiver.busy

    def _obey_order(self) -> None:
        """As leniently as a start would, since the order is on the disk by now."""
        settings = self._gateway.ordered_settings()
        self._take_over(Gateway(self._options, self._loop, self._clock, self._started, settings=settings))
        self._ready()

    def _reload_gateway(self) -> None:
        self._reload = False
        self._notifier.reloading()
        try:
            new = Gateway(self._options, self._loop, self._clock, self._started, reloading=True)
        except InputError as error:
            log.error("not reloaded, and the old settings stay in force: %s", error)
            self._gateway.refuse_reload(str(error))
        else:
            self._take_over(new)
        finally:
            self._ready()

    def _take_over(self, new: Gateway) -> None:
        old, self._gateway = self._gateway, new
        old.stop("the gateway is reloading", new)
        new.start(old)

    def _ready(self) -> None:
        memory.settle()
        text = (
            f"site {self._gateway.site.name} is ready, serving {id_of(self._gateway.loaded.serving) or 'the snapshot'}"
        )
        log.info("%s", text)
        self._notifier.say("READY=1", f"STATUS={text}")

    def _survive(self) -> None:
        self._gateway.engine.refused["internal"] += 1
        self._complaints.warn("internal", "an unexpected error; the gateway carries on", trace=True)
