"""What one run leaves for the next. What serves and what is on trial, the gateways know themselves."""

import hashlib
import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path

import filelock
import msgspec

from ttp_edge.errors import InputError
from ttp_edge.files import read_bytes, write_whole

FORMAT_VERSION = 1


class Record(msgspec.Struct, frozen=True, kw_only=True):
    """A site's latest training."""

    format_version: int = FORMAT_VERSION
    last_day: date | None = None
    attempts: int = 0
    """Trainings since one was last promoted."""
    unfinished: int = 0
    """Trainings begun since, which never ended."""
    candidate: str | None = None
    rival: str | None = None
    """The model that was serving, which the candidate may replace."""
    outcome: str = ""
    unsent: bool = False
    sending_s: float = 0.0
    """When an order for the unsent candidate was begun, by our clock."""


class Ledger:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    @contextmanager
    def locked(self) -> Iterator[bool]:
        """False if another run has the lock. The system frees it however a run ends."""
        lock = filelock.FileLock(self._folder / "lock", blocking=False)
        try:
            self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            lock.acquire()
        except filelock.Timeout:
            pass
        except OSError as error:
            raise InputError(f"{self._folder}: cannot be written: {error.strerror}; give another --work") from None
        try:
            yield lock.is_locked
        finally:
            lock.release()

    def record(self, site: str) -> Record:
        """A lost or damaged one costs a training, and no more."""
        if not (path := self._path(site, "json")).exists():
            return Record()
        try:
            record = msgspec.json.decode(read_bytes(path), type=Record)
        except msgspec.MsgspecError:
            return Record()
        if record.format_version > FORMAT_VERSION:
            raise InputError(f"{path}: its format is newer than this release reads; upgrade ttp-edge")
        return record

    def note(self, site: str, **changes: object) -> None:
        record = msgspec.structs.replace(self.record(site), **changes)
        write_whole(self._path(site, "json"), msgspec.json.encode(record))

    def keep(self, site: str, bundle: bytes) -> None:
        write_whole(self._path(site, "ttp"), bundle)

    def candidate(self, site: str) -> bytes | None:
        """None unless the file is the one that the record names."""
        bundle = read_bytes(path) if (path := self._path(site, "ttp")).exists() else b""
        return bundle if hashlib.sha256(bundle).hexdigest()[:12] == self.record(site).candidate else None

    def _path(self, site: str, ending: str) -> Path:
        # A name comes from a gateway, and two may differ only in what a file's name cannot hold.
        plain = re.sub(r"[^A-Za-z0-9-]", "_", site)[:40]
        return self._folder / f"{plain}-{hashlib.sha256(site.encode()).hexdigest()[:12]}.{ending}"
