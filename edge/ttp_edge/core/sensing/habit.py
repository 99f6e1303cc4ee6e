"""What a source has been like, and what it is now thought to get wrong. Speeds are natural logarithms."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from msgspec import Struct

KM_PER_MILE = 1.609344
SETTLED_S = 3600
FEW_VEHICLES = 10


class Habit(Struct, gc=False):
    """As it stood after one interval. It is in the checkpoint, so a new field needs a default."""

    slot: int = -1
    known_s: int = 0
    """For how long its speed has been learned."""
    free: float = 0.0
    """Its speed on a clear road."""
    busiest: float = 0.0
    speed: float | None = None
    """The latest, as it was sent."""
    step: float | None = None
    """How far that moved from the interval before."""
    two_steps: float | None = None
    usual_step: float = 0.06
    share: float | None = None
    """The latest speed over its free speed, if it is believed."""
    footprint: float = 0.0
    """Speed times occupancy over volume: a vehicle's length, which stays much the same in a jam."""
    footprints: int = 0
    footprint_spread: float = 0.1
    clear_footprint: float | None = None
    other_unit: bool = False
    switched: int = -1
    """The slot in which `other_unit` last changed."""
    doubt: float = -6.0
    """The log odds that `other_unit` should change."""
    occupancy_scale: float = 1.0
    """What turns its occupancy into percent."""
    odd_occupancy_s: int = 0
    astray: str = ""
    astray_s: int = 0
    grace_s: int = 0
    """Extra patience with a station that has been slow alone before, and cleared: it may be a bottleneck."""
    bias: float = 0.0
    """Evidence, of which 1 is enough."""
    roughness: float = 0.0
    still_s: int = 0
    """For how long every value has been repeated."""
    detail: int = 0
    """How unlikely such a repeat is by chance."""
    frozen: bool = False


@dataclass(frozen=True)
class Setting:
    """What the site file says of a source."""

    interval_s: int
    is_station: bool
    metric: bool
    speed_limit: float

    @cached_property
    def unit_error(self) -> float:
        """What the other unit adds to a speed."""
        return -math.log(KM_PER_MILE) if self.metric else math.log(KM_PER_MILE)

    def weight(self, memory_s: float) -> float:
        """One interval's part in a moving average."""
        share = self.interval_s / memory_s
        return share if share < 0.5 else 0.5


class Company(NamedTuple):
    """The habits of other sources of its kind after the interval before, so that arrival order cannot matter."""

    before: Sequence[Habit]
    """The nearest two upstream, nearest first."""
    after: Sequence[Habit]
    feed: Sequence[Habit]
    """All that share a route with it."""
