"""The centre's life. One loop reads the broker and writes the archive; the web server's threads only read."""

import logging
import signal
import socket
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import filelock
from waitress.server import create_server

from ttp_edge.daemon.loop import Loop
from ttp_edge.daemon.notify import Notifier
from ttp_edge.errors import InputError, first_line
from ttp_edge.log import Complaints, log
from ttp_edge.mqtt.broker import Broker
from ttp_edge.mqtt.link import Link
from ttp_edge.mqtt.packets import Received
from ttp_export.centre.archive import Archive
from ttp_export.centre.collector import Collector
from ttp_export.centre.datex2 import Supplier
from ttp_export.centre.fleet import SUBSCRIPTIONS, Fleet
from ttp_export.centre.roads import Roads
from ttp_export.centre.web.app import Sources, make_app

LOCK = "centre.lock"
TICK_S = 0.25
MOST_CONNECTIONS = 500


@dataclass(frozen=True)
class Options:
    broker: Broker
    state: Path
    max_mb: float
    listen: tuple[str, int]
    host_names: Sequence[str]
    supplier: Supplier


def run(options: Options) -> None:
    with (
        _listening(*options.listen) as listener,
        closing(Archive(options.state, True, options.max_mb)) as archive,
        _alone_in(options.state),
    ):
        _Centre(options, archive).run(listener)


def _alone_in(state: Path) -> AbstractContextManager[object]:
    """Two would each ask for every batch, and move the other's cursor. The system frees the lock however one ends."""
    try:
        return filelock.FileLock(state / LOCK, blocking=False).acquire()
    except filelock.Timeout:
        raise InputError(f"{state}: another centre is using it; stop that one, or give another --state") from None
    except OSError as error:
        raise InputError(
            f"{state / LOCK}: cannot be written ({error.strerror}); run this as the centre's user"
        ) from None


def _listening(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise InputError(
            f"--listen: {host}:{port} cannot be used ({first_line(error)}); choose another address"
        ) from None


class _Centre:
    def __init__(self, options: Options, archive: Archive) -> None:
        self._options, self._loop, self._complaints = options, Loop(), Complaints()
        self._fleet, self._roads = Fleet(), Roads(archive)
        self._collector = Collector(archive, self._publish, on_road=self._roads.outdate)
        topics = [(topic, 0) for topic in dict.fromkeys([*SUBSCRIPTIONS, *self._collector.subscriptions])]
        self._link = Link(self._loop, options.broker, topics, None, self._receive, lambda: None)
        self._stopped = False

    def run(self, listener: socket.socket) -> None:
        for number in (signal.SIGTERM, signal.SIGINT):
            self._loop.on_signal(number, lambda: setattr(self, "_stopped", True))
        web, notifier, due = self._serve(listener), Notifier(), 0.0
        notifier.say("READY=1")
        while not self._stopped:
            wake = time.monotonic() + TICK_S
            with self._surviving():
                if (monotonic := time.monotonic()) >= due:
                    due = monotonic + TICK_S
                    self._tick(monotonic)
                    # Last, so that a loop which fails on every turn is restarted by the watchdog.
                    if self._link.alive and web.is_alive():
                        notifier.feed(monotonic)
                wake = min(due, self._collector.tick(monotonic))
            with self._surviving():
                self._loop.wait(max(0.0, wake - time.monotonic()))
        notifier.say("STOPPING=1")
        self._collector.close()
        self._link.close()

    @contextmanager
    def _surviving(self) -> Iterator[None]:
        try:
            yield
        except Exception:
            self._complaints.warn("internal", "an unexpected error; the centre carries on", trace=True)

    def _serve(self, listener: socket.socket) -> threading.Thread:
        options = self._options
        sources = Sources(self._fleet, self._roads.get, options.state, lambda: self._collector.problem)
        app = make_app(sources, [options.listen[0], socket.gethostname(), *options.host_names], options.supplier)
        logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # It warns whenever a request waits its turn.
        server = create_server(
            app,
            sockets=[listener],
            connection_limit=MOST_CONNECTIONS,
            channel_timeout=30,
            max_request_body_size=4096,
            asyncore_use_poll=True,
        )
        thread = threading.Thread(target=server.run, name="web", daemon=True)
        thread.start()
        host, port = listener.getsockname()[:2]
        log.info("the fleet page is at http://%s:%s/", f"[{host}]" if ":" in host else host, port)
        return thread

    def _tick(self, monotonic: float) -> None:
        self._link.tick(monotonic)
        self._fleet.broker = self._link.problem or "ok"
        self._fleet.counts["intervals"] = self._collector.intervals
        self._roads.refresh(gateway.name for gateway in self._fleet.gateways())

    def _receive(self, message: Received) -> None:
        topic, payload = message.topic, message.payload
        self._fleet.receive(topic, payload, message.retain, time.time())
        self._collector.receive(topic, payload, message.retain)

    def _publish(self, topic: str, payload: bytes) -> None:
        self._link.publish(topic, payload)
