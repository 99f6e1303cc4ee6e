"""One day of one freeway in SUMO: the network and the traffic in, loop counts and trips out."""

import gzip
import hashlib
import subprocess
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from importlib.metadata import version
from itertools import pairwise
from pathlib import Path
from xml.etree import ElementTree

import sumo

from benchmarks.proving_ground.plan import ROUTE_M, Day, Freeway, Stations

LIMIT_KMH = 100
LOOP_PERIOD_S = 30
EDGE_M, FIRST_M, LAST_M = 250, -750, ROUTE_M + 1000
EDGES_M = range(FIRST_M, LAST_M, EDGE_M)
RAMP_SHARE = 0.12  # of the main line's demand, at each ramp
RUSH_PER_LANE, RUSH_RAMP = 1400, 1400  # Above the first, the last on-ramp brings the second, and its merge jams.
DIVERT_AFTER_S = 240


@dataclass(frozen=True)
class Count:
    place_m: int
    lane: int
    start_s: int
    vehicles: int
    speed_kmh: float
    occupancy: float


@dataclass(frozen=True)
class Trip:
    due_s: float  # when it would have passed the sign on a clear road
    passed_s: dict[int, float]  # by place


@dataclass(frozen=True)
class Run:
    day: Day
    counts: list[Count]
    trips: list[Trip]


def lanes_at(freeway: Freeway, place_m: int) -> int:
    """Through lanes: an on-ramp's own lane is not one, and has no loop."""
    return freeway.lanes - (freeway.lane_drop_m is not None and place_m >= freeway.lane_drop_m)


def simulate(freeway: Freeway, day: Day, cache: Path) -> Run:
    files = {**_network(freeway), "traffic": _traffic(freeway, day), "extras": _loops(freeway) + _detour(freeway, day)}
    key = hashlib.sha256(repr((files, replace(day, name=""), version("eclipse-sumo"))).encode()).hexdigest()[:12]
    folder = cache / f"{freeway.name}-{day.name}-{key}"
    if not folder.exists():
        cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache) as scratch:
            work = Path(scratch, "run")
            work.mkdir()
            roots = {"traffic": "routes", "extras": "additional"}
            for name, lines in files.items():
                root = roots.get(name, name)
                (work / f"{name}.xml").write_text("\n".join([f"<{root}>", *lines, f"</{root}>"]))
            _run(work, "netconvert -n nodes.xml -e edges.xml -x connections.xml -o net.xml --no-internal-links")
            # A blocker appears wherever it is told to, so collisions are ignored. Nobody is teleported out of a
            # queue, but drivers who cannot get on to the freeway in five minutes stay at home.
            _run(
                work,
                f"sumo -n net.xml -r traffic.xml -a extras.xml --seed {day.seed} --end {day.end_s + 3600}"
                " --time-to-teleport -1 --collision.action none --max-depart-delay 300 --no-step-log --no-warnings"
                " --vehroute-output trips.xml.gz --vehroute-output.exit-times --vehroute-output.last-route"
                " --vehroute-output.intended-depart",
            )
            work.rename(folder)
    return Run(day, list(_counts(folder)), list(_trips(folder)))


def _run(folder: Path, command: str) -> None:
    program, *arguments = command.split()
    binary = Path(sumo.SUMO_HOME, "bin", program)
    done = subprocess.run([binary, *arguments, "-X", "never"], cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{program} failed: {done.stderr}")


def _tag(name: str, inside: str = "", **attributes: object) -> str:
    listed = " ".join(f'{key.rstrip("_")}="{value}"' for key, value in attributes.items())
    return f"<{name} {listed}>{inside}</{name}>"


def _edge_m(place_m: int) -> int:
    return place_m // EDGE_M * EDGE_M


def _lane(freeway: Freeway, place_m: int, lane: int) -> int:
    """SUMO's index of a through lane. It counts from the kerb, where an on-ramp adds a lane for one edge."""
    return lane + (_edge_m(place_m) in freeway.on_ramps_m)


def _network(freeway: Freeway) -> dict[str, list[str]]:
    def edge(name: str, start: str, end: str, lanes: int) -> str:
        return _tag("edge", id=name, from_=start, to=end, numLanes=lanes, speed=LIMIT_KMH / 3.6, length=EDGE_M)

    def join(start: str, end: str, start_lane: int, end_lane: int) -> str:
        return _tag("connection", from_=start, to=end, fromLane=start_lane, toLane=end_lane)

    merges_m = [m + EDGE_M for m in freeway.on_ramps_m]
    nodes = [
        _tag("node", id=f"n{m}", x=m, y=0, type="zipper" if m in merges_m else "priority") for m in (*EDGES_M, LAST_M)
    ]
    edges = [edge(f"e{m}", f"n{m}", f"n{m + EDGE_M}", _lane(freeway, m, lanes_at(freeway, m))) for m in EDGES_M]
    joins = [
        join(f"e{a}", f"e{b}", _lane(freeway, a, lane), _lane(freeway, b, lane))
        for a, b in pairwise(EDGES_M)
        for lane in range(lanes_at(freeway, b))
    ]
    for m in freeway.on_ramps_m:
        nodes.append(_tag("node", id=f"r{m}", x=m - EDGE_M, y=-50))
        edges.append(edge(f"on{m}", f"r{m}", f"n{m}", 1))
        joins.append(join(f"on{m}", f"e{m}", 0, 0))
        joins.append(join(f"e{m}", f"e{m + EDGE_M}", 0, 0))
    for m in freeway.off_ramps_m:
        nodes.append(_tag("node", id=f"r{m}", x=m + EDGE_M, y=-50))
        edges.append(edge(f"off{m}", f"n{m}", f"r{m}", 1))
        joins.append(join(f"e{m - EDGE_M}", f"off{m}", 0, 0))
    return {"nodes": nodes, "edges": edges, "connections": joins}


def _traffic(freeway: Freeway, day: Day) -> list[str]:
    first, last = f"e{FIRST_M}", f"e{EDGES_M[-1]}"
    journeys = [
        (first, last, 1 - RAMP_SHARE * len(freeway.off_ramps_m)),
        *((first, f"off{m}", RAMP_SHARE) for m in freeway.off_ramps_m),
        *((f"on{m}", last, RAMP_SHARE) for m in freeway.on_ramps_m),
    ]
    car = _tag("vType", id="car", probability=0.92, tau=1.2, speedFactor="normc(1,0.1,0.7,1.3)")
    truck = _tag("vType", id="truck", probability=0.08, tau=1.5, vClass="truck", length=14, maxSpeed=24)
    timed = []
    for (begin_s, _), (end_s, per_lane) in pairwise(((0, 0.0), *day.flows)):
        for start, end, share in journeys:
            rush = per_lane > RUSH_PER_LANE and start == f"on{max(freeway.on_ramps_m, default=0)}"
            rate = f"exp({(RUSH_RAMP if rush else per_lane * freeway.lanes * share) / 3600:.5f})"
            entry = {"type": "mix", "departLane": "free" if per_lane > 1000 else "random", "departSpeed": "avg"}
            name = f"{start}.{end}.{begin_s}"
            timed.append(
                (begin_s, _tag("flow", id=name, begin=begin_s, end=end_s, period=rate, from_=start, to=end, **entry))
            )
    if blockage := day.blockage:
        edge, along_m = f"e{_edge_m(blockage.place_m)}", max(blockage.place_m % EDGE_M, 10)
        for lane in range(blockage.lanes):
            index = _lane(freeway, blockage.place_m, lane)
            stop = _tag("stop", lane=f"{edge}_{index}", endPos=along_m, until=blockage.end_s)
            where = {"departLane": index, "departPos": along_m, "arrivalPos": along_m, "insertionChecks": "none"}
            inside = _tag("route", edges=edge) + stop
            timed.append(
                (blockage.start_s, _tag("vehicle", inside, id=f"blocker{lane}", depart=blockage.start_s, **where))
            )
    return [_tag("vTypeDistribution", car + truck, id="mix"), *(line for _, line in sorted(timed))]


def _loops(freeway: Freeway) -> list[str]:
    spacings = [view.spacing_m for view in freeway.views if isinstance(view, Stations)]
    return [
        _tag(
            "inductionLoop",
            id=f"{m}_{lane}",
            lane=f"e{_edge_m(m)}_{_lane(freeway, m, lane)}",
            pos=m % EDGE_M + 1,
            period=LOOP_PERIOD_S,
            file="loops.xml.gz",
        )
        for m in sorted({m for spacing_m in spacings for m in range(0, ROUTE_M + 1, spacing_m)})
        for lane in range(lanes_at(freeway, m))
    ]


def _detour(freeway: Freeway, day: Day) -> list[str]:
    blockage = day.blockage
    if not blockage or not blockage.diverting:
        return []
    ramp_m = max(m for m in freeway.off_ramps_m if m < blockage.place_m)
    leave = _tag("destProbReroute", id=f"off{ramp_m}")
    during = _tag("interval", leave, begin=blockage.start_s + DIVERT_AFTER_S, end=blockage.end_s)
    return [_tag("rerouter", during, id="detour", edges=f"e{ramp_m - 3 * EDGE_M}", probability=blockage.diverting)]


def _elements(path: Path, name: str) -> list[ElementTree.Element]:
    with gzip.open(path) as file:
        return ElementTree.parse(file).findall(name)


def _counts(folder: Path) -> Iterator[Count]:
    for element in _elements(folder / "loops.xml.gz", "interval"):
        said = element.attrib
        place_m, lane = map(int, said["id"].split("_"))
        speed_kmh = max(float(said["speed"]), 0) * 3.6
        vehicles, occupancy = int(said["nVehContrib"]), min(float(said["occupancy"]), 100)
        yield Count(place_m, lane + 1, round(float(said["begin"])), vehicles, speed_kmh, occupancy)


def _trips(folder: Path) -> Iterator[Trip]:
    for vehicle in _elements(folder / "trips.xml.gz", "vehicle"):
        if vehicle.attrib["id"].startswith("blocker"):
            continue
        route = vehicle.findall(".//route")[-1].attrib
        left = zip(route["edges"].split(), map(float, route["exitTimes"].split()), strict=True)
        passed_s = {int(edge[1:]) + EDGE_M: at_s for edge, at_s in left if edge.startswith("e")}
        yield Trip(float(vehicle.attrib["depart"]) - FIRST_M / (LIMIT_KMH / 3.6), passed_s)
