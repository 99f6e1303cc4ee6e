"""Which `Host` headers a server with no login answers.

Another web site can point its own name at the server's address, and have a browser here read the server for it.
"""

import ipaddress
from collections.abc import Iterable


def is_known_host(header: str, names: Iterable[str]) -> bool:
    """True for an IP address, `localhost` and each of `names`, with any port."""
    host = header.lower()
    name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0].rstrip(".")
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return name == "localhost" or any(name == each.lower().rstrip(".") for each in names)
    return True
