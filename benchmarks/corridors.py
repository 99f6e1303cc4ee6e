"""The real corridors, which are read in place and are not part of the project."""

import os
import platform
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from ttp_edge.core.engine import Engine
from ttp_edge.core.predicting.prediction import Prediction
from ttp_edge.model.bundle import unpack
from ttp_edge.model.runtime import models_of
from ttp_edge.readings import Reading
from ttp_edge.recordings.clean_csv import Skipped, read_clean
from ttp_edge.recordings.replay import replay
from ttp_edge.site import Site, load_site

SHARED = Path(os.environ.get("TTP_SHARED", Path(__file__).parent.parent.parent / "shared"))
NAMES = ("i405-loops", "i405-speeds", "taiwan-n1-north", "taiwan-n5-north")
"""Those on which the published methods are compared."""
EVERY_NAME = (*NAMES, "prague-ring-lanes", "i80-workzone", "taiwan-n1-south-2021")


@dataclass
class Corridor:
    name: str

    @property
    def folder(self) -> Path:
        if not SHARED.is_dir():
            raise SystemExit(f"{SHARED} is absent; set TTP_SHARED to the folder that holds data/")
        return SHARED / "data" / self.name

    @cached_property
    def site(self) -> Site:
        return load_site(self.folder / "site.toml")

    @cached_property
    def history(self) -> list[Reading]:
        return read_clean([self.folder / "history.csv.gz"], self.site, Skipped())

    @cached_property
    def test(self) -> list[Reading]:
        return read_clean([self.folder / "test.csv.gz"], self.site, Skipped())

    @cached_property
    def reference(self) -> pd.DataFrame:
        table = pd.read_csv(self.folder / "reference.csv.gz")
        return table.assign(time=[int(pd.Timestamp(time).timestamp()) for time in table.time])

    def replayed(self, bundle: bytes, readings: list[Reading]) -> tuple[Engine, pd.DataFrame]:
        said: list[Prediction] = []
        engine = replay(self.site, readings, models_of(unpack(bundle, self.name), self.site), said.append)
        rows = [(p.time, h.horizon_min, h.seconds, h.low_s, h.high_s, h.basis) for p in said for h in p.horizons]
        return engine, self.beside(
            pd.DataFrame(rows, columns=["time", "horizon_min", "seconds", "low_s", "high_s", "basis"])
        )

    def beside(self, ours: pd.DataFrame) -> pd.DataFrame:
        """The reference answers beside ours. A row with no answer counts as the snapshot."""
        table = self.reference.merge(ours, how="left")
        return table.assign(seconds=table.seconds.fillna(table.snapshot))


def errors_s(table: pd.DataFrame, column: str = "seconds") -> pd.Series:
    return (table[column] - table.truth).abs().groupby(table.horizon_min).mean()


def ratio(table: pd.DataFrame, peer: str) -> float:
    """Our mean error over the peer's, as a geometric mean over the horizons."""
    return geometric_mean(errors_s(table) / errors_s(table, peer))


def geometric_mean(values) -> float:
    return float(np.exp(np.log(values).mean()))


def machine() -> str:
    return f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"
