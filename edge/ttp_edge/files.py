"""Reading small files, and writing files that appear whole or not at all."""

import codecs
import contextlib
import os
import re
from pathlib import Path

from ttp_edge.errors import InputError

LARGEST_RATIO = 300
ALWAYS_ALLOWED = 32 * 2**20
LARGEST_UNPACKED = 32 * 2**30
SECRETS = "secrets"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a file's first bytes prove, if any."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if len(head) >= 4 and head[0] and head[2] and not head[1] and not head[3]:
        return "utf-16-le"
    if len(head) >= 4 and head[1] and head[3] and not head[0] and not head[2]:
        return "utf-16-be"
    return None


def likely_encoding(raw: bytes) -> str:
    """For text with no mark: UTF-8, else Big5 if that gives Chinese words, else Windows-1252."""
    for encoding, proof in (("utf-8", ""), ("cp950", "[\u4e00-\u9fff]{2}")):
        with contextlib.suppress(UnicodeDecodeError):
            if re.search(proof, raw.decode(encoding)):
                return encoding
    return "cp1252"


def unpacking_allowance(size: int) -> int:
    """The most that a file of this size may unpack to."""
    return min(max(LARGEST_RATIO * size, ALWAYS_ALLOWED), LARGEST_UNPACKED)


def unpacks_too_far(name: str, allowance: int) -> InputError:
    return InputError(
        f"{name}: unpacks to over {allowance >> 20} MB, past the limit of {LARGEST_RATIO} times its size "
        f"or {LARGEST_UNPACKED >> 30} GB; if it is real data, unpack it first"
    )


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        remedy = "run this with sudo, or as its owner" if isinstance(error, PermissionError) else "check the path"
        raise InputError(f"{path}: cannot be read: {error.strerror}; {remedy}") from None


def write_whole(path: Path, content: bytes, mode: int = 0o666) -> None:
    """Replace `path` in one step that also survives a power cut."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        with os.fdopen(
            os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC | getattr(os, "O_BINARY", 0), mode), "wb"
        ) as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
        if os.name == "posix":
            folder = os.open(path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}; check the folder and its free space") from None
    finally:
        if draft.exists():
            draft.unlink()


def check_writable(path: Path) -> None:
    """Fail before long work rather than after it."""
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"{path}: cannot be written; name a file in a folder that exists")


def spreadsheet_text(text: str) -> str:
    """Text for a CSV cell, with the apostrophe that stops a spreadsheet from running it as a formula."""
    return "'" + text if text.lstrip("'").startswith(("=", "+", "-", "@", "\t", "\r")) else text


def plain_text(cell: str) -> str:
    """The inverse of `spreadsheet_text`."""
    return cell[1:] if cell.startswith("'") and spreadsheet_text(cell[1:]) == cell else cell


def site_path(name: str, folder: Path) -> Path:
    """A file that the site file names: a systemd credential, or relative to `folder`, or in `secrets/` there."""
    if (credentials := os.environ.get("CREDENTIALS_DIRECTORY")) and Path(name).name == name:
        # LoadCredential= of a folder puts the credential's id before each file's name.
        for candidate in (Path(credentials, name), Path(credentials, f"secrets_{name}")):
            if candidate.exists():
                return candidate
    if Path(name).name == name and not (folder / name).exists() and (folder / SECRETS).is_dir():
        if credentials and not os.access(folder / SECRETS, os.X_OK):
            raise InputError(f"{folder / SECRETS / name}: was not there when the service started; add it, and restart")
        return folder / SECRETS / name
    return folder / name


def read_secret(path: Path) -> str:
    raw = read_bytes(path)
    secret = raw.decode(marked_encoding(raw) or "utf-8", errors="replace").strip("\r\n")
    if not secret:
        raise InputError(f"{path}: empty; put the secret on its first line")
    return secret
