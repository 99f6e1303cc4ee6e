"""A site ten times as large, on simulated traffic: does each reading, and each route, cost the same?"""

from msgspec.structs import replace

from benchmarks import wire
from tests.roads import site_file
from ttp_edge.model.bundle import RouteGraph, pack, unpack
from ttp_edge.readings import Reading
from ttp_edge.site import load_site
from ttp_export.demo import road
from ttp_export.pipeline.trainer import Plan, train

STATIONS = ("km0", "km2", "km5", "km8", "km12")
LANES = "1234"
INTERVALS = 120


def site_text(routes: int) -> str:
    text = f'name = "large"\ntimezone = "{road.ZONE}"\nunits = "metric"\nspeed_limit = 105\n'
    text += "horizons_min = [0, 15, 30, 60]\n"
    for route in range(routes):
        text += "".join(f'[[stations]]\nid = "{route}-{name}"\nposition = {name[2:]}\n' for name in STATIONS)
        text += f'[[routes]]\nid = "r{route}"\nvia = {[f"{route}-{name}" for name in STATIONS]}\n'
        text += f'[[signs]]\nid = "s{route}"\nroutes = ["r{route}"]\n'
    return text


def by_lane(readings: list[Reading], routes: int) -> list[Reading]:
    lanes = [
        Reading(r.time, f"{route}-{r.source}", r.speed, r.volume // 4, r.occupancy, lane=lane)
        for r in readings
        if r.source in STATIONS
        for route in range(routes)
        for lane in LANES
    ]
    return sorted(lanes, key=lambda reading: (reading.time, reading.source))


def copy_for(graph: RouteGraph, route: int) -> RouteGraph:
    """Each route loads a model of its own. That they are all alike changes neither time nor memory."""
    entry = graph.entry
    via, channels = (
        tuple(f"{route}{s[1:]}" for s in entry.via),
        tuple((f"{route}{s[1:]}", q) for s, q in entry.channels),
    )
    return RouteGraph(replace(entry, id=f"r{route}", via=via, channels=channels), graph.graph, graph.checks)


def main(processes, broker) -> None:
    traffic, folder, results = road.simulate(15).readings, processes.folder, []
    graph = unpack(train(load_site(site_file(folder, site_text(1))), by_lane(traffic, 1), Plan()).bundle, "").routes[
        "r0"
    ]
    for routes in (1, 5, 50):
        site = load_site(path := site_file(folder, site_text(routes)))
        (bundle := folder / "large.ttp").write_bytes(pack(site, [copy_for(graph, route) for route in range(routes)]))
        daemon = wire.gateway(
            processes, broker, path, "--model", bundle, "--state", folder / f"large-{routes}", "--clock", "data"
        )
        messages = [
            m for interval in wire.by_interval(site, by_lane(traffic[: 8 * INTERVALS], routes)) for m in interval
        ]
        spent_s = wire.cpu_for(daemon, wire.Probe(broker.port, ["none"]), messages)
        results.append((spent_s / len(messages) * 1e6, wire.resident_mb(daemon)))
        wire.stop(daemon)
    (_, one_mb), (small_us, small_mb), (large_us, large_mb) = results
    small_each, large_each = (small_mb - one_mb) / 4, (large_mb - one_mb) / 49
    print("1,000 lanes and 50 routes, beside 100 and 5:")
    print(f"  {large_us:.1f} us a reading beside {small_us:.1f} ({large_us / small_us:.2f}x); {large_mb:.0f} MB in all")
    print(f"  each further route: {large_each:.2f} MB beside {small_each:.2f} ({large_each / small_each:.2f}x)")
