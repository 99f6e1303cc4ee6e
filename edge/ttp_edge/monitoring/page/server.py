"""The page's HTTP server. Each browser has a thread that does its waiting; the work loop only hands over numbers."""

import contextlib
import queue
import socket
import socketserver
import threading
import time
from collections.abc import Callable
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs, urlsplit

from ttp_edge.log import log
from ttp_edge.monitoring.hosts import is_known_host
from ttp_edge.monitoring.metrics import prometheus
from ttp_edge.monitoring.page.view import Watched, view_of
from ttp_edge.mqtt.payloads import encode

MOST_BROWSERS = 32
PATIENCE_S = 5.0
FRESH_S = 0.5
FILES = {
    "/": ("index.html", "text/html"),
    "/page.js": ("page.js", "text/javascript"),
    "/page.css": ("page.css", "text/css"),
}
FOR_PROGRAMS = ("/metrics", "/healthz")
"""A scraper may come through a tunnel under any name, so these answer to all."""
OTHER_HOST = b"the gateway does not go by that name; use its address, or add the name to host_names under [page]\n"

Post = Callable[[Callable[[], None]], None]


class PageServer(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    block_on_close = False
    request_queue_size = MOST_BROWSERS

    def __init__(self, address: tuple[str, int], gateway: Watched, post: Post) -> None:
        self.address_family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        super().__init__(address, _Handler)
        self._host, self._gateway, self._post = address[0], gateway, post
        self._open: dict[Any, None] = {}
        self._views: dict[str, tuple[float, dict[str, Any]]] = {}
        self._lock = threading.Lock()
        self._stopped = False

    def view(self, route: str) -> dict[str, Any]:
        """However many ask, the loop builds each view at most twice a second."""
        route = route if route in self._gateway.engine.predictors else ""
        with self._lock:
            made, view = self._views.get(route, (0.0, {}))
            if time.monotonic() - made > FRESH_S:
                answer: queue.Queue[dict[str, Any]] = queue.Queue()
                self._post(lambda: answer.put(view_of(self._gateway, route)))
                view = answer.get(timeout=PATIENCE_S)
                self._views[route] = time.monotonic(), view
        return view

    def goes_by(self, host: str) -> bool:
        """A site that lists no names may stand behind a proxy, under names that we cannot know."""
        page = self._gateway.engine.site.page
        if not (page and page.host_names):
            return True
        return is_known_host(host, [self._host, socket.gethostname(), *page.host_names])

    def run(self) -> None:
        # Not serve_forever, which wakes twice a second for nothing.
        while not self._stopped:
            self.handle_request()
        self.server_close()

    def stop(self) -> None:
        self._stopped = True
        with contextlib.suppress(OSError):
            self.socket.shutdown(socket.SHUT_RDWR)

    def process_request(self, request: Any, client_address: Any) -> None:
        # The oldest connection makes way, so that stuck browsers cannot lock out a live one.
        for oldest in list(self._open)[: max(0, len(self._open) + 1 - MOST_BROWSERS)]:
            with contextlib.suppress(OSError):
                oldest.shutdown(socket.SHUT_RDWR)
        self._open[request] = None
        super().process_request(request, client_address)

    def close_request(self, request: Any) -> None:
        self._open.pop(request, None)
        super().close_request(request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A browser that goes away is no news."""


class _Handler(BaseHTTPRequestHandler):
    server: PageServer
    timeout = PATIENCE_S

    def do_GET(self) -> None:
        url = urlsplit(self.path)
        try:
            if url.path not in FOR_PROGRAMS and not self.server.goes_by(self.headers.get("Host", "localhost")):
                self._send(421, "text/plain", OTHER_HOST)
            elif url.path in FILES:
                name, kind = FILES[url.path]
                self._send(200, kind, Path(__file__).with_name(name).read_bytes())
            elif url.path == "/view":
                self._send(200, "application/json", encode(self.server.view(parse_qs(url.query).get("route", [""])[0])))
            elif url.path == "/metrics":
                self._send(200, "text/plain; version=0.0.4", prometheus(self.server.view("")["status"]).encode())
            elif url.path == "/healthz":
                status = self.server.view("")["status"]
                self._send(
                    503 if status["verdict"] == "failing" else 200,
                    "text/plain",
                    "\n".join([status["verdict"], *status["problems"], ""]).encode(),
                )
            else:
                self._send(404, "text/plain", b"not found\n")
        except queue.Empty:
            self._send(503, "text/plain", b"failing\nthe work loop does not answer\n")

    do_HEAD = do_GET

    def log_message(self, format: str, *args: Any) -> None:
        """A line for each request would wear the flash."""

    def _send(self, code: int, kind: str, body: bytes) -> None:
        self.send_response(code)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Content-Security-Policy", "default-src 'self'; img-src data:")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)


def serve(address: tuple[str, int | None], gateway: Watched, post: Post) -> PageServer | None:
    """A page that cannot be served is no reason to stop predicting."""
    host, port = address[0], 8080 if address[1] is None else address[1]
    try:
        server = PageServer((host, port), gateway, post)
    except OSError as error:
        log.error("the page cannot be served on %s:%s: %s; choose another address", host, port, error.strerror)
        return None
    threading.Thread(target=server.run, name="page", daemon=True).start()
    log.info("the page is at http://%s:%s/", host, server.server_address[1])
    return server
