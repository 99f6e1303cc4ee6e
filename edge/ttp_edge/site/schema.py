"""The site file's keys. docs/site-file.md is their reference."""

from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from msgspec import Meta

from ttp_edge.site.feeds import Feed
from ttp_edge.site.hours import HOURS
from ttp_edge.site.names import Alias, OtherNames, aliases_of
from ttp_edge.site.values import Delay, File, Id, Ids, Port, Positive, Seconds, Section, Share, Switch, Text

METRES_PER_MILE = 1609.344
Lanes = Annotated[int, Meta(ge=1, le=16, description="give the number of lanes, from 1 to 16")]
Stamp = Annotated[Literal["start", "end"], Meta(description='write "start" or "end"')]
Priority = Annotated[int, Meta(ge=1, le=254, description="give a number below the operators', such as 2")]


class Station(Section, frozen=True, kw_only=True):
    id: Id
    position: Annotated[float, Meta(gt=-1e6, lt=1e6, description="give the km or mile post, such as 8.03")]
    lanes: Lanes | None = None
    period_s: Seconds | None = None
    delay_s: Delay = 0
    stamp: Stamp = "start"
    vehicle_length: Positive | None = None
    names: OtherNames = ()


class Link(Section, frozen=True, kw_only=True):
    id: Id
    length: Positive
    period_s: Seconds | None = None
    delay_s: Delay = 0
    stamp: Stamp = "start"
    shape: Annotated[
        tuple[tuple[float, float], ...], Meta(description="list [latitude, longitude] pairs in driving order")
    ] = ()
    names: OtherNames = ()


class Context(Section, frozen=True, kw_only=True):
    """A source of anything else that a model may use, such as a weather station."""

    id: Id
    fields: Annotated[tuple[str, ...], Meta(min_length=1, description='name its values, such as ["rain"]')]
    delay_s: Delay = 0
    names: OtherNames = ()


Source = Station | Link | Context


class Route(Section, frozen=True, kw_only=True):
    id: Id
    via: Ids
    label: Text = ""
    inputs: Ids = ()
    truth: Ids = ()


class Sign(Section, frozen=True, kw_only=True):
    id: Id
    routes: Ids
    rows: Annotated[int, Meta(ge=1, le=8, description="give the number of text lines, from 1 to 8")] = 3
    columns: Annotated[int, Meta(ge=1, le=80, description="give the characters in a line, from 1 to 80")] = 16
    layout: Annotated[str, Meta(description='give a template such as "{label}\\n{time}"')] | None = None
    heading: Text = ""
    upper_case: Switch = True
    show_range: Switch = False
    time_text: Text = "{minutes} MIN"
    over_text: Text | None = None
    blocked_text: Text | None = None
    limit_min: Annotated[int, Meta(ge=1, le=999, description="give whole minutes from 1 to 999")] | None = None
    over_limit: Annotated[Literal["over", "blank"], Meta(description='write "over" or "blank"')] = "over"
    hysteresis_s: Annotated[int, Meta(ge=0, le=300, description="give whole seconds from 0 to 300")] = 20
    horizon_min: Annotated[int, Meta(description="give one of horizons_min")] | None = None
    hours: Annotated[str | tuple[str, ...] | None, Meta(description=HOURS)] = None
    rules: Annotated[Literal["mutcd", "free"], Meta(description='write "mutcd" or "free"')] = "mutcd"
    distance_text: Text | None = None
    font: Annotated[int, Meta(ge=1, le=255, description="give the number of one of the sign's fonts")] | None = None
    allow_override: Switch = False
    signed_overrides: Switch | None = None
    override_priority: Priority | None = None
    address: Annotated[str, Meta(min_length=1, description='give "host" or "host:port"')] | None = None
    snmp: Annotated[Literal["v1", "v2c", "v3"], Meta(description='write "v1", "v2c" or "v3"')] = "v1"
    transport: Annotated[Literal["udp", "tcp"], Meta(description='write "udp" or "tcp"')] = "udp"
    snmp_user: Text | None = None
    auth: Annotated[
        Literal["md5", "sha", "sha224", "sha256", "sha384", "sha512"],
        Meta(description='write "sha", "sha224", "sha256", "sha384", "sha512" or "md5"'),
    ] = "sha"
    auth_file: File | None = None
    privacy: Annotated[Literal["aes", "aes192", "aes256"], Meta(description='write "aes", "aes192" or "aes256"')] = (
        "aes"
    )
    privacy_file: File | None = None
    community_file: File | None = None
    community_env: Text | None = None
    priority: Priority = 2
    replace_up_to: Annotated[int, Meta(ge=0, le=254, description="give the priority of the slogans, or 0")] = 0
    yield_min: Annotated[float, Meta(ge=0, le=1440, description="give minutes from 0 to 1440")] = 30.0
    failed_pixels: Annotated[int, Meta(ge=1, description="give a number of pixels, at least 1")] | None = None
    message_row: Annotated[int, Meta(ge=1, le=65534, description="give the first of two free message rows")] = 2
    timeout_s: Annotated[float, Meta(ge=0.05, le=30, description="give seconds from 0.05 to 30")] = 2.0
    poll_s: Annotated[float, Meta(ge=0.1, le=60, description="give seconds from 0.1 to 60")] = 15.0

    @property
    def protocol(self) -> str:
        return "ntcip" if self.address else "mqtt"


class Mqtt(Section, frozen=True, kw_only=True):
    host: Annotated[str, Meta(min_length=1, description="give the broker's name or address in quotes")] = "127.0.0.1"
    port: Port | None = None
    username: Text | None = None
    password_file: File | None = None
    tls: Switch = False
    ca_file: File | None = None
    cert_file: File | None = None
    key_file: File | None = None


class Store(Section, frozen=True, kw_only=True):
    days: Annotated[int, Meta(ge=1, le=3660, description="give whole days from 1 to 3660")] = 120
    max_mb: Annotated[int, Meta(ge=1, le=100_000, description="give whole megabytes, at least 1")] = 100


class Updates(Section, frozen=True, kw_only=True):
    public_key: Annotated[
        str, Meta(pattern=r"\Aed25519:[A-Za-z0-9+/]{43}=\Z", description="paste the key that ttp-edge keygen printed")
    ]


class Page(Section, frozen=True, kw_only=True):
    listen: Annotated[str, Meta(pattern=r"\A.+:\d{1,5}\Z", description='give "host:port"')] = "127.0.0.1:8080"
    host_names: tuple[
        Annotated[str, Meta(pattern=r"\A[\w.-]+\Z", description="give a DNS name, with no scheme or port")], ...
    ] = ()


class Site(Section, frozen=True, kw_only=True):
    name: Id
    timezone: Annotated[str, Meta(description='give an IANA zone such as "America/Los_Angeles"')]
    units: Annotated[Literal["metric", "imperial"], Meta(description='write "metric" or "imperial"')]
    speed_limit: Annotated[float, Meta(ge=5, le=200, description="give the limit in km/h or mph, such as 65")]
    routes: Annotated[tuple[Route, ...], Meta(min_length=1, description="add a [[routes]] section with id and via")]
    holidays: (
        Annotated[
            str,
            Meta(pattern=r"\A[A-Z]{2,3}(-[\w -]+)?\Z", description='give a country code such as "TW" or "US-CA"'),
        ]
        | None
    ) = None
    interval_s: Seconds = 300
    horizons_min: Annotated[
        tuple[Annotated[int, Meta(ge=0, le=180)], ...],
        Meta(min_length=1, max_length=24, description="list whole minutes from 0 to 180, such as [0, 15, 30]"),
    ] = (0,)
    grace_s: Positive | None = None
    refresh: Switch = True
    min_coverage: Share = 0.5
    model_coverage: Share = 0.6
    fall_back: Switch = True
    correct: Switch | None = None
    signed_overrides: Switch = False
    blocked_text: Text | None = None
    stations: Annotated[tuple[Station, ...], Meta(description="write each as a [[stations]] section")] = ()
    links: Annotated[tuple[Link, ...], Meta(description="write each as a [[links]] section")] = ()
    context: Annotated[tuple[Context, ...], Meta(description="write each as a [[context]] section")] = ()
    signs: Annotated[tuple[Sign, ...], Meta(description="write each as a [[signs]] section")] = ()
    feeds: Annotated[tuple[Feed, ...], Meta(description="write each as a [[feeds]] section")] = ()
    mqtt: Annotated[Mqtt, Meta(description="write it as an [mqtt] section")] = Mqtt()
    store: Annotated[Store, Meta(description="write it as a [store] section")] = Store()
    updates: Annotated[Updates, Meta(description="write it as an [updates] section")] | None = None
    page: Annotated[Page, Meta(description="write it as a [page] section")] | None = None

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @property
    def metres_per_unit(self) -> float:
        return 1000.0 if self.units == "metric" else METRES_PER_MILE

    @property
    def sources(self) -> dict[str, Source]:
        every: tuple[Source, ...] = (*self.stations, *self.links, *self.context)
        return {source.id: source for source in every}

    @property
    def aliases(self) -> dict[str, Alias]:
        """By each of the sources' other names. None of those is an id."""
        pairs = (pair for source in self.sources.values() for pair in aliases_of(source.id, source.names))
        return {name: alias for name, alias in pairs if name != alias.source}

    def signs_overrides(self, sign: Sign) -> bool:
        """Whether an override must be signed. A sign's own key wins over the site's."""
        return self.signed_overrides if sign.signed_overrides is None else sign.signed_overrides

    def from_kmh(self, speed_kmh: float) -> float:
        return speed_kmh * 1000.0 / self.metres_per_unit

    def lag(self, source: Source) -> int:
        """How many intervals behind the rest a source is seen."""
        return -(-source.delay_s // self.interval_s)
