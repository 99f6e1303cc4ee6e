"""The JSON on the wire, both ways. docs/mqtt.md is its reference."""

import re
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any, TypedDict
from zoneinfo import ZoneInfo

import msgspec

from ttp_edge.core.predicting.prediction import Prediction
from ttp_edge.core.road.blockage import Blockage, Kind
from ttp_edge.errors import RefusedError
from ttp_edge.readings import Reading, checked, instants, iso
from ttp_edge.signs.message import Message
from ttp_edge.site.schema import Site
from ttp_edge.site.stamps import end_stamped, start_of

LARGEST_PAYLOAD = 2**20
DEEPEST_NESTING = 32
MOST_ITEMS = 100_000
MOST_MALFORMED = 1000

_STRINGS = re.compile(rb'"(?:[^"\\]|\\.)*+"?', re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_SQUARE = bytes.maketrans(b"{}", b"[]")
encode = msgspec.json.Encoder().encode
stamp = lru_cache(maxsize=32)(iso)


class _Sent(msgspec.Struct, gc=False):
    time: float | str
    speed: float | None = None
    volume: float | None = None
    occupancy: float | None = None
    travel_time: float | None = None
    lane: int | str | None = None


_decode_plain = msgspec.json.Decoder(_Sent).decode


def _is_too_deep(payload: bytes) -> bool:
    """Each pass takes off the innermost level, so Python never loops over the brackets themselves."""
    brackets = _STRINGS.sub(b"", payload).translate(_SQUARE, _NOT_BRACKETS)
    for _ in range(DEEPEST_NESTING):
        if b"[]" not in brackets:
            break
        brackets = brackets.replace(b"[]", b"")
    return b"[]" in brackets or brackets.count(b"[") > DEEPEST_NESTING


def decode_json(payload: bytes) -> Any:
    if len(payload) > LARGEST_PAYLOAD:
        raise RefusedError("size", f"{len(payload)} bytes is over the limit of {LARGEST_PAYLOAD}")
    if payload.count(b"[") + payload.count(b"{") > DEEPEST_NESTING and _is_too_deep(payload):
        raise RefusedError("nesting", f"nested deeper than {DEEPEST_NESTING} levels")
    try:
        return msgspec.json.decode(payload.removeprefix(b"\xef\xbb\xbf"))
    except (msgspec.MsgspecError, UnicodeDecodeError) as error:
        raise RefusedError("json", f"not JSON: {error}") from None


def bounded(results: Iterable[Reading | RefusedError]) -> Iterator[Reading | RefusedError]:
    """Gives up on a message that is mostly not readings at all, or has more items than a megabyte of them could."""
    malformed = 0
    for count, result in enumerate(results):
        if count >= MOST_ITEMS or malformed >= MOST_MALFORMED + count - malformed:
            yield RefusedError("size", f"the rest is unread after {count} items, of which {malformed} were malformed")
            return
        malformed += isinstance(result, RefusedError) and result.cause == "fields"
        yield result


def epoch_s(time: float | str, zone: ZoneInfo, now: float) -> float:
    """In the hour that daylight saving repeats, the instant nearer to `now`."""
    if not isinstance(time, str):
        return time
    first, second = instants(time, zone)
    return first if first == second or abs(first - now) <= abs(second - now) else second


class ReadingDecoder:
    """Our own payload: one reading, or a list of them."""

    def __init__(self, site: Site) -> None:
        self._zone = site.zone
        self._end_stamped = end_stamped(site)
        self._fields = {context.id: context.fields for context in site.context}
        self._lanes = {(alias.source, name): alias.lane for name, alias in site.aliases.items() if alias.lane}

    def decode(self, source: str, payload: bytes, now: float) -> list[Reading | RefusedError]:
        """A bad reading in a list costs only itself."""
        return list(self.results(source, payload, now))

    def results(
        self, source: str, payload: bytes, now: float, lane: str | None = None
    ) -> Iterable[Reading | RefusedError]:
        """As `decode`, but a list's items are read only as they are asked for. `lane` is one that the topic names."""
        is_plain = len(payload) < 256 and source not in self._fields and not (self._lanes and b'"source"' in payload)
        if is_plain and payload.count(b"[") + payload.count(b"{") == 1:
            try:
                return [self._reading(source, _decode_plain(payload), None, now, lane)]
            except (msgspec.MsgspecError, UnicodeDecodeError):
                pass  # The general way accepts more, and explains what it cannot.
        return bounded(self._decode_any(source, decode_json(payload), now, lane))

    def _decode_any(self, source: str, document: Any, now: float, lane: str | None) -> Iterator[Reading | RefusedError]:
        for item in document if isinstance(document, list) else [document]:
            try:
                sent = msgspec.convert(item, _Sent, strict=False)
                values = {name: item[name] for name in self._fields.get(source, ()) if item.get(name) is not None}
                context = msgspec.convert(values, dict[str, float], strict=False) if values else None
                # A payload may name one of its topic's lanes, but never another source: the broker's ACL is by topic.
                named = self._lanes.get((source, str(item.get("source")))) if self._lanes else None
                yield self._reading(source, sent, context, now, lane or named)
            except msgspec.ValidationError as error:
                yield RefusedError("fields", f"not a reading: {error}")
            except RefusedError as refusal:
                yield refusal

    def _reading(
        self, source: str, sent: _Sent, context: dict[str, float] | None, now: float, lane: str | None
    ) -> Reading:
        time, lane = epoch_s(sent.time, self._zone, now), lane or ("" if sent.lane is None else str(sent.lane))
        if source in self._end_stamped:
            time = start_of(time, self._end_stamped[source])
        return checked(Reading(time, source, sent.speed, sent.volume, sent.occupancy, sent.travel_time, lane, context))


class Override(msgspec.Struct, forbid_unknown_fields=True, omit_defaults=True):
    """The control centre's message: `lines` for one phase, or `phases` for two. No lines means blank."""

    time: float | str
    expires: float | str
    lines: list[str] | None = None
    phases: list[list[str]] | None = None


def decode_override(payload: bytes) -> Override:
    try:
        override = msgspec.convert(decode_json(payload), Override)
    except msgspec.ValidationError as error:
        raise RefusedError("override", f"not an override: {error}") from None
    if (override.lines is None) == (override.phases is None):
        raise RefusedError("override", "an override needs either lines or phases")
    return override


def reading_payload(reading: Reading) -> bytes:
    fields = {name: getattr(reading, name) for name in _Sent.__struct_fields__} | (reading.context or {})
    return encode({name: value for name, value in fields.items() if value is not None and value != ""})


class BlockageFields(TypedDict):
    kind: Kind
    after: str | None
    before: str | None
    since: str


def blockage_fields(blockage: Blockage | None, zone: ZoneInfo) -> BlockageFields | None:
    if blockage is None:
        return None
    return BlockageFields(
        kind=blockage.kind, after=blockage.after, before=blockage.before, since=stamp(blockage.since, zone)
    )


def prediction_fields(prediction: Prediction, zone: ZoneInfo) -> dict[str, Any]:
    return {
        "time": stamp(prediction.time, zone),
        "expires": stamp(prediction.expires, zone),
        "basis": prediction.basis,
        "coverage": prediction.coverage,
        "model": prediction.model,
        "horizons": prediction.horizons,
        "reason": prediction.reason,
        "blockage": blockage_fields(prediction.blockage, zone),
    }


def message_fields(message: Message, zone: ZoneInfo) -> dict[str, Any]:
    return {
        "time": stamp(int(message.time), zone),
        "expires": stamp(int(message.expires), zone),
        "lines": message.lines,
        "multi": message.multi,
        "phases": message.phases,
        "reason": message.reason,
    }
