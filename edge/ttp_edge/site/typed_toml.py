"""TOML files read into typed structs, with errors that name the key and the remedy."""

import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec import inspect

from ttp_edge.errors import InputError, suggestion
from ttp_edge.files import likely_encoding, marked_encoding, read_bytes

T = TypeVar("T")
CODE_PAGES = {b"/Taipei": "cp950", b"/Hong_Kong": "cp950", b"/Shanghai": "gbk", b"/Tokyo": "cp932", b"/Seoul": "cp949"}


def load(path: Path, kind: type[T]) -> T:
    return parsed(read_text(path), kind, path)


def parsed(text: str, kind: type[T], path: Path | str) -> T:
    """A field's `Meta(description=...)` is the remedy offered when its value is wrong or absent."""
    try:
        table = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = "use straight quotes" if re.search("[\u201c\u201d\u2018\u2019]", text) else "check quotes and brackets"
        raise InputError(f"{path}: not valid TOML: {error}; {hint} there") from None
    try:
        return msgspec.convert(table, kind)
    except msgspec.ValidationError as error:
        problem = next(_problems(table, inspect.type_info(kind), "", ""), str(error))
        raise InputError(f"{path}: {problem}") from None


def read_text(path: Path) -> str:
    raw = read_bytes(path)
    values = re.sub(rb"(?m)(^|[ \t])#[^\"\n]*$", b"", raw)  # A stray byte in a comment harms nothing.
    encoding = marked_encoding(raw) or likely_encoding(values)
    if encoding in ("cp950", "cp1252"):
        # Notepad's "ANSI" is whichever code page the machine has. The double-byte ones cannot be told
        # apart by their bytes, but the site's zone says where the machine is.
        local = next((page for zone, page in CODE_PAGES.items() if zone in raw), None)
        if not local and (encoding == "cp950" or re.search(rb"[\x80-\xff]{3}|[\xc2\xc3][\x80-\xbf]", values)):
            line = re.split(rb"[\x80-\xff]", values)[0].count(b"\n") + 1
            raise InputError(f"{path}: line {line} is not UTF-8; save the file again with the encoding UTF-8")
        encoding = local or encoding
    text = raw.decode(encoding, errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ").rstrip("\x1a")


def _problems(value: Any, kind: inspect.Type, key: str, remedy: str) -> Iterator[str]:
    if isinstance(kind, inspect.Metadata):
        yield from _problems(value, kind.type, key, _remedy(kind) or remedy)
    elif isinstance(kind, inspect.UnionType) and any(isinstance(t, inspect.StructType) for t in kind.types):
        yield from _problems(value, next(t for t in kind.types if isinstance(t, inspect.StructType)), key, remedy)
    elif isinstance(kind, inspect.VarTupleType) and isinstance(value, list):
        for number, item in enumerate(value, 1):
            yield from _problems(item, kind.item_type, f"{key}[{number}]", remedy)
    elif isinstance(kind, inspect.StructType) and isinstance(value, dict):
        yield from _table_problems(value, kind, f"{key}." if key else "")


def _table_problems(table: dict[str, Any], kind: inspect.StructType, prefix: str) -> Iterator[str]:
    fields = {field.encode_name: field for field in kind.fields}
    hints = {field.encode_name: field.type for field in msgspec.structs.fields(kind.cls)}
    for name in [name for name in table if name not in fields]:
        yield f"{prefix}{name}: unknown key; {suggestion(name, fields)}"
    for name, field in fields.items():
        remedy = _remedy(field.type) or "see the reference in docs/"
        if name not in table:
            if field.required:
                yield f"{prefix}{name}: missing; {remedy}"
            continue
        yield from _problems(table[name], field.type, prefix + name, remedy)
        try:
            msgspec.convert(table[name], hints[name])
        except msgspec.ValidationError:
            yield f"{prefix}{name}: {repr(table[name])[:80]} will not do; {remedy}"


def _remedy(kind: inspect.Type) -> str:
    if isinstance(kind, inspect.Metadata):
        return str((kind.extra_json_schema or {}).get("description", ""))
    if isinstance(kind, inspect.UnionType):
        return next(filter(None, map(_remedy, kind.types)), "")
    return ""
