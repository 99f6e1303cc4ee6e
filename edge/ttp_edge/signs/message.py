"""What a sign should show."""

from msgspec import Struct


class Message(Struct, gc=False):
    """No phases means blank."""

    sign: str
    time: float
    expires: float
    phases: list[list[str]]
    multi: str
    reason: str
    override: bool = False

    @property
    def lines(self) -> list[str]:
        return [line for phase in self.phases for line in phase]
