"""Driving the core from a recording."""

import csv
from collections.abc import Callable, Collection, Iterable
from contextlib import nullcontext
from typing import TextIO

from ttp_edge.core.engine import Engine, Models
from ttp_edge.core.predicting.prediction import Prediction
from ttp_edge.errors import RefusedError
from ttp_edge.files import spreadsheet_text
from ttp_edge.readings import Reading, iso
from ttp_edge.site.schema import Site


def replay(site: Site, readings: Iterable[Reading], models: Models, emit: Callable[[Prediction], None]) -> Engine:
    """Emit what `run --clock data` would publish. The engine comes back with its counts and scores."""
    engine = Engine(site, emit)
    engine.use(models)
    # Readings that are still being made may be waiting on a prediction.
    with engine.in_batches() if isinstance(readings, Collection) else nullcontext():
        for reading in readings:
            try:
                engine.add(reading)
            except RefusedError as refusal:
                engine.refused[refusal.cause] += 1
    engine.finish()
    return engine


def csv_emitter(site: Site, out: TextIO) -> Callable[[Prediction], None]:
    writer, zone = csv.writer(out, lineterminator="\n"), site.zone
    writer.writerow(["time", "route", "horizon_min", "seconds", "low_s", "high_s", "basis"])

    def emit(prediction: Prediction) -> None:
        start = [iso(prediction.time, zone), spreadsheet_text(prediction.route)]
        for horizon in prediction.horizons:
            writer.writerow(
                [*start, horizon.horizon_min, horizon.seconds, horizon.low_s, horizon.high_s, horizon.basis]
            )
        if not prediction.horizons:
            writer.writerows([*start, minutes, "", "", "", "none"] for minutes in site.horizons_min)

    return emit
