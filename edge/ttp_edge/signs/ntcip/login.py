"""From a sign's keys and secrets to a client that can speak to it."""

import os
from pathlib import Path

from ttp_edge.addresses import SNMP_PORT, split_address
from ttp_edge.errors import InputError
from ttp_edge.files import read_secret, site_path
from ttp_edge.signs.ntcip.snmp import Client
from ttp_edge.site.schema import Sign


def client_for(sign: Sign, folder: Path) -> Client:
    host, port = split_address(sign.address or "", f"sign {sign.id}: address")
    community = (
        read_secret(site_path(sign.community_file, folder))
        if sign.community_file
        else os.environ.get(sign.community_env or "")
    )
    if not community:
        raise InputError(
            f"sign {sign.id}: community_env names a variable that is not set; set it, or use community_file"
        )
    return Client(host, port or SNMP_PORT, sign.snmp, community, sign.timeout_s)
