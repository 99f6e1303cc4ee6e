"""A place where the road is closed, or has lost lanes."""

from typing import Literal

from msgspec import Struct

Kind = Literal["closed", "partial", "unknown"]
"""`unknown`: the readings fit a closure, and fit dead detectors too."""


class Blockage(Struct, frozen=True, gc=False):
    """It lies between the counting points of two sources, and one at an end of the route has None there.

    A station counts where it stands, and a link at its end.
    """

    kind: Kind
    after: str | None
    before: str | None
    since: int

    @property
    def reason(self) -> str:
        ends = [f"{word} {name}" for word, name in (("after", self.after), ("before", self.before)) if name]
        place = f"between {self.after} and {self.before}" if len(ends) == 2 else "".join(ends)
        if self.kind == "unknown":
            return f"traffic ends {place}: the road is closed, or the detectors from there on have failed"
        return f"the road is {'blocked' if self.kind == 'closed' else 'partly blocked'} {place}"
