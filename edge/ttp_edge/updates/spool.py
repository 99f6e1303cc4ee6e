"""The parts of one offer on the disk, so that neither a restart nor a power cut starts it over."""

import contextlib
import hashlib
from pathlib import Path

from ttp_edge.errors import InputError
from ttp_edge.files import read_bytes, write_whole


class Spool:
    def __init__(self, folder: Path, name: str) -> None:
        self._folder, self._name = folder, name

    def numbers(self) -> set[int]:
        ends = [path.suffix[1:] for path in self._folder.glob(f"{self._name}.*")]
        return {int(end) for end in ends if end.isdecimal()}

    def begin(self) -> None:
        """Make room, by removing what any other offer left."""
        with contextlib.suppress(OSError):  # The first write then says what is wrong.
            self._folder.mkdir(parents=True, exist_ok=True)
            for path in self._folder.iterdir():
                if path.stem != self._name:
                    path.unlink()

    def put(self, number: int, piece: bytes) -> None:
        write_whole(self._path(number), piece)

    def joined(self, count: int, sha256: str) -> bytes:
        content = b"".join(read_bytes(self._path(number)) for number in range(count))
        if hashlib.sha256(content).hexdigest() != sha256:
            raise InputError("a part of the order was damaged on the gateway's disk; send it again")
        return content

    def answer(self) -> bytes | None:
        try:
            return self._path("answer").read_bytes()
        except OSError:
            return None

    def finish(self, answer: bytes) -> None:
        """Keep only the answer, in case the offer comes again."""
        with contextlib.suppress(InputError):
            write_whole(self._path("answer"), answer)
        with contextlib.suppress(OSError):
            for number in self.numbers():
                self._path(number).unlink()

    def _path(self, end: int | str) -> Path:
        return self._folder / f"{self._name}.{end}"
