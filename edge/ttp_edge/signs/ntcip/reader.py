"""Reading objects that a sign may lack, without taking a lost packet for a lack."""

from collections.abc import Callable
from typing import Protocol, TypeVar

from ttp_edge.signs.ntcip import objects
from ttp_edge.signs.ntcip.objects import Oid
from ttp_edge.signs.ntcip.snmp import Client, NoAnswerError, RejectedError

T = TypeVar("T")
SILENT_FOR_S = 600.0


class Clock(Protocol):
    """The `time` module, or a stand-in."""

    def monotonic(self) -> float: ...

    def time(self) -> float: ...

    def sleep(self, seconds: float, /) -> None: ...


class Reader:
    """Each method gives None for an object that the sign lacks."""

    def __init__(self, client: Client, clock: Clock) -> None:
        self.client, self.clock = client, clock
        self._silent_until: dict[Oid, float] = {}

    def number(self, oid: Oid) -> int | None:
        return self._optional(self.client.number, oid)

    def octets(self, oid: Oid) -> bytes | None:
        return self._optional(self.client.octets, oid)

    def _optional(self, read: Callable[[Oid], T], oid: Oid) -> T | None:
        if oid in self._silent_until and self.clock.monotonic() < self._silent_until[oid]:
            return None
        # American Signal does not answer about an object that it lacks (IRIS, OpQueryDMSStatus). Silence counts as
        # that only when it comes twice, each time followed by an answer about something else, and only for a while.
        for _ in range(2):
            try:
                return read(oid)
            except RejectedError:
                return None
            except NoAnswerError:
                self.client.number(objects.CONTROL_MODE)
        self._silent_until[oid] = self.clock.monotonic() + SILENT_FOR_S
        return None


def unless_rejected(read: Callable[[Oid], T], oid: Oid) -> T | None:
    """For what decides whose message is up: there, silence is never an answer."""
    try:
        return read(oid)
    except RejectedError:
        return None
