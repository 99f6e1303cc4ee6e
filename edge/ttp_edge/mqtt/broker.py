"""Reaching the MQTT broker: its address, TLS, credentials, and what to say when that fails."""

import os
import socket
import ssl
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from ttp_edge.addresses import split_address
from ttp_edge.errors import InputError, first_line
from ttp_edge.files import read_secret, site_path
from ttp_edge.site.schema import Mqtt

KEEPALIVE_S = 30
CONNECT_TIMEOUT_S = 5.0


@dataclass(frozen=True, repr=False)
class Broker:
    host: str
    port: int
    client_id: str
    username: str | None
    password: str | None
    tls: ssl.SSLContext | None

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"

    def client(self) -> Client:
        client = Client(CallbackAPIVersion.VERSION2, self.client_id, clean_session=True, reconnect_on_failure=False)
        client.suppress_exceptions = True
        client.connect_timeout = CONNECT_TIMEOUT_S
        client.on_socket_open = _no_delay
        if self.username:
            client.username_pw_set(self.username, self.password)
        if self.tls:
            client.tls_set_context(self.tls)
        return client

    def explain(self, failure: Exception | ReasonCode) -> str:
        if isinstance(failure, ssl.SSLCertVerificationError):
            return (
                f"broker {self}: its certificate is not trusted ({failure.verify_message}); "
                "check ca_file, the host name and the date"
            )
        if isinstance(failure, ssl.SSLError):
            return f"broker {self}: TLS failed ({first_line(failure)}); check the port and our certificate"
        if isinstance(failure, Exception):
            return f"broker {self}: no connection ({first_line(failure)}); check that it is running there"
        if failure in ("Not authorized", "Bad user name or password"):
            return f"broker {self}: wrong user name or password; check the user name and the password file"
        return f"broker {self}: it refused us ({failure})"


def broker_for(settings: Mqtt, address: str | None, folder: Path) -> Broker:
    """`address` comes from the command line and wins. Files are looked for from `folder`."""
    host, port = split_address(address, "--broker") if address else (settings.host, settings.port)
    tls = None
    if settings.tls or settings.ca_file or settings.cert_file:
        ca, cert, key = (
            site_path(name, folder) if name else None
            for name in (settings.ca_file, settings.cert_file, settings.key_file)
        )
        try:
            tls = ssl.create_default_context(cafile=ca)
            if cert:
                tls.load_cert_chain(cert, key, password="")
        except OSError as error:
            names = ", ".join(str(path) for path in (ca, cert, key) if path)
            raise InputError(
                f"{names}: cannot be used for TLS ({first_line(error)}); give readable PEM files with no passphrase"
            ) from None
    return Broker(
        host,
        port or settings.port or (8883 if tls else 1883),
        # Random, because two gateways cloned from one image would otherwise throw each other off the broker.
        f"ttp-{os.urandom(8).hex()}",
        settings.username,
        read_secret(site_path(settings.password_file, folder)) if settings.password_file else None,
        tls,
    )


def _no_delay(_client: Client, _userdata: Any, connection: Any) -> None:
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


@contextmanager
def connected(broker: Broker, on_message: Callable[[MQTTMessage], None] | None = None) -> Iterator[Client]:
    """A short-lived connection for a command, which fails at once where the daemon would try again."""
    client = broker.client()
    answers: list[ReasonCode] = []
    client.on_connect = lambda _client, _userdata, _flags, reason, _properties: answers.append(reason)
    if on_message:
        client.on_message = lambda _client, _userdata, message: on_message(message)
    try:
        client.connect(broker.host, broker.port, KEEPALIVE_S)
    except (OSError, ValueError) as error:
        raise InputError(broker.explain(error)) from None
    deadline = time.monotonic() + CONNECT_TIMEOUT_S
    while not answers and time.monotonic() < deadline and not client.loop(0.1):
        pass
    if not answers or answers[0].is_failure:
        raise InputError(broker.explain(answers[0] if answers else ConnectionError("it did not answer as MQTT")))
    client.loop_start()
    try:
        yield client
    finally:
        client.disconnect()
        client.loop_stop()


def subscribe(client: Client, topics: Sequence[str]) -> None:
    """Returns once the broker has agreed, so that nothing sent afterwards is missed."""
    agreed = threading.Event()
    client.on_subscribe = lambda *_: agreed.set()
    client.subscribe([(topic, 1) for topic in topics])
    if not agreed.wait(CONNECT_TIMEOUT_S):
        raise InputError("the broker did not answer a subscription; check it, and try again")
