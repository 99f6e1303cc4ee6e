"""Network addresses as users write them."""

from typing import NamedTuple

from ttp_edge.errors import InputError

SNMP_PORT = 161


class Address(NamedTuple):
    host: str
    port: int | None


def split_address(text: str, what: str) -> Address:
    """Host and port from "host", "host:port" or "[v6]:port"."""
    host, colon, port = text.rpartition(":")
    if not colon or text.endswith("]") or (":" in host and not host.endswith("]")):
        host, port = text, ""
    if not host or (colon and host != text and not (port.isdecimal() and int(port) < 65536)):
        raise InputError(f"{what}: {text!r} is not an address; write HOST:PORT, such as 127.0.0.1:1883")
    return Address(host.strip("[]"), int(port) if port else None)
