"""What the broker holds of a gateway: its status, and any order that it has yet to answer."""

import re
import time
from dataclasses import dataclass
from datetime import datetime

import msgspec

from ttp_edge.cli.status import STALE_S
from ttp_edge.core.scoring.scores import ScoreRow
from ttp_edge.errors import InputError, first_line
from ttp_edge.monitoring.status import TrialStatus
from ttp_edge.mqtt.broker import Broker, connected
from ttp_edge.mqtt.topics import EVERY_SITE, Topics, site_of
from ttp_edge.updates.limits import order_id
from ttp_edge.updates.posting import retained
from ttp_edge.updates.sender import Answer


class Origin(msgspec.Struct, frozen=True):
    by: str = ""
    last_day: str = ""

    @property
    def command(self) -> str:
        return self.by.rpartition(" ")[2]


class RouteReport(msgspec.Struct, frozen=True, kw_only=True):
    time: datetime | None = None
    fallen_back: bool = False
    scores: dict[str, list[ScoreRow]] = {}
    made: dict[str, Origin] = {}
    trial: TrialStatus | None = None


class Report(msgspec.Struct, frozen=True, kw_only=True):
    """The part of a status that we use. A last will has only `state`, and an old release no `public_key`."""

    state: str
    time: datetime | None = None
    model: str | None = None
    shadow: str | None = None
    public_key: str | msgspec.UnsetType | None = msgspec.UNSET
    routes: dict[str, RouteReport] = {}

    @property
    def data_time(self) -> datetime | None:
        """That of its latest prediction, which is the present as the readings have it."""
        return max([route.time for route in self.routes.values() if route.time], default=None)

    def origins(self, role: str) -> list[Origin]:
        return [route.made[role] for route in self.routes.values() if role in route.made]


@dataclass(frozen=True)
class Gateway:
    report: Report
    ordered_s: float | None = None
    """When the order that waits for it was sent, by the sender's clock."""


def names_on(broker: Broker) -> set[str]:
    with connected(broker) as client:
        return set(map(site_of, retained(client, broker, Topics(EVERY_SITE).status)))


def look_at(broker: Broker, site: str) -> Gateway:
    topics = Topics(site)
    with connected(broker) as client:
        # In this order, since a gateway sends its new status, then its answer, and then clears the order.
        order, offer, answer, status = (
            retained(client, broker, topic).get(topic, b"")
            for topic in (topics.order, topics.offer, topics.answer, topics.status)
        )
    try:
        report = msgspec.json.decode(status, type=Report) if status else Report(state="not on the broker")
    except msgspec.MsgspecError as error:
        raise InputError(f"its status cannot be read ({first_line(error)}); is it newer than the centre?") from None
    # Behind a broken bridge, the last will never reaches the centre.
    if report.state == "online" and (not report.time or time.time() - report.time.timestamp() > STALE_S):
        report = Report(state="silent, or its clock is wrong")
    return Gateway(report, _ordered_s(offer or order, answer))


def _ordered_s(command: bytes, answer: bytes) -> float | None:
    try:
        answered = msgspec.json.decode(answer, type=Answer).order
    except msgspec.MsgspecError:
        answered = ""
    # An offer holds the hash of its order, whose start is the id that gets the answer.
    if not command or (answered and (answered == order_id(command) or answered.encode() in command[:1000])):
        return None
    sequence = re.search(rb'"sequence":(\d{1,20})', command[:1000])
    return int(sequence[1]) / 1e6 if sequence else 0.0
