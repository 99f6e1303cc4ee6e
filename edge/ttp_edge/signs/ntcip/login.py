"""From a sign's keys and secrets to a client that can speak to it."""

import os
from pathlib import Path

from ttp_edge.addresses import SNMP_PORT, split_address
from ttp_edge.errors import InputError
from ttp_edge.files import read_secret, site_path
from ttp_edge.signs.ntcip.snmp import Client, Login
from ttp_edge.site.schema import Sign


def client_for(sign: Sign, folder: Path) -> Client:
    host, port = split_address(sign.address or "", f"sign {sign.id}: address")
    login = _user(sign, folder) if sign.snmp == "v3" else _community(sign, folder)
    return Client(host, port or SNMP_PORT, sign.snmp, login, sign.timeout_s, sign.transport)


def _user(sign: Sign, folder: Path) -> Login:
    from ttp_edge.signs.ntcip.usm import read_user
    from ttp_edge.signs.ntcip.v3 import UserLogin

    auth_file = site_path(sign.auth_file or "", folder)
    privacy_file = site_path(sign.privacy_file, folder) if sign.privacy_file else None
    return UserLogin(read_user(sign.snmp_user or "", sign.auth, auth_file, sign.privacy, privacy_file))


def _community(sign: Sign, folder: Path) -> str:
    community = (
        read_secret(site_path(sign.community_file, folder))
        if sign.community_file
        else os.environ.get(sign.community_env or "")
    )
    if not community:
        raise InputError(
            f"sign {sign.id}: community_env names a variable that is not set; set it, or use community_file"
        )
    return community
