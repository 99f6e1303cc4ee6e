"""What is simulated: the freeways, their days, and the ways in which each is measured.

Places are metres from the sign. The route runs from 0 to ROUTE_M, and the freeway goes on at both ends.
"""

import random
from dataclasses import dataclass

ROUTE_M = 6000
WARM_UP_S = 600
# Between the two detectors of every spacing. A range lets the seed choose.
PLACES_M = {"start": (330, 470), "middle": (3030, 3230), "last": (5760, 5940), "beyond": (6120, 6400)}
# Vehicles an hour in each lane, before ramps.
DEMANDS = {"night": 45, "light": 350, "heavy": 1100, "jam": 1600}


@dataclass(frozen=True)
class Blockage:
    place_m: int
    lanes: int
    start_s: int
    end_s: int
    diverting: float = 0.0  # the share of drivers who leave by the last off-ramp before it


@dataclass(frozen=True)
class Day:
    name: str
    flows: tuple[tuple[int, float], ...]  # until when, and vehicles an hour in each lane
    seed: int
    blockage: Blockage | None = None

    @property
    def end_s(self) -> int:
        return self.flows[-1][0]


@dataclass(frozen=True)
class Stations:
    name: str
    spacing_m: int
    period_s: int
    by_lane: bool = True
    speed_only: bool = False
    history: bool = False


@dataclass(frozen=True)
class Links:
    name: str
    spacing_m: int
    period_s: int
    tagged: float = 1.0
    zeros: bool = False  # whether a period in which nobody left has a row
    history: bool = False


@dataclass(frozen=True)
class Freeway:
    name: str
    lanes: int
    views: tuple[Stations | Links, ...]
    days: tuple[Day, ...]
    history: tuple[Day, ...] = ()
    on_ramps_m: tuple[int, ...] = ()
    off_ramps_m: tuple[int, ...] = ()
    lane_drop_m: int | None = None


def freeways(seed: int) -> list[Freeway]:
    chance = random.Random(seed)

    def flow(demand: str) -> float:
        return DEMANDS[demand] * chance.uniform(0.9, 1.1)

    def steady(demand: str) -> Day:
        return Day(f"open-{demand}", ((10800 if demand == "night" else 3600, flow(demand)),), chance.getrandbits(30))

    def peak(name: str, demand: str, *minutes: int) -> Day:
        flows = (flow("light"), flow(demand), flow("light"))
        return Day(name, tuple(zip((60 * m for m in minutes), flows, strict=True)), chance.getrandbits(30))

    def jam() -> Day:
        return peak("open-jam", "jam", 15, 40, 70)

    def blocked(demand: str, place: str, lanes: int, minutes: int, diverting: float = 0.0) -> Day:
        start_s = chance.randrange(1320, 1620)
        end_s = start_s + round(60 * minutes * chance.uniform(0.9, 1.15))
        blockage = Blockage(chance.randint(*PLACES_M[place]), lanes, start_s, end_s, diverting)
        flows = (((end_s // 300 + 6) * 300, flow(demand)),)
        return Day(f"{demand}-{place}-{lanes}-blocked", flows, chance.getrandbits(30), blockage)

    return [
        Freeway(
            "two",
            lanes=2,
            on_ramps_m=(4250,),
            views=(
                Stations("500m-1min", 500, 60, history=True),
                Stations("1km-5min", 1000, 300, by_lane=False, history=True),
                Stations("2km-30s", 2000, 30),
                Stations("500m-speed", 500, 60, by_lane=False, speed_only=True),
                Links("links-2km", 2000, 300, zeros=True),
                Links("links-1km-sparse", 1000, 300, tagged=0.1),
            ),
            days=(
                steady("night"),
                jam(),
                blocked("light", "middle", 2, 40),
                blocked("night", "middle", 2, 45),
                blocked("heavy", "start", 2, 25),
                blocked("light", "last", 2, 30),
                blocked("light", "beyond", 2, 35),
                blocked("heavy", "middle", 1, 30),
            ),
            history=tuple(peak(f"history-{n}", ("heavy", "jam")[n % 3 == 1], 45, 60, 100) for n in range(9)),
        ),
        Freeway(
            "ramps",
            lanes=3,
            on_ramps_m=(1250, 4250),
            off_ramps_m=(2250, 5250),
            views=(
                Stations("300m-30s", 300, 30),
                Stations("1km-1min", 1000, 60),
                Stations("500m-5min", 500, 300, by_lane=False),
                Stations("2km-5min", 2000, 300, by_lane=False),
                Stations("1km-speed", 1000, 300, by_lane=False, speed_only=True),
                Links("links-1500m", 1500, 300),
                Links("links-2km-sparse", 2000, 300, tagged=0.05),
            ),
            days=(
                steady("night"),
                steady("light"),
                jam(),
                blocked("light", "middle", 3, 40, diverting=0.7),
                blocked("heavy", "middle", 3, 20, diverting=0.3),
                blocked("light", "start", 3, 30),
                blocked("heavy", "last", 2, 25),
            ),
        ),
        Freeway(
            "four",
            lanes=4,
            lane_drop_m=4750,
            views=(
                Stations("600m-1min", 600, 60),
                Stations("1500m-5min", 1500, 300, by_lane=False),
                Links("links-1km-1min", 1000, 60, zeros=True),
                Links("links-3km", 3000, 300),
            ),
            days=(
                steady("night"),
                jam(),
                blocked("light", "middle", 3, 30),
                blocked("light", "middle", 1, 20),
                blocked("night", "last", 3, 40),
                blocked("light", "beyond", 3, 25),
            ),
        ),
    ]
