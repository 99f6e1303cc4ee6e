"""The deployed bundles in the state directory, and the record of which is in use."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import msgspec
from msgspec.structs import replace

from ttp_edge.core.engine import Models
from ttp_edge.errors import InputError
from ttp_edge.files import write_whole
from ttp_edge.log import log
from ttp_edge.model.bundle import Bundle, fitting_part, read_bundle
from ttp_edge.model.runtime import models_of
from ttp_edge.site.schema import Site

FORMAT_VERSION = 1
MOST_TRIES = 3
INSTALLED = "installed"
"""Stands for the bundle of --model, or for no model."""


class Record(msgspec.Struct, frozen=True):
    """`tries` counts loads that were begun and never finished, by bundle."""

    format_version: int = FORMAT_VERSION
    sequence: int = 0
    order: str = ""
    serving: str = INSTALLED
    previous: str | None = None
    shadow: str | None = None
    installed: str | None = None
    tries: dict[str, int] = msgspec.field(default_factory=dict)


@dataclass(frozen=True)
class Loaded:
    serving: Models
    shadow: Models


def id_of(models: Models) -> str | None:
    return next((model.id for model in models.values()), None)


class Deployments:
    """A bundle's file is written before the record names it, and each write is whole, so a crash loses no model."""

    def __init__(self, folder: Path, site: Site, installed: Path | None) -> None:
        self._path, self._bundles = folder / "deployed.json", folder / "bundles"
        self._site = site
        self._installed = installed
        self.problem = ""
        self.passed_over: list[str] = []
        """Why each bundle that the start could not use was left."""
        self.record = Record()
        try:
            content = self._path.read_bytes()
            if (version := msgspec.json.decode(content, type=dict).get("format_version", 0)) > FORMAT_VERSION:
                self.problem = f"{self._path}: format {version} is newer than this release reads; upgrade ttp-edge"
            else:
                self.record = msgspec.json.decode(content, type=Record)
        except (FileNotFoundError, NotADirectoryError):
            pass
        except (OSError, TypeError, msgspec.MsgspecError):
            # Without the last sequence number, an old order could be played again.
            self.problem = f"{self._path}: damaged, so updates are refused; remove it on the gateway"

    def load_at_start(self, strict: bool) -> Loaded:
        """The best that loads: the deployed bundle, the one before it, the installed one, the routes of any of them
        that still fit, or nothing. `strict` raises instead of passing one over."""
        record = self.record
        installed = record.installed
        with contextlib.suppress(InputError):  # Its load will say why.
            installed = read_bundle(self._installed).id if self._installed else None
        if record.installed != installed and installed:
            # Someone has put a new bundle on the gateway by hand, which is later news than any deployment.
            record = replace(
                record, serving=INSTALLED, previous=record.serving if record.serving != INSTALLED else None
            )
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

    def load(self, name: str) -> Models:
        bundle = self._bundle(name)
        return self.guarded(bundle.id, lambda: models_of(bundle, self._site)) if bundle else {}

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
        with contextlib.suppress(OSError):  # The write then says what is wrong.
            self._bundles.mkdir(parents=True, exist_ok=True)
        write_whole(self._bundles / f"{name}.ttp", content)

    def commit(self, record: Record) -> None:
        write_whole(self._path, msgspec.json.encode(record))
        self.record = record
        with contextlib.suppress(OSError):
            for path in self._bundles.iterdir():
                if path.stem not in (record.serving, record.previous, record.shadow):
                    path.unlink()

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
