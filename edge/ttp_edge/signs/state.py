"""What a sign is doing."""

from msgspec import Struct


class SignState(Struct, frozen=True):
    """`state` is showing, blank, outranked, yielded, local, unreachable or error. `multi` is None when unknown."""

    state: str
    multi: str | None
    reason: str
    faults: tuple[str, ...] = ()

    def differs_from(self, other: "SignState") -> bool:
        """A new prediction that leaves the face as it was is no change."""
        same_reason = self.state == "showing" or self.reason == other.reason
        return (self.state, self.multi, self.faults) != (other.state, other.multi, other.faults) or not same_reason
