"""Each sign's last override, in a file beside the store, so that it and its replay guard outlast the process."""

import contextlib
import threading
from collections.abc import Mapping
from pathlib import Path

import msgspec

from ttp_edge.errors import InputError, first_line
from ttp_edge.files import write_whole
from ttp_edge.log import Complaints

FILE = "overrides.json"
FORMAT_VERSION = 1
PATIENCE_S = 0.05
RETRY_S = 5.0


class Kept(msgspec.Struct, frozen=True):
    """It stays after it expires, because the next must be `sent` later. `key` is the one that it was checked with."""

    id: str
    sent: float
    expires: float
    phases: list[list[str]]
    key: str | None = None


class _Content(msgspec.Struct):
    format_version: int
    signs: dict[str, Kept]


class OverrideFile:
    def __init__(self, folder: Path) -> None:
        self.problem = ""
        self._path = folder / FILE
        self._complaints = Complaints()
        self._changed = threading.Condition()
        self._unwritten: bytes | None = None
        self._writing = False

    def read(self) -> dict[str, Kept]:
        try:
            content = msgspec.json.decode(self._path.read_bytes(), type=_Content)
            if content.format_version > FORMAT_VERSION:
                raise ValueError(f"format {content.format_version} is newer than this release reads")
        except (FileNotFoundError, NotADirectoryError):
            return {}
        except (OSError, ValueError, msgspec.MsgspecError) as error:
            self.problem = f"{self._path}: cannot be read ({first_line(error)}); send any override again, or remove it"
            self._complaints.warn("read", self.problem)
            return {}
        return content.signs

    def save(self, signs: Mapping[str, Kept]) -> None:
        """A sound disk has it before this returns. A slow one gets it from a thread, and holds up nothing."""
        with self._changed:
            self._unwritten = msgspec.json.encode(_Content(FORMAT_VERSION, dict(signs)))
            self._changed.notify_all()
            if not self._writing:
                self._writing = True
                threading.Thread(target=self._run, name="overrides", daemon=True).start()
                self._changed.wait_for(lambda: not self._writing, PATIENCE_S)

    def close(self) -> None:
        """Give the last write a moment, and try no more: a reloaded gateway has the file from here on."""
        with self._changed:
            self._changed.notify_all()
            self._changed.wait_for(lambda: not self._writing, 2.0)
            self._unwritten = None

    def _run(self) -> None:
        written = None
        while True:
            with self._changed:
                content = self._unwritten
                if content is None or content is written:
                    self._writing = False
                    self._changed.notify_all()
                    return
            with contextlib.suppress(OSError):  # The write then says what is wrong.
                self._path.parent.mkdir(parents=True, exist_ok=True)
            try:
                write_whole(self._path, content)
                written, self.problem = content, ""
            except (InputError, OSError) as error:
                self.problem = f"{error}. An override will not survive a restart"
                self._complaints.warn("write", self.problem)
                with self._changed:
                    self._changed.wait(RETRY_S)
