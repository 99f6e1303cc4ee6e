"""What the page draws. It reads the engine, so it must be built on the work loop's thread."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from ttp_edge.core.engine import Engine
from ttp_edge.core.predicting.predictor import Predictor
from ttp_edge.core.scoring.scorecard import truths_s
from ttp_edge.monitoring.status import SignStatus, Status
from ttp_edge.signs.board import Board
from ttp_edge.signs.text import readable

SHOWN_S = 4 * 3600
MOST_COLUMNS = 96


class Watched(Protocol):
    """All that the page may see of a gateway."""

    @property
    def engine(self) -> Engine: ...

    @property
    def boards(self) -> Mapping[str, Board]: ...

    def status(self) -> Status: ...


def view_of(gateway: Watched, route_id: str) -> dict[str, Any]:
    """One route's charts at a time, so that a large site costs no more than a small one."""
    engine, status = gateway.engine, gateway.status()
    site, predictors = engine.site, engine.predictors
    shown = predictors.get(route_id) or next(iter(predictors.values()))
    return {
        "status": status,
        "now": engine.now or None,
        "detectors": _detectors(shown, engine),
        "timezone": site.timezone,
        "units": site.units,
        "speed_limit": site.speed_limit,
        "labels": {route.id: route.label or route.id for route in site.routes},
        "signs": [_sign(board, status["signs"].get(name)) for name, board in gateway.boards.items()],
        "route": _route(shown, engine),
    }


def _detectors(shown: Predictor, engine: Engine) -> list[dict[str, Any]]:
    """In driving order, the route shown first. A list, because a browser sorts an object's numeric keys."""
    detectors = engine.window.detectors
    names = [*shown.legs.sources, *(name for route in engine.site.routes for name in route.via), *detectors]
    ends = {name: max(detectors[name].pattern.lanes.values(), default=None) for name in names}
    return [{"id": name, "age_s": None if end is None else max(0, engine.now - end)} for name, end in ends.items()]


def _sign(board: Board, state: SignStatus | None) -> dict[str, Any]:
    sign, phases = board.sign, board.message.phases
    if sign.address and (state is None or state["multi"] != board.message.multi):
        phases = readable(state["multi"] or "") if state else []  # What the controller says is up, not what we wish.
    return {"id": sign.id, "rows": sign.rows, "columns": sign.columns, "phases": phases}


def _route(predictor: Predictor, engine: Engine) -> dict[str, Any]:
    window, legs, interval_s = engine.window, predictor.legs, engine.site.interval_s
    end = engine.closed_until
    count, horizon_min = min(max(SHOWN_S // interval_s, 8), MOST_COLUMNS), engine.site.horizons_min[0]
    trail = [(p, snapshot_s) for p, snapshot_s in predictor.trail if p.time > end - count * interval_s]
    last = end // interval_s - 1
    departures = [p.time + 60 * horizon_min for p, _ in trail]
    truths = predictor.scorecard.untouched(departures, truths_s(window, legs, departures, last)) if trail else []
    measured = window.between(last - count + 1, last, [window.columns[channel] for channel in legs.channels])
    return {
        "id": predictor.id,
        "end": end,
        "interval_s": interval_s,
        "sources": legs.sources,
        "lengths": legs.lengths.tolist(),
        "speeds": np.round(legs.lengths * 3600 / legs.times_s(measured)).tolist(),
        "trail": [
            {
                "time": p.time,
                "seconds": p.horizons[0].seconds,
                "low": p.horizons[0].low_s,
                "high": p.horizons[0].high_s,
                "snapshot": snapshot_s,
                "truth": truth_s,
            }
            for (p, snapshot_s), truth_s in zip(trail, truths, strict=True)
        ],
    }
