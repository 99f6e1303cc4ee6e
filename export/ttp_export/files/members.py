"""Folders, gzip and zip, opened as a stream of plain files with a limit on what they unpack to."""

import gzip
import io
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from ttp_edge.errors import InputError
from ttp_edge.files import likely_encoding, marked_encoding, unpacking_allowance, unpacks_too_far

DEEPEST_ARCHIVE = 3
HEAD = 2**16
NOT_DATA = (".toml", ".ttp", ".md", ".pdf", ".log", ".ini", ".db", ".png", ".jpg")


class ForeignError(InputError):
    """A file of a kind that is not read at all, such as a picture or a web page."""


@dataclass
class Member:
    """A file, wherever it lies. `allowance` is the most that it may unpack to."""

    name: str
    open: Callable[[], AbstractContextManager[Any]]
    allowance: int
    stated_encoding: str | None = None

    @cached_property
    def head(self) -> bytes:
        with self.open() as stream:
            return bytes(stream.read(HEAD))

    @cached_property
    def encoding(self) -> str:
        declared = re.match(rb"<\?xml[^>]*encoding=[\"']([\w-]+)", self.head)
        if known := self.stated_encoding or marked_encoding(self.head) or (declared and declared[1].decode()):
            return known
        return likely_encoding(self.first_block_beyond_ascii())

    def first_block_beyond_ascii(self) -> bytes:
        with self.open() as stream:
            while (block := stream.read(2**20) + stream.readline(HEAD)) and block.isascii():
                pass
        return bytes(block)

    @cached_property
    def text_head(self) -> str:
        return self.head.decode(
            self.stated_encoding or marked_encoding(self.head) or "latin-1", errors="replace"
        ).lstrip("\ufeff \t\r\n")

    @contextmanager
    def text(self) -> Iterator[io.TextIOWrapper]:
        with self.open() as stream:
            yield io.TextIOWrapper(stream, self.encoding, errors="replace", newline="")


class _Limited(io.RawIOBase):
    def __init__(self, stream: Any, member: Member) -> None:
        self._stream, self._member, self._count = stream, member, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count: int = self._stream.readinto(buffer)
        self._count += count
        if self._count > self._member.allowance:
            raise too_large(self._member)
        return count


def members_of(path: Path, encoding: str | None = None) -> Iterator[Member]:
    if path.is_dir():
        for inner in sorted(path.iterdir()):
            if _is_data(inner.name) and not (inner.is_symlink() and inner.is_dir()):
                yield from members_of(inner, encoding)
        return
    opener: Callable[[], Any]
    if not path.is_file():  # A pipe can be read only once, and formats are told apart by looking more than once.
        content = path.read_bytes()
        size, opener = len(content), lambda: io.BytesIO(content)
    else:
        size, opener = path.stat().st_size, lambda: path.open("rb")
    yield from _unpacked(Member(str(path), opener, unpacking_allowance(size), encoding), 0)


def _is_data(name: str) -> bool:
    return not re.search(r"(^|/)(\.|~\$|__macosx|readme)", name.lower()) and not name.lower().endswith(("/", *NOT_DATA))


def too_large(member: Member) -> InputError:
    return unpacks_too_far(member.name, member.allowance)


def _unpacked(member: Member, depth: int) -> Iterator[Member]:
    packed = member.head.startswith((b"\x1f\x8b", b"PK"))
    if packed and depth == DEEPEST_ARCHIVE:
        raise InputError(f"{member.name}: archives are nested over {DEEPEST_ARCHIVE} deep; unpack it first")
    if member.head.startswith(b"\x1f\x8b"):

        @contextmanager
        def gunzipped() -> Iterator[Any]:
            with member.open() as stream:
                yield io.BufferedReader(_Limited(gzip.GzipFile(fileobj=stream), member), 2**18)

        yield from _unpacked(Member(member.name, gunzipped, member.allowance, member.stated_encoding), depth + 1)
    elif member.head.startswith(b"PK\x03\x04"):
        with seekable(member) as stream, zipfile.ZipFile(stream) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > member.allowance:
                raise too_large(member)
            if "xl/workbook.xml" in archive.namelist():
                yield member
                return
            for name in filter(_is_data, sorted(archive.namelist())):
                inner = Member(
                    f"{member.name}/{name}", partial(archive.open, name), member.allowance, member.stated_encoding
                )
                yield from _unpacked(inner, depth + 1)
    else:
        yield member


@contextmanager
def seekable(member: Member) -> Iterator[Any]:
    with member.open() as stream:
        yield stream if stream.seekable() else io.BytesIO(stream.read())
