"""What drivers took, at the departures of a history."""

import numpy as np

from ttp_edge.core.truth import took_s
from ttp_edge.errors import InputError
from ttp_edge.site.legs import legs_of
from ttp_edge.site.schema import Route
from ttp_export.graph import Array
from ttp_export.training.timeline import Timeline


def labels_s(timeline: Timeline, route: Route, departures_s: Array) -> Array:
    """Departures count from the start of the first row."""
    legs = legs_of(timeline.site, route)
    if route.truth and np.isnan(timeline.series([(name, "travel_time") for name in route.truth], as_seen=False)).all():
        raise InputError(
            f"route {route.id!r} takes its truth from {', '.join(route.truth)}, and the readings hold no such trip; "
            "give the file of trips too, or remove truth from the route to use times rebuilt from its detectors"
        )
    table = timeline.series(legs.truth_channels, as_seen=False)
    return took_s(legs, table, departures_s.ravel(), timeline.site.interval_s).reshape(departures_s.shape)
