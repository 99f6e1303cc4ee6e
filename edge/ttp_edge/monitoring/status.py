"""A gateway's status. The topic, the page, the metrics and `ttp-edge status` render it; docs/monitoring.md is its
reference. Its parts are typed dictionaries, because a reader must pass on the fields of a later release."""

from typing import Literal, NotRequired, TypedDict

from ttp_edge.core.predicting.prediction import Basis
from ttp_edge.core.scoring.scores import ScoreRow
from ttp_edge.core.scoring.trial import Errors
from ttp_edge.mqtt.payloads import BlockageFields

Verdict = Literal["ok", "degraded", "failing", "down"]
"""Only a reader says `down`, of a gateway that has stopped or gone quiet."""


class TrialStatus(TypedDict):
    """By the date in UTC, and by the horizon's minutes."""

    days: dict[str, Errors]
    horizons: dict[str, Errors]


class RouteStatus(TypedDict):
    time: str | None
    basis: Basis
    reason: str
    coverage: float
    seconds: float | None
    fallen_back: bool
    blockage: BlockageFields | None
    scores: dict[str, list[ScoreRow]]
    truth: NotRequired[Literal["measured", "rebuilt"]]
    made: NotRequired[dict[str, dict[str, str]]]
    trial: NotRequired[TrialStatus | None]


class TimingStatus(TypedDict):
    """`remedy` holds the keys to set on the source."""

    kind: Literal["late", "end_stamps", "period"]
    late_s: int
    remedy: dict[str, int | str]


class DetectorStatus(TypedDict):
    state: str
    reason: str
    timing: NotRequired[TimingStatus]
    refused: NotRequired[str]


class OverrideStatus(TypedDict):
    expires: str
    lines: list[str]
    outcome: str


class SignStatus(TypedDict):
    since: str
    state: str
    multi: str | None
    reason: str
    faults: tuple[str, ...]
    override: NotRequired[OverrideStatus]


class SiteFileStatus(TypedDict):
    """`replaced` is the deployed file whose place a local edit has taken."""

    source: Literal["local", "deployed"]
    id: str | None
    replaced: str | None


class Status(TypedDict):
    state: str
    site: str
    time: str
    version: str
    model: str | None
    shadow: str | None
    site_file: NotRequired[SiteFileStatus]
    uptime_s: int
    clock: str
    clock_steps: int
    broker: str
    store: str
    counts: dict[str, int]
    refused: dict[str, int]
    latency_ms: dict[str, float]
    routes: dict[str, RouteStatus]
    detectors: dict[str, DetectorStatus]
    signs: dict[str, SignStatus]
    instance: NotRequired[str]
    public_key: NotRequired[str | None]
    notices: NotRequired[list[str]]
    """What is wrong with the gateway itself. Each is among the problems too."""
    verdict: Verdict
    problems: list[str]
