"""What a gateway's login may do on its broker. MQTT 3 drops what is forbidden without a word."""

import contextlib
import time
from pathlib import Path

from paho.mqtt.client import Client, topic_matches_sub
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.reasoncodes import ReasonCode

from ttp_edge.mqtt.broker import CONNECT_TIMEOUT_S, Broker
from ttp_edge.mqtt.message_reader import MessageReader
from ttp_edge.mqtt.topics import Topics
from ttp_edge.site.schema import Site

PROBE = ".doctor"
"""In place of a route's or a sign's id, so that no sign hears it."""


def denied_writes(site: Site, broker: Broker) -> list[str] | None:
    """By MQTT 5, whose acknowledgement says so. None if the broker does not speak it."""
    topics = Topics(site.name)
    probes = [topics.prediction(PROBE), topics.sign(PROBE), topics.sign_state(PROBE)]
    client = Client(CallbackAPIVersion.VERSION2, protocol=MQTTProtocolVersion.MQTTv5, reconnect_on_failure=False)
    client.username_pw_set(broker.username, broker.password)
    if broker.tls:
        client.tls_set_context(broker.tls)
    answers: dict[int, ReasonCode] = {}
    client.on_publish = lambda _client, _userdata, number, reason, _properties: answers.update({number: reason})
    deadline = time.monotonic() + CONNECT_TIMEOUT_S
    try:
        client.connect(broker.host, broker.port)
    except OSError:
        return None
    sent = {client.publish(topic, b"", qos=1).mid: topic for topic in probes}
    while len(answers) < len(sent) and time.monotonic() < deadline and not client.loop(0.1):
        pass
    client.disconnect()
    if len(answers) < len(sent):
        return None
    return [topic.replace(PROBE, "+") for number, topic in sent.items() if answers[number].is_failure]


def denied_reads(site: Site, broker: Broker, acl: Path | None) -> list[str] | None:
    """By mosquitto's ACL file, since it grants any subscription and then withholds. None if there is no such file."""
    if acl is None or not broker.username or broker.host not in ("127.0.0.1", "localhost", "::1"):
        return None
    with contextlib.suppress(OSError):
        granted, user = [], None
        for line in acl.read_text(encoding="utf-8", errors="replace").splitlines():
            keyword, _, rest = line.strip().partition(" ")
            access, _, topic = rest.strip().partition(" ")
            if keyword == "user":
                user = rest.strip()
            elif (keyword == "pattern" or (keyword, user) == ("topic", broker.username)) and access not in (
                "write",
                "deny",
            ):
                named = topic.strip() if access in ("read", "readwrite") else rest.strip()
                granted.append(named.replace("%u", broker.username))
        topics = Topics(site.name)
        wanted = [*MessageReader(site).subscriptions, topics.override("+"), topics.order]
        return [want for want in wanted if not any(_overlaps(grant, want) for grant in granted)]
    return None


def _overlaps(grant: str, want: str) -> bool:
    """A grant may be narrower than the subscription, and name the site's own sources."""
    levels = grant.split("/")
    example = [
        level if level not in "+#" else levels[n] if n < len(levels) and levels[n] not in "+#" else PROBE
        for n, level in enumerate(want.split("/"))
    ]
    return topic_matches_sub(grant, "/".join(example)) or topic_matches_sub(
        want, grant.replace("#", PROBE).replace("+", PROBE)
    )
