"""`features`: the gateway's own inputs and labels, as a table to train on."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ttp_edge.errors import InputError
from ttp_edge.site import load_site
from ttp_export.exporting.history import Files, examples_in, route_named, timeline_from
from ttp_export.exporting.inputs_file import Inputs
from ttp_export.exporting.names import label_name, plain_names
from ttp_export.files import Choices


def features(
    site: str | Path, history: Files, *, inputs: str | Path, route: str | None = None, **choices: Any
) -> pd.DataFrame:
    """A row for each moment at which a gateway would have run the model, and whose trips are known.

    The index is the stamp of the newest readings, one interval before the prediction's time. The inputs come
    first: for a sequence model, each step's channels, oldest step first. Then comes `label_s_H` for each of the
    site's horizons: the seconds that drivers took who left H minutes after the prediction's time.
    `choices` are the options of `ttp-edge import`, such as `timezone`.
    """
    loaded = load_site(site)
    chosen = route_named(loaded, route)
    wanted = Inputs(Path(inputs), loaded, chosen)
    if (timeline := timeline_from(history, loaded, Choices(**choices))) is None:
        raise InputError("history: missing; give at least one file of readings")
    examples = examples_in(timeline, chosen, "the history")
    rows = examples.compute(wanted.frame, wanted.rows).reshape(len(examples), -1)
    stamps = pd.to_datetime(timeline.ends[examples.rows] - loaded.interval_s, unit="s", utc=True)
    return pd.DataFrame(
        np.hstack([rows, examples.truth_s]),
        stamps.tz_convert(loaded.timezone).rename("time"),
        [*_column_names(wanted.names, wanted.spec.steps), *map(label_name, loaded.horizons_min)],
    )


def _column_names(names: Sequence[str], steps: int | None) -> list[str]:
    if not steps:
        return plain_names(names)
    return [f"{name}_back_{back}" for back in reversed(range(steps)) for name in plain_names(names)]
