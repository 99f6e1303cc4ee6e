"""The latest that each gateway has said. It has no I/O and no clock; one thread writes, and others read a copy."""

import math
import threading
from array import array
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Generic, NamedTuple, TypeVar

import msgspec

from ttp_edge.errors import first_line
from ttp_edge.log import Complaints
from ttp_edge.mqtt.payloads import LARGEST_PAYLOAD
from ttp_edge.mqtt.topics import EVERY_SITE, Topics
from ttp_export.centre.collector import MOST_SITES
from ttp_export.centre.reports import Forecast, Report, SignMessage, SignReport

T = TypeVar("T")
MOST_PER_SITE = 256
"""Of signs, and of routes: a gateway may publish on any number of topics, and each would take memory."""
TRAIL_STEP_S, TRAIL_POINTS, POINT = 300, 288, 4
_EVERY = Topics(EVERY_SITE)
SUBSCRIPTIONS = [_EVERY.status, _EVERY.sign_state("+"), _EVERY.sign("+"), _EVERY.prediction("+")]


class Heard(NamedTuple, Generic[T]):
    """`at` is by the centre's clock."""

    said: T
    at: float


@dataclass(frozen=True, slots=True)
class Gateway:
    """`report` is its last full status, which a last will or an unreadable one leaves in place."""

    name: str
    state: str = ""
    """Empty until a status has come."""
    report: Report = field(default_factory=lambda: Report(""))
    heard: float = 0.0
    retained: bool = False
    unreadable: str = ""
    signs: dict[str, SignReport] = field(default_factory=dict)
    messages: dict[str, Heard[SignMessage]] = field(default_factory=dict)
    forecasts: dict[str, Heard[Forecast]] = field(default_factory=dict)


class Fleet:
    def __init__(self) -> None:
        self.broker = "not yet connected"
        """`ok`, or what is wrong."""
        self.counts = Counter[str](messages=0, unreadable=0, intervals=0)
        self._gateways: dict[str, Gateway] = {}
        self._trails: dict[str, dict[str, array[float]]] = {}
        self._lock = threading.Lock()
        self._complaints = Complaints()

    def gateways(self) -> list[Gateway]:
        with self._lock:
            return [gateway for gateway in self._gateways.values() if gateway.state]

    def gateway(self, name: str) -> Gateway | None:
        gateway = self._gateways.get(name)
        return gateway if gateway and gateway.state else None

    def trail(self, name: str, route: str) -> list[list[float]]:
        """A day of predictions at the first horizon: when the trip starts, its seconds, and their range."""
        flat = self._trails.get(name, {}).get(route, array("d")).tolist()
        return [flat[start : start + POINT] for start in range(0, len(flat), POINT)]

    def receive(self, topic: str, payload: bytes, retained: bool, now: float) -> None:
        _, name, kind, part = [*topic.split("/", 3), "", "", ""][:4]
        if not name or (kind, bool(part)) not in _KINDS:
            return
        self.counts["messages"] += 1
        if not payload:
            if kind == "status":  # Clearing it is how a gateway is retired.
                with self._lock:
                    self._gateways.pop(name, None)
                    self._trails.pop(name, None)
            return
        if name not in self._gateways and len(self._gateways) >= MOST_SITES:
            self._complaints.warn("sites", f"{name}: not shown, since there are {MOST_SITES} sites already")
            return
        gateway = self._gateways.get(name) or Gateway(name)
        try:
            gateway = self._after(gateway, kind, part, payload, retained, now)
        except (ValueError, msgspec.MsgspecError, RecursionError) as error:
            self.counts["unreadable"] += 1
            self._complaints.warn("unreadable", f"{topic}: cannot be read ({first_line(error)})")
            if kind != "status":
                return
            gateway = replace(gateway, state="unreadable", unreadable=first_line(error))
        with self._lock:
            self._gateways[name] = gateway

    def _after(self, old: Gateway, kind: str, part: str, payload: bytes, retained: bool, now: float) -> Gateway:
        if len(payload) > (LARGEST_PAYLOAD if kind == "status" else LARGEST_PAYLOAD // 64):
            raise ValueError(f"{len(payload)} bytes is too long")
        if kind == "status":
            report = msgspec.json.decode(payload, type=Report)
            if report.time is None:
                if report.state in ("online", ""):
                    raise ValueError("it has no time")
                return replace(old, state=report.state)
            state = report.state or "in no state"
            return replace(old, state=state, report=report, heard=now, retained=retained, signs=report.signs)
        if kind == "sign-states":
            if retained and old.report.time:  # The broker also keeps the states of signs that are long gone.
                return old
            return replace(old, signs=_with(old.signs, part, msgspec.json.decode(payload, type=SignReport)))
        if retained:  # No gateway retains these, and there is no telling how long ago this one came.
            return old
        if kind == "signs":
            message = msgspec.json.decode(payload, type=SignMessage)
            return replace(old, messages=_with(old.messages, part, Heard(message, now)))
        forecast = msgspec.json.decode(payload, type=Forecast)
        new = replace(old, forecasts=_with(old.forecasts, part, Heard(forecast, now)))
        trails = self._trails.get(old.name, {})
        if part not in trails:
            trails = self._trails[old.name] = _with(trails, part, array("d"))
        _extend(trails[part], forecast)
        return new


_KINDS = {("status", False), ("sign-states", True), ("signs", True), ("predictions", True)}


def _with(known: dict[str, T], name: str, value: T) -> dict[str, T]:
    """A copy, since a reader may hold the old one. The oldest name makes way."""
    others = known if name in known or len(known) < MOST_PER_SITE else dict(list(known.items())[1:])
    return {**others, name: value}


def _extend(trail: "array[float]", forecast: Forecast) -> None:
    if not forecast.horizons:
        return
    first = forecast.horizons[0]
    leaving = forecast.time.timestamp() + 60 * first.horizon_min
    while trail and trail[-POINT] > leaving:  # Its clock went back.
        del trail[-POINT:]
    if not trail or trail[-POINT] // TRAIL_STEP_S != leaving // TRAIL_STEP_S:
        trail.extend(array("d", [leaving, first.seconds, first.low_s or math.nan, first.high_s or math.nan]))
        del trail[: -POINT * TRAIL_POINTS]
