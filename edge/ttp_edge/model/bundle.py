"""The `.ttp` file: a zip of a JSON manifest, one graph per route, and each graph's check rows."""

import contextlib
import hashlib
import io
import re
import zipfile
import zlib
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import Any

import msgspec
import numpy as np

from ttp_edge.core.predicting.calendar import CALENDAR
from ttp_edge.core.predicting.long_past import LONGEST_DAYS, NOW, reach_s, unshifted
from ttp_edge.core.sensing.window import LONGEST_VIEW, columns_of
from ttp_edge.errors import InputError, first_line
from ttp_edge.files import read_bytes
from ttp_edge.site.legs import Floats, legs_of
from ttp_edge.site.schema import Route, Site

FORMAT_VERSION = 2
"""2 added channels of the long past. A bundle with none is written as 1, so that older gateways load it."""
MANIFEST = "manifest.json"
LARGEST_UNPACKED = 256 * 2**20
MOST_MEMBERS = 1000

# ONNX names an external file under the key "location". The byte before a protobuf string ends its length:
# 8, or 0 if the length was padded. Our graphs hold no such string, so no parser is needed to rule one out.
_EXTERNAL_DATA = re.compile(rb"[\x00\x08]location")


class RouteEntry(msgspec.Struct, frozen=True, kw_only=True):
    """What a graph expects. `made` is for people and reports; the gateway only passes some of it on."""

    id: str
    via: tuple[str, ...]
    lengths: tuple[float, ...]
    channels: tuple[tuple[str, str], ...]
    lags: dict[str, int]
    window: int
    horizons_min: tuple[int, ...]
    made: dict[str, Any]
    longest_s: float | None = None
    """The longest snapshot in the history that it was made with."""
    learned_until: int | None = None
    """The time of the last prediction that it was fitted to."""
    correct: bool = False
    """Whether a gateway should correct it by finished trips. A user's own model gives its own numbers."""


class Manifest(msgspec.Struct, frozen=True, kw_only=True):
    format_version: int
    site: str
    timezone: str
    units: str
    interval_s: int
    routes: tuple[RouteEntry, ...]


@dataclass(frozen=True)
class RouteGraph:
    """`checks` holds a row per case: the window, the calendar, then the result that the workstation got."""

    entry: RouteEntry
    graph: bytes
    checks: Floats


@dataclass(frozen=True)
class Bundle:
    name: str
    id: str
    manifest: Manifest
    routes: dict[str, RouteGraph]


def pack(site: Site, routes: list[RouteGraph]) -> bytes:
    manifest = Manifest(
        format_version=2 if any(reach_s(route.entry.channels, site.interval_s) for route in routes) else 1,
        site=site.name,
        timezone=site.timezone,
        units=site.units,
        interval_s=site.interval_s,
        routes=tuple(route.entry for route in routes),
    )
    members = {MANIFEST: msgspec.json.format(msgspec.json.encode(manifest))}
    for number, route in enumerate(routes):
        members[f"graphs/{number}.onnx"] = route.graph
        members[f"checks/{number}.f64"] = route.checks.astype("<f8").tobytes()
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():
            # ZipInfo's fixed date makes the same training give the same bytes.
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def read_bundle(path: Path | str) -> Bundle:
    return unpack(read_bytes(Path(path)), str(path))


def unpack(content: bytes, name: str) -> Bundle:
    """Nothing is written to disk: members are read by name into memory."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            _check_members(archive, name)
            manifest = _manifest(_member(archive, MANIFEST), name)
            routes = {e.id: _route(archive, number, e, name) for number, e in enumerate(manifest.routes)}
    except (
        zipfile.BadZipFile,
        zlib.error,
        KeyError,
        EOFError,
        ValueError,
        RuntimeError,
        msgspec.MsgspecError,
    ) as error:
        raise InputError(
            f"{name}: not a whole .ttp bundle ({first_line(error)}); copy it again, or make one with train or export"
        ) from None
    return Bundle(name, hashlib.sha256(content).hexdigest()[:12], manifest, routes)


def _check_members(archive: zipfile.ZipFile, name: str) -> None:
    members = archive.infolist()
    if len(members) > MOST_MEMBERS or sum(member.file_size for member in members) > LARGEST_UNPACKED:
        raise InputError(
            f"{name}: unpacks to over {LARGEST_UNPACKED >> 20} MB or {MOST_MEMBERS} files; use a smaller model"
        )
    for member in members:
        path = PurePosixPath(member.filename.replace("\\", "/"))
        if path.is_absolute() or ".." in path.parts:
            raise InputError(f"{name}: the member {member.filename!r} points outside the bundle; make it again")
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{name}: the member {member.filename!r} is not packed with deflate; make it again")


def _manifest(content: bytes, name: str) -> Manifest:
    version = msgspec.json.decode(content, type=dict[str, Any]).get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{name}: bundle format {version} is newer than this release reads ({FORMAT_VERSION}); upgrade ttp-edge"
        )
    return msgspec.json.decode(content, type=Manifest)


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    # An unbounded read inflates the whole stream before it looks at the size that was declared.
    with archive.open(name) as member:
        return member.read(archive.getinfo(name).file_size)


def _route(archive: zipfile.ZipFile, number: int, entry: RouteEntry, name: str) -> RouteGraph:
    graph = _member(archive, f"graphs/{number}.onnx")
    if _EXTERNAL_DATA.search(graph):
        raise InputError(f"{name}: the graph of route {entry.id!r} points at an external file; export it as one file")
    if not 1 <= entry.window <= LONGEST_VIEW:
        raise InputError(
            f"{name}: route {entry.id!r} has a window of {entry.window}; use 1 to {LONGEST_VIEW} intervals"
        )
    width = entry.window * len(entry.channels) + len(CALENDAR) + 3 * len(entry.horizons_min)
    checks = np.frombuffer(_member(archive, f"checks/{number}.f64"), "<f8").reshape(-1, width)
    if not len(checks):
        raise InputError(f"{name}: route {entry.id!r} has no check rows; make the bundle again")
    return RouteGraph(entry, graph, checks)


def check_fit(bundle: Bundle, site: Site) -> None:
    """A model is only right for the road, the units and the interval that it learned."""

    def refuse(problem: str) -> InputError:
        return InputError(
            f"{bundle.name}: does not fit site {site.name!r}: {problem}; train or export it for this site file"
        )

    for key in ("units", "interval_s", "timezone"):
        if getattr(bundle.manifest, key) != getattr(site, key):
            raise refuse(f"it was made with {key} = {getattr(bundle.manifest, key)}, not {getattr(site, key)}")
    routes, sources, columns = {route.id: route for route in site.routes}, site.sources, columns_of(site)
    for entry in bundle.manifest.routes:
        if (route := routes.get(entry.id)) is None:
            raise refuse(f"it has a route {entry.id!r}, and the site has not")
        lengths = legs_of(site, route).lengths
        if (
            route.via != entry.via
            or len(lengths) != len(entry.lengths)
            or not np.allclose(lengths, entry.lengths, rtol=0.01)
        ):
            raise refuse(
                f"route {entry.id!r} had other sources, positions or lengths: {_difference(entry, site, route)}"
            )
        for (source, quantity), shift in map(unshifted, entry.channels):
            if shift != NOW and not shift.is_held(site.interval_s):
                raise refuse(f"route {entry.id!r} reads {source!r} outside the last {LONGEST_DAYS} days")
            if (source, quantity) not in columns or source not in route.via + route.inputs:
                raise refuse(f"route {entry.id!r} lacks {quantity} of {source!r} in its via or inputs")
            if site.lag(sources[source]) != entry.lags.get(source, 0):
                raise refuse(f"{source!r} had another delay_s")
        if not set(entry.horizons_min) & set(site.horizons_min):
            raise refuse(f"it predicts horizons {list(entry.horizons_min)}, and horizons_min has none of them")


def fitting_part(bundle: Bundle, site: Site) -> Bundle:
    """The bundle without the routes that no longer fit."""

    def with_only(entries: list[RouteEntry]) -> Bundle:
        manifest = msgspec.structs.replace(bundle.manifest, routes=tuple(entries))
        return replace(bundle, manifest=manifest, routes={entry.id: bundle.routes[entry.id] for entry in entries})

    fitting = []
    for entry in bundle.manifest.routes:
        with contextlib.suppress(InputError):
            check_fit(with_only([entry]), site)
            fitting.append(entry)
    return with_only(fitting)


def _difference(entry: RouteEntry, site: Site, route: Route) -> str:
    changes = [f"{name!r} is new" for name in route.via if name not in entry.via]
    changes += [f"{name!r} is gone" for name in entry.via if name not in route.via]
    if route.via == entry.via:
        unit = "km" if site.units == "metric" else "mi"
        legs = zip(route.via, entry.lengths, legs_of(site, route).lengths.tolist(), strict=False)
        changes = [
            f"the leg of {name!r} was {was:.4g} {unit} and is {now:.4g}"
            for name, was, now in legs
            if not np.isclose(now, was, rtol=0.01)
        ]
    return ", ".join(changes[:6]) + (", and more" if len(changes) > 6 else "") or "their order has changed"
