"""Finding where fewer vehicles leave than arrive, and how long those stored there will take to leave."""

import math

from msgspec import Struct

from ttp_edge.core.road.counts import NEAREST, SPAN_S, Flows, Geometry

FALLEN, FALLEN_UNSEEN, FALLEN_ALONE = 0.75, 0.65, 0.45
"""What leaves, over what comes: with a queue on a detector, with none seen yet, and with one station's word for it."""
FALLEN_AT_END = 0.6
DEVIATIONS, DEVIATIONS_UNSEEN = 3.5, 4.5
LEAST_LANE_VEHICLES = 45
"""Any open lane passes more from a queue, so a lone station that counts fewer is miscounting."""
DENSER = 1.1
"""A station averages the speeds of those that pass, which makes a queue look thinner than it is."""
CHOKED = 0.55
"""An ordinary bottleneck discharges near the most that it has ever carried, and lost lanes far below that."""
USUAL, RECOVERED = 0.85, 1.3


class Queue(Struct, gc=False):
    """The vehicles held up before a counting point."""

    place: int
    stored: float = 0.0
    discharge: float = 0.0
    """Its recent level."""
    for_s: int = 0
    seen: bool = True
    """Whether it had reached a detector when it was found."""


def find_queue(flows: Flows, typical: Flows, road: Geometry, busiest: list[float], span_s: int) -> Queue | None:
    """The fall must show against the last hours too, or the end of a queue's discharge would look like one."""
    counts = flows.counts
    exact = [place for place, count in counts.items() if count.exact and flows.usual[place]]
    for order, place in enumerate(exact[1:], 1):
        usual, ahead = flows.usual[place] or 0.0, exact[order : order + NEAREST]
        if counts[place].vehicles > max(USUAL * usual, CHOKED * busiest[place]):
            continue
        # A link's own time holds the queue that stands before its end.
        is_link = road.is_link[place]
        seen = counts[place if is_link else exact[order - 1]].queued
        if (is_link and not seen) or any(counts[other].queued for other in ahead[is_link:]):
            continue
        if ahead[is_link:] and not counts[ahead[-1]].free:
            continue
        if len(ahead) == 1 and not is_link and counts[place].vehicles < LEAST_LANE_VEHICLES:
            continue
        comes, leaves = flows.demand(place), flows.level(ahead) or 0.0
        if comes is None and not seen:
            continue
        comes = comes or 1.0
        deviations = (comes - leaves) * usual / math.sqrt(comes * usual * SPAN_S / span_s)
        if seen:
            choked = leaves < 1.1 and all(counts[other].vehicles < CHOKED * busiest[other] for other in ahead)
            # Nothing shows that the road beyond a route's last link is free, so it may be a jam backing up.
            fallen = FALLEN if ahead[is_link:] else FALLEN_AT_END
            found = deviations > DEVIATIONS and leaves < fallen * (comes if choked else min(comes, 1.05))
        else:
            fallen = FALLEN_UNSEEN if len(ahead) > 1 else FALLEN_ALONE
            found = deviations > DEVIATIONS_UNSEEN and all(
                (each.level([other]) or 0.0) < fallen * min(each.level(behind) or 0.0, most)
                for each, most in ((flows, 1.15), (typical, math.inf))
                for behind in (flows.behind(place), [exact[order - 1]])
                for other in ahead
            )
        if found:
            return Queue(place, discharge=leaves, seen=seen)
    return None


def queue_after(queue: Queue, flows: Flows, road: Geometry, busiest: list[float], step_s: int) -> Queue | None:
    """The queue `step_s` later, or None once the road has its lanes back or nothing is held up."""
    place, counts = queue.place, flows.counts
    ahead, behind = flows.ahead(place), flows.behind(place)
    leaves, usual = flows.level(ahead), flows.usual[ahead[0]] if ahead else None
    if leaves is None or not usual or leaves > RECOVERED * queue.discharge:
        return None
    if leaves > USUAL and counts[ahead[0]].vehicles > CHOKED * busiest[ahead[0]]:
        return None
    comes = flows.demand(place)
    stored = queue.stored + held_up(flows, place, step_s)
    # Drivers leave by ramps that nobody counts, so no more are stored than fit behind the last free station.
    free = next((other for other in behind if not counts[other].queued), None)
    room = road.room(free, ahead[0], busiest[ahead[0]])
    if counts[ahead[0]].queued if road.is_link[ahead[0]] else behind and free != behind[0]:
        queued = [other for other in behind if free is None or other > free]
        if per_km := max([counts[other].per_km for other in queued], default=0.0):
            # Its ends lie somewhere between the stations that see it and those that do not.
            km = (road.km[ahead[0]] + road.km[queued[0]] - road.km[queued[-1]] - road.km[free or 0]) / 2
            room = min(room, DENSER * per_km * km)
        stored = min(max(stored, room / 2 if comes is None else 0.0), room)
    elif stored > 1.5 * room or leaves > FALLEN * (comes or 0.0):
        return None  # A queue would have reached a detector by now, or is not growing towards one.
    discharge = queue.discharge + (leaves - queue.discharge) * min(1.0, step_s / (2 * SPAN_S))
    return Queue(place, stored, discharge, queue.for_s + step_s) if stored > 0 else None


def held_up(flows: Flows, place: int, step_s: int) -> float:
    """How many more vehicles came towards a place in one step than left it."""
    ahead = flows.ahead(place)
    comes, leaves = flows.demand(place), flows.level(ahead)
    if comes is None or leaves is None:
        return 0.0
    return (comes - leaves) * (flows.usual[ahead[0]] or 0.0) * step_s / SPAN_S


def was_falling(flows: Flows, place: int) -> bool:
    comes, leaves = flows.demand(place), flows.level(flows.ahead(place))
    return comes is not None and leaves is not None and leaves < FALLEN * comes


def least_time_s(queue: Queue, flows: Flows, road: Geometry) -> float:
    """Everything between the sign and the blockage must pass it first."""
    place = flows.ahead(queue.place)[0]
    usual, comes = flows.usual[place] or 1.0, flows.demand(place) or queue.discharge
    before_s, beyond_s = (km * 3600 / road.limit_kmh for km in (road.km[place], road.length_km - road.km[place]))
    return (queue.stored / usual * SPAN_S + comes * before_s) / queue.discharge + beyond_s
