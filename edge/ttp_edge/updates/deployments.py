"""The deployed bundles and site files in the state directory, and the record of which are in use."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import msgspec
from msgspec.structs import replace

from ttp_edge.core.engine import Models
from ttp_edge.errors import InputError
from ttp_edge.files import read_bytes, write_whole
from ttp_edge.log import log
from ttp_edge.model.bundle import Bundle, fitting_part, read_bundle
from ttp_edge.model.runtime import models_of
from ttp_edge.site.schema import Site
from ttp_edge.updates.site_files import SiteFile, file_id, fingerprint, joined, site_from

FORMAT_VERSION = 1
RECORD, SITES = "deployed.json", "sites"
MOST_TRIES = 3
INSTALLED = "installed"
"""Stands for the bundle of --model, or for no model."""


class Record(msgspec.Struct, frozen=True):
    """`tries` counts loads that were begun and never finished, by bundle.

    `site_file` goes with `serving`, and `previous_site_file` with `previous`; None is the gateway's own. They hold
    while its own has a fingerprint in `local_files`. The first release passes over those three, so the format stands.
    """

    format_version: int = FORMAT_VERSION
    sequence: int = 0
    order: str = ""
    serving: str = INSTALLED
    previous: str | None = None
    shadow: str | None = None
    installed: str | None = None
    tries: dict[str, int] = msgspec.field(default_factory=dict)
    site_file: str | None = None
    previous_site_file: str | None = None
    local_files: tuple[str, ...] = ()


@dataclass(frozen=True)
class Loaded:
    serving: Models
    shadow: Models
    site_file: SiteFile | None = None
    """Set once an order has changed the site file, so that the models are not for the running engine."""


def id_of(models: Models) -> str | None:
    return next((model.id for model in models.values()), None)


def read_record(folder: Path) -> tuple[Record, str]:
    """With why it cannot be used, if so."""
    path = folder / RECORD
    try:
        content = path.read_bytes()
        if (version := msgspec.json.decode(content, type=dict).get("format_version", 0)) > FORMAT_VERSION:
            return Record(), f"{path}: format {version} is newer than this release reads; upgrade ttp-edge"
        return msgspec.json.decode(content, type=Record), ""
    except (FileNotFoundError, NotADirectoryError):
        return Record(), ""
    except (OSError, TypeError, msgspec.MsgspecError):
        # Without the last sequence number, an old order could be played again.
        return Record(), f"{path}: damaged, so updates are refused; remove it on the gateway"


def site_file_in_force(local: Site, path: Path, folder: Path | None) -> SiteFile:
    """The deployed one, unless the local one has been edited since."""
    own = SiteFile(local, local, path)
    record = read_record(folder)[0] if folder else Record()
    if not (folder and record.site_file):
        return own
    if fingerprint(local) not in record.local_files:
        return SiteFile(local, local, path, replaced=record.site_file)
    return _kept_site_file(folder, record.site_file, own)


def site_file_path(folder: Path, name: str) -> Path:
    return folder / SITES / f"{name}.toml"


def _kept_site_file(folder: Path, name: str | None, current: SiteFile) -> SiteFile:
    local = current.local
    if name is None:
        return SiteFile(local, local, current.path)
    if file_id(text := read_bytes(path := site_file_path(folder, name))) != name:
        raise InputError(f"{path}: it has changed on the disk; deploy it again")
    return SiteFile(joined(site_from(text, str(path)), local, str(path)), local, current.path, name)


class Deployments:
    """Files are written before the record names them, and each write is whole, so a crash leaves all of the old
    deployment or all of the new."""

    def __init__(self, folder: Path, site: Site, installed: Path | None) -> None:
        self._folder, self._path, self._bundles = folder, folder / RECORD, folder / "bundles"
        self._site = site
        self._installed = installed
        self.passed_over: list[str] = []
        """Why each bundle that the start could not use was left."""
        self.record, self.problem = read_record(folder)

    def load_at_start(self, strict: bool) -> Loaded:
        """The best that loads: the deployed bundle, the one before it, the installed one, the routes of any of them
        that still fit, or nothing. `strict` raises instead of passing one over."""
        record = self.record
        installed = record.installed
        with contextlib.suppress(InputError):  # Its load will say why.
            installed = read_bundle(self._installed).id if self._installed else None
        if record.installed != installed and installed:
            # Someone has put a new bundle on the gateway by hand, which is later news than any deployment.
            previous = record.serving if record.serving != INSTALLED else None
            record = replace(record, serving=INSTALLED, previous=previous, previous_site_file=record.site_file)
        names = list(dict.fromkeys(filter(None, (record.serving, record.previous, INSTALLED))))
        name, loaded = (record.serving, self.load(record.serving)) if strict else self._best_of(names)
        if name != record.serving:
            record = replace(record, serving=name, previous=None)
        shadow = self._tried(record.shadow) if record.shadow else None
        # Not written: if a slip in the site file was the cause, mending it brings the deployed bundle back.
        self.record = replace(
            record, installed=installed, shadow=record.shadow if shadow else None, tries=self.record.tries
        )
        return Loaded(loaded, shadow or {})

    def load(self, name: str, site: Site | None = None) -> Models:
        bundle = self._bundle(name)
        return self.guarded(bundle.id, lambda: models_of(bundle, site or self._site)) if bundle else {}

    def site_file(self, name: str | None, current: SiteFile) -> SiteFile:
        return _kept_site_file(self._folder, name, current)

    def forget_passed_over(self) -> None:
        """Another bundle has been put to work."""
        self.passed_over = []

    def in_use(self) -> list[Path]:
        """The files that a start would try, best first."""
        names = dict.fromkeys(filter(None, (self.record.serving, self.record.previous, INSTALLED)))
        return [path for name in names if (path := self._path_of(name))]

    def guarded(self, name: str, load: Callable[[], Models]) -> Models:
        """A graph can kill the process as it loads, so each try is on the disk before it begins."""
        tries = self.record.tries
        if tries.get(name, 0) >= MOST_TRIES:
            raise InputError(f"bundle {name}: the gateway died {MOST_TRIES} times while loading it; deploy another")
        others = dict([item for item in tries.items() if item[0] != name][-20:])
        self._note(replace(self.record, tries=others | {name: tries.get(name, 0) + 1}))
        try:
            return load()
        finally:
            self._note(replace(self.record, tries=others))

    def put(self, name: str, content: bytes) -> None:
        _write(self._bundles / f"{name}.ttp", content)

    def put_site_file(self, text: bytes) -> None:
        _write(site_file_path(self._folder, file_id(text)), text)

    def commit(self, record: Record) -> None:
        write_whole(self._path, msgspec.json.encode(record))
        self.record = record
        _sweep(self._bundles, record.serving, record.previous, record.shadow)
        _sweep(self._folder / SITES, record.site_file, record.previous_site_file)

    def _path_of(self, name: str) -> Path | None:
        return self._installed if name == INSTALLED else self._bundles / f"{name}.ttp"

    def _bundle(self, name: str) -> Bundle | None:
        bundle = read_bundle(path) if (path := self._path_of(name)) else None
        if bundle and name not in (INSTALLED, bundle.id):
            raise InputError(f"{bundle.name}: it has changed on the disk; deploy it again")
        return bundle

    def _best_of(self, names: list[str]) -> tuple[str, Models]:
        for name in names:
            if models := self._tried(name):
                if self._path_of(INSTALLED) and name != INSTALLED and not self.passed_over:
                    self._tried_reading(INSTALLED)
                return name, models
        for name in names:
            with contextlib.suppress(InputError):
                if (bundle := self._bundle(name)) and (part := fitting_part(bundle, self._site)).routes:
                    return name, self.guarded(bundle.id, partial(models_of, part, self._site))
        return INSTALLED, {}

    def _tried(self, name: str) -> Models | None:
        try:
            return self.load(name)
        except InputError as error:
            self._pass_over(error)
            return None

    def _tried_reading(self, name: str) -> None:
        """A fallback that is damaged should be known before it is needed."""
        try:
            self._bundle(name)
        except InputError as error:
            self._pass_over(error)

    def _pass_over(self, error: InputError) -> None:
        log.warning("%s. The gateway goes on with the best that it has", error)
        self.passed_over.append(str(error))

    def _note(self, record: Record) -> None:
        """Best effort: a read-only disk must not stop a good bundle from loading."""
        if record != self.record and not self.problem:
            with contextlib.suppress(InputError):
                write_whole(self._path, msgspec.json.encode(record))
        self.record = record


def _write(path: Path, content: bytes) -> None:
    with contextlib.suppress(OSError):  # The write then says what is wrong.
        path.parent.mkdir(parents=True, exist_ok=True)
    write_whole(path, content)


def _sweep(folder: Path, *kept: str | None) -> None:
    with contextlib.suppress(OSError):
        for path in folder.iterdir():
            if path.stem not in kept:
                path.unlink()
