"""A sign that subscribes to its MQTT topic. It never answers, so it is taken to show what was published."""

from pathlib import Path

from ttp_edge.signs.protocols import Post, Report, SignDriver
from ttp_edge.signs.state import SignState
from ttp_edge.site.schema import Sign, Site


class Subscriber:
    def __init__(self, report: Report) -> None:
        self._report = report

    def start(self) -> None:
        """There is no connection to make."""

    def show(self, multi: str, valid_s: float, reason: str, override: bool = False) -> None:
        self._report(SignState("showing" if multi else "blank", multi, reason))

    def stop(self) -> None:
        """The last message has been published already."""

    def join(self, deadline: float) -> None:
        """So there is nothing to wait for."""


def open_driver(site: Site, sign: Sign, folder: Path, report: Report, post: Post) -> SignDriver:
    return Subscriber(report)
