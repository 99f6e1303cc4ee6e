"""What the centre reads of a gateway's messages. Any release may have sent them, so nearly every field has a default,
and those that the centre does not use are not looked at."""

from datetime import datetime
from typing import Annotated

from msgspec import Meta, Struct

Moment = Annotated[datetime, Meta(tz=True)]
Number = Annotated[float, Meta(ge=-1e12, le=1e12)]


class Blockage(Struct, gc=False):
    kind: str = "unknown"
    after: str | None = None
    before: str | None = None
    since: Moment | None = None


class Score(Struct, gc=False):
    horizon_min: Number = 0
    trips: Number = 0
    mae_s: Number | None = None
    snapshot_mae_s: Number | None = None
    bias_s: Number | None = None
    inside: Number | None = None


class RouteReport(Struct, gc=False):
    time: Moment | None = None
    basis: str = "none"
    reason: str = ""
    coverage: Number | None = None
    seconds: Number | None = None
    fallen_back: bool = False
    blockage: Blockage | None = None
    scores: dict[str, list[Score]] = {}


class DetectorReport(Struct, gc=False):
    state: str = "ok"
    reason: str = ""


class Override(Struct, gc=False):
    expires: Moment
    lines: list[str] = []
    outcome: str = ""


class SignReport(Struct, gc=False):
    state: str = "unknown"
    since: Moment | None = None
    multi: Annotated[str, Meta(max_length=10_000)] | None = None
    reason: str = ""
    faults: list[str] = []
    override: Override | None = None


class Report(Struct, gc=False):
    """The status. A last will has only `state`."""

    state: str
    time: Moment | None = None
    version: str | None = None
    model: str | None = None
    shadow: str | None = None
    uptime_s: Number | None = None
    clock: str = "wall"
    store: str = ""
    verdict: str = ""
    problems: list[str] = []
    routes: dict[str, RouteReport] = {}
    detectors: dict[str, DetectorReport] = {}
    signs: dict[str, SignReport] = {}


class SignMessage(Struct, gc=False):
    time: Moment
    expires: Moment
    multi: str = ""
    phases: list[list[str]] = []


class Horizon(Struct, gc=False):
    horizon_min: Annotated[int, Meta(ge=0, le=10_000)]
    seconds: Number
    low_s: Number | None = None
    high_s: Number | None = None


class Forecast(Struct, gc=False):
    """A prediction, as it is published."""

    time: Moment
    expires: Moment
    basis: str = "none"
    reason: str = ""
    blockage: Blockage | None = None
    horizons: list[Horizon] = []
