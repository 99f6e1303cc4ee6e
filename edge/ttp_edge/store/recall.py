"""Giving a model the days before it was loaded."""

import contextlib
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ttp_edge.core.checkpoint import Layout
from ttp_edge.core.predicting.long_past import Kept, LongPast
from ttp_edge.errors import first_line
from ttp_edge.log import log
from ttp_edge.store.database import FILE, Store


def recall(folder: Path, layout: Layout, pasts: Sequence[LongPast]) -> None:
    """Intervals that were stored in other units or of another length are left out."""
    if not pasts or not (folder / FILE).exists():
        return
    channels = list(dict.fromkeys(channel for past in pasts for channel in past.channels))
    slots, rows, known, places = [], [], None, list[int]()
    try:
        with contextlib.closing(Store(folder, writing=False)) as store:
            checkpoint = store.checkpoint()
            first, last = (checkpoint.end - max(p.span_s for p in pasts), checkpoint.end) if checkpoint else (0, 2**62)
            for start, theirs, row in store.intervals(first, last):
                if (theirs.units, theirs.interval_s) == (layout.units, layout.interval_s):
                    if theirs is not known:
                        known, places = theirs, theirs.places(channels)
                    slots.append(start // layout.interval_s)
                    rows.append(np.append(row, math.nan)[places])
    except Exception as error:  # No state of the disk may keep a model from serving.
        log.warning("%s: earlier days cannot be read (%s); the model goes without", folder / FILE, first_line(error))
    kept = Kept(np.array(slots, np.int64), channels, np.array(rows).reshape(len(slots), len(channels)))
    for past in pasts:
        past.offer(kept)
