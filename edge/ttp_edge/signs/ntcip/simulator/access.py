"""The options of `sign-sim` that add TCP and SNMPv3."""

import functools
import socket
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from ttp_edge.errors import InputError
from ttp_edge.signs.ntcip.simulator.agent import Access
from ttp_edge.signs.ntcip.simulator.engine import Engine
from ttp_edge.signs.ntcip.usm import HASHES, KEY_BYTES, read_user

FILE = click.Path(dir_okay=False, path_type=Path)


def access_options(command: Callable[..., None]) -> Callable[..., None]:
    """For a command with `host` and `port`, which then calls `chosen_access`."""

    @click.option("--tcp", is_flag=True, help="Answer over TCP too, on the same port.")
    @click.option("--snmp-user", metavar="NAME", help="Answer this SNMPv3 user too.")
    @click.option("--auth", type=click.Choice(list(HASHES)), default="sha", show_default=True)
    @click.option("--auth-file", type=FILE, help="Holds the user's authentication password.")
    @click.option("--privacy", type=click.Choice(list(KEY_BYTES)), default="aes", show_default=True)
    @click.option("--privacy-file", type=FILE, help="Holds the user's privacy password; the user must then encrypt.")
    @functools.wraps(command)
    def with_access(
        tcp: bool,
        snmp_user: str | None,
        auth: str,
        auth_file: Path | None,
        privacy: str,
        privacy_file: Path | None,
        **others: Any,
    ) -> None:
        engine = None
        if snmp_user and auth_file:
            engine = Engine(read_user(snmp_user, auth, auth_file, privacy, privacy_file))
        elif snmp_user or auth_file or privacy_file:
            raise InputError("SNMPv3 needs both --snmp-user and --auth-file")
        context = click.get_current_context()
        listener = context.with_resource(_listen(others["host"], others["port"])) if tcp else None
        context.meta[__name__] = Access(listener, engine)
        command(**others)

    return with_access


def chosen_access() -> Access:
    access: Access = click.get_current_context().meta[__name__]
    return access


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise InputError(f"cannot listen on TCP {host}:{port}: {error.strerror}; choose another --port") from None
