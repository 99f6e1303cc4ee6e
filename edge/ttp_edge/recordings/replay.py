"""Driving the core from a recording."""

import csv
import io
from collections.abc import Callable, Collection, Iterable
from contextlib import nullcontext
from functools import cache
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
    zone = site.zone
    out.write("time,route,horizon_min,seconds,low_s,high_s,basis\n")

    def emit(prediction: Prediction) -> None:
        start = f"{iso(prediction.time, zone)},{_cell(prediction.route)}"
        lines = [f"{start},{h.horizon_min},{h.seconds},{h.low_s},{h.high_s},{h.basis}\n" for h in prediction.horizons]
        out.write("".join(lines or [f"{start},{minutes},,,,none\n" for minutes in site.horizons_min]))

    return emit


@cache
def _cell(text: str) -> str:
    csv.writer(line := io.StringIO(), lineterminator="\n").writerow([spreadsheet_text(text)])
    return line.getvalue()[:-1]
