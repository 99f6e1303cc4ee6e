"""The daemon's MQTT connection.

paho is driven from the work loop, not from a thread of its own. A prediction is then written to the
socket by the thread that made it, no callback of ours can kill the network, and the only queue of
input is the kernel's, but for the chunk being read. Connecting can block, so a short-lived thread does that.
"""

import io
import threading
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Protocol

from paho.mqtt.client import Client, MQTTMessage, MQTTMessageInfo
from paho.mqtt.reasoncodes import ReasonCode

from ttp_edge.log import Complaints, log
from ttp_edge.moved import formerly
from ttp_edge.mqtt.broker import CONNECT_TIMEOUT_S, KEEPALIVE_S, Broker
from ttp_edge.mqtt.packets import PUBLISH, Inflow, Received, packed

FIRST_RETRY_S, LONGEST_RETRY_S = 0.25, 5.0
STUCK_DIAL_S = 300.0
HOLD_S = 30.0
READ_BURST, READ_BURST_S = 200, 0.05


class Loop(Protocol):
    def watch(self, connection: Any, ready: Callable[[], None], writing: bool = False) -> None: ...

    def forget(self, connection: Any) -> None: ...

    def post(self, work: Callable[[], None]) -> None: ...


@formerly(tend="tick")
class Link:
    def __init__(
        self,
        loop: Loop,
        broker: Broker,
        subscriptions: Sequence[tuple[str, int]],
        will: tuple[str, bytes] | None,
        on_message: Callable[[Received], None],
        on_ready: Callable[[], None],
    ) -> None:
        self.ready = False
        self.problem = "not yet connected"
        self._loop = loop
        self._broker = broker
        self._subscriptions = list(subscriptions)
        self._will = will
        self._on_message = on_message
        self._on_ready = on_ready
        self._complaints = Complaints()
        self._client: Client | None = None
        self._socket: Any = None
        self._inflow = Inflow(None)
        self._inbox: list[Callable[[], None]] = []
        self._held: dict[str, tuple[bytes, bool, float]] = {}
        self._blocked = False
        self._dialler: threading.Thread | None = None
        self._dialled = 0.0
        self._retry_s = FIRST_RETRY_S
        self._retry_at = 0.0
        self.closed = False
        self.heard = self._pinged = 0.0
        """When bytes last came, on the monotonic clock."""
        self._turns: dict[str, int] = {}
        self._stages: list[list[tuple[str, int]]] = []
        self._awaited: int | None = None
        self._followed: set[str] = set()

    @property
    def alive(self) -> bool:
        """A broker that is down is no fault of ours; a connection attempt that never returns is."""
        return self._dialler is None or time.monotonic() - self._dialled < STUCK_DIAL_S

    def publish(self, topic: str, payload: bytes, retain: bool = False) -> None:
        """While the broker is away or slow, only the latest message of each topic is kept, and not for long."""
        client = self._client
        if client is None or not self.ready or self._blocked:
            self._held[topic] = payload, retain, time.monotonic()
            return
        packet = packed(topic, payload, retain)
        try:
            sent = 0 if client.want_write() else self._socket.send(packet)
        except OSError:
            sent = 0  # paho will wait for the socket, or find it broken.
        if sent < len(packet):
            client._packet_queue(PUBLISH, packet[sent:], 0, 0, MQTTMessageInfo(0))
            self._check_socket()

    def subscribe_in_turn(self, first: str, last: str) -> None:
        """At each connection, what is retained on `first` is handled before `last` is asked for."""
        self._turns = {first: -1, last: 1}

    def clear(self, topic: str) -> None:
        """Remove a retained message, now or not at all: later, it might be another."""
        if self._client:
            self._client.publish(topic, b"", retain=True)
            self._check_socket()

    def follow(self, topics: Sequence[str]) -> None:
        """Subscribe for as long as this connection lasts."""
        if self._client:
            self._followed.update(topics)
            self._client.subscribe([(topic, 0) for topic in topics])
            self._check_socket()

    def unfollow(self) -> None:
        if self._client and self._followed:
            self._client.unsubscribe(list(self._followed))
            self._followed.clear()
            self._check_socket()

    def tick(self, now: float) -> float:
        """Keep the connection up. Returns when to call again, on the monotonic clock."""
        if self._client:
            self._keep_alive(self._client, now)
        elif self._dialler is None:
            if now < self._retry_at:
                return self._retry_at
            self._dialled = now
            self._dialler = threading.Thread(target=self._dial, name="dial", daemon=True)
            self._dialler.start()
        return now + FIRST_RETRY_S * (4 if self.ready else 1)

    def close(self) -> None:
        """Leave cleanly, so that the last will stays unsaid. Nothing here can block."""
        self.closed = True
        if client := self._client:
            self._loop.forget(self._socket)
            # Closing with input unread resets the connection, and the broker may then lose our last words.
            self._socket, spare = None, None if self._broker.tls else self._socket.dup()
            client.disconnect()
            if spare:
                threading.Timer(0.1, spare.close).start()
        self._client, self.ready = None, False

    def _keep_alive(self, client: Client, now: float) -> None:
        """Any byte shows that the broker is there. paho's own rule wants the answer to its ping, which may be minutes
        behind a large message or a flood, and it has no public way to ping without that rule."""
        if not self.ready and now - max(self._dialled, self.heard) > 4 * CONNECT_TIMEOUT_S:
            self._drop(f"broker {self._broker}: it does not answer as MQTT; check the port and tls")
        elif self.heard < self._pinged <= now - KEEPALIVE_S:
            self._drop(f"broker {self._broker}: the connection was lost")
        else:
            if now - self._pinged >= KEEPALIVE_S:
                self._pinged = now
                client._send_pingreq()
            self._check_socket()

    def _dial(self) -> None:
        client = self._broker.client()
        if self._will:
            client.will_set(*self._will, qos=1, retain=True)
        try:
            client.connect(self._broker.host, self._broker.port, KEEPALIVE_S)
        except Exception as error:  # Whatever it was, the loop must hear that this attempt is over.
            self._loop.post(partial(self._drop, self._broker.explain(error)))
        else:
            self._loop.post(partial(self._adopt, client))

    def _adopt(self, client: Client) -> None:
        self._dialler = None
        if self.closed:
            client.disconnect()
            return
        if client.socket() is None:
            self._drop(f"broker {self._broker}: it closed the connection; check the port, tls and our certificate")
            return
        inbox = self._inbox
        client.on_message = lambda _client, _userdata, message: inbox.append(partial(self._receive, message))
        client.on_connect = lambda _c, _u, _flags, reason, _p: inbox.append(partial(self._connected, reason))
        client.on_subscribe = lambda _c, _u, mid, reasons, _p: inbox.append(partial(self._subscribed, mid, reasons))
        self._client, self._socket, self._blocked = client, client.socket(), False
        self._inflow, self._pinged = Inflow(self._socket), time.monotonic()
        self._followed.clear()
        inbox.clear()
        self._loop.watch(self._socket, self._service)
        self._check_socket()

    def _service(self) -> None:
        client = self._client
        if client is None:
            return
        began, count, may_read = time.monotonic(), 0, True
        try:
            if self._blocked:
                client.loop_write()
            # Each chunk is finished, since nothing would wake the loop for what is left of it.
            while client is self._client and (packet := self._next(may_read)) is not None:
                count += 1
                if isinstance(packet, Received):
                    self._on_message(packet)
                else:
                    self._hand_to_paho(client, packet)
                may_read = self._inflow.is_behind and count < READ_BURST and time.monotonic() - began < READ_BURST_S
        except Exception:
            self._loop.post(self._service)
            raise
        finally:
            self.heard = time.monotonic()
            self._check_socket()

    def _next(self, may_read: bool) -> Received | bytes | None:
        inflow = self._inflow
        try:
            return inflow.take() or (inflow.take() if may_read and inflow.fill() else None)
        except OSError:
            self._lose()
            return None

    def _hand_to_paho(self, client: Client, packet: bytes) -> None:
        """It has no public way to be given bytes."""
        unread = io.BytesIO(packet)

        def recv(bufsize: int) -> bytes:
            if part := unread.read(bufsize):
                return part
            raise BlockingIOError

        client._sock_recv = recv  # type: ignore[method-assign]
        client.loop_read()
        while self._inbox:
            self._inbox.pop(0)()
        self._check_socket()

    def _receive(self, message: MQTTMessage) -> None:
        self._on_message(Received(message.topic, bytes(message.payload), message.retain, time.monotonic(), message.qos))

    def _connected(self, reason: ReasonCode) -> None:
        if reason.is_failure:
            self._drop(self._broker.explain(reason))
            return
        stages = [[each for each in self._subscriptions if self._turns.get(each[0], 0) == turn] for turn in (-1, 0, 1)]
        self._stages = [stage for stage in stages if stage]
        self._subscribe_next()

    def _subscribe_next(self) -> None:
        if self._client:
            self._awaited = self._client.subscribe(self._stages[0])[1]

    def _subscribed(self, mid: int, reasons: list[ReasonCode]) -> None:
        if mid != self._awaited or not self._stages:
            return
        for (topic, _), reason in zip(self._stages.pop(0), reasons, strict=False):
            if reason.is_failure:
                log.warning("broker %s: we may not subscribe to %s; check its ACL", self._broker, topic)
        if self._stages:
            self._subscribe_next()
            return
        self.ready, self.problem, self._retry_s = True, "", FIRST_RETRY_S
        log.info("connected to broker %s", self._broker)
        self._release()
        self._on_ready()

    def _check_socket(self) -> None:
        client = self._client
        if client is None:
            return
        if client.socket() is None:
            self._lose()
        elif client.want_write() != self._blocked:
            self._blocked = not self._blocked
            self._loop.watch(self._socket, self._service, writing=self._blocked)
            if not self._blocked:
                self._release()

    def _release(self) -> None:
        held, self._held = self._held, {}
        for topic, (payload, retain, since) in held.items():
            if retain or time.monotonic() - since < HOLD_S:
                self.publish(topic, payload, retain)

    def _lose(self) -> None:
        hint = "" if self.ready else "; check the port, tls and our certificate"
        self._drop(f"broker {self._broker}: the connection was lost{hint}")

    def _drop(self, problem: str) -> None:
        if self._socket:
            self._loop.forget(self._socket)
            self._socket.close()
        self._client, self._socket, self._dialler, self.ready, self.problem = None, None, None, False, problem
        self._complaints.warn(problem.partition("(")[0], problem)
        self._retry_at = time.monotonic() + self._retry_s
        self._retry_s = min(2 * self._retry_s, LONGEST_RETRY_S)
