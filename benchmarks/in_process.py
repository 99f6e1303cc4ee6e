"""One prediction in process, beside what users write today and beside other ways to run the same trees."""

import time
from pathlib import Path

import numpy as np
import onnxmltools
import tl2cgen
import torch
import treelite
import xgboost
from onnxmltools.convert.common.data_types import FloatTensorType

from benchmarks.corridors import Corridor
from benchmarks.wire import spread
from ttp_edge.core.predicting.calendar import calendar_row
from ttp_edge.model.runtime import load_models, session_for
from ttp_edge.site.legs import legs_of
from ttp_export import export
from ttp_export.training.examples import examples_of
from ttp_export.training.timeline import timeline_of

STEPS = 24
CALLS = 3000
TABLE = """columns = [
    'lags(total(travel_time(each)), 23, 0)', 'lags(total(volume(each)), 23, 0)', 'cyclic(minute_of_day, 1440)'
]"""
SEQUENCE = "steps = 24\nchannels = ['log(total(travel_time(each)))', 'total(volume(each)) / 1e4']"


def race(title: str, ours, **peers) -> None:
    """Interleaved call by call, so that all see the same machine."""
    times_s = {name: [] for name in ("ours", *peers)}
    for _ in range(CALLS):
        for name, call in zip(times_s, (ours, *peers.values()), strict=True):
            start = time.perf_counter()
            call()
            times_s[name].append(time.perf_counter() - start)
    median, slowest = spread(times_s["ours"])
    print(f"{title}: median {median:.1f} us, 99th percentile {slowest:.1f}")
    for name in peers:
        theirs, their_slowest = spread(times_s[name])
        print(f"  {name}: {theirs:.1f} us and {their_slowest:.1f}; ours is {theirs / median:.2f}x as fast")


class Lstm(torch.nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.lstm, self.head = torch.nn.LSTM(2, 64, batch_first=True), torch.nn.Linear(64, 4)

    def forward(self, rows):
        return self.head(self.lstm(rows)[0][:, -1]) + 6


def main(corridor: Corridor, bundle: Path, folder: Path) -> None:
    site = corridor.site
    legs, timeline = legs_of(site, site.routes[0]), timeline_of(site, corridor.history)
    examples = examples_of(timeline, site.routes[0])
    speeds, volumes = (
        timeline.series([(source, quantity) for source in legs.sources]) for quantity in ("speed", "volume")
    )
    scale, chosen = legs.lengths * 3600, int(examples.rows[80])
    start_minute = (examples.minute - 5) % 1440

    def series(row: int):
        return (scale / speeds[row - STEPS + 1 : row + 1]).sum(axis=1), volumes[row - STEPS + 1 : row + 1].sum(axis=1)

    def features(row: int, minute: float):
        angle = 2 * np.pi * minute / 1440
        return np.concatenate([*series(row), [np.sin(angle), np.cos(angle)]])[None]

    def served(path: Path):
        model = load_models(path, site)["main"]
        window = timeline.series(model.channels)[chosen - len(model.window) + 1 : chosen + 1]

        def call():
            model.window[:], model.calendar[:] = window, calendar
            return model.run()

        return call

    def exported(model, terms: str, outputs: list[tuple[int, str]], name: str) -> Path:
        listed = ", ".join(
            f'{{ horizon_min = {minutes}, unit = "s", value = "{value}" }}' for minutes, value in outputs
        )
        (folder / "inputs.toml").write_text(f"{terms}\noutputs = [{listed}]")
        export(model, folder / name, site=corridor.folder / "site.toml", inputs=folder / "inputs.toml", append=True)
        return folder / name

    calendar = calendar_row(timeline.ends[chosen], site.zone)
    rows, boosters = np.vstack([features(*pair) for pair in zip(examples.rows, start_minute, strict=True)]), []
    for minutes, truth in zip(site.horizons_min, examples.truth_s.T, strict=True):
        known = np.isfinite(truth)
        boosters.append(
            xgboost.XGBRegressor(n_estimators=300, learning_rate=0.05, n_jobs=1)
            .fit(rows[known], truth[known])
            .get_booster()
        )
        path = exported(boosters[-1], TABLE, [(minutes, "y")], "trees.ttp")

    def by_xgboost():
        row = features(chosen, start_minute[80])
        return [booster.inplace_predict(row, validate_features=False)[0] for booster in boosters]

    np.testing.assert_allclose(np.array((ours := served(path))())[:, 0], by_xgboost(), rtol=1e-4)
    race("window to four horizons, 300 trees each", ours, **{"numpy and inplace_predict": by_xgboost})

    torch.set_num_threads(1)
    network = Lstm().eval()

    def by_torch():
        trip, volume = series(chosen)
        with torch.inference_mode():
            return np.exp(
                network(
                    torch.from_numpy(np.column_stack([np.log(trip), volume / 1e4]).astype(np.float32)[None])
                ).numpy()[0]
            )

    ours = served(exported(network, SEQUENCE, [(minutes, "exp(y)") for minutes in site.horizons_min], "lstm.ttp"))
    np.testing.assert_allclose(np.array(ours())[:, 0], by_torch(), rtol=1e-4)
    race("window to four horizons, an LSTM of 64 units", ours, **{"numpy and torch": by_torch})
    race("window to four horizons, the default recipe", served(bundle))
    one_row(boosters[0], rows[80:81].astype(np.float32), folder)


def one_row(booster, row, folder: Path) -> None:
    ours = session_for(export(booster, folder / "one.onnx").graph)
    stock = onnxmltools.convert_xgboost(booster, initial_types=[("input", FloatTensorType([None, row.shape[1]]))])
    stock = session_for(stock.SerializeToString())
    tl2cgen.export_lib(treelite.frontend.from_xgboost(booster), "gcc", folder / "trees.so", params={"parallel_comp": 4})
    compiled = tl2cgen.Predictor(folder / "trees.so", nthread=1)
    calls = {
        "ours": lambda: ours.run(None, {"input": row})[0],
        "TL2cgen": lambda: compiled.predict(tl2cgen.DMatrix(row)),
        "onnxmltools": lambda: stock.run(None, {"input": row})[0],
    }
    np.testing.assert_allclose(
        [call().item() for call in calls.values()], booster.inplace_predict(row).item(), rtol=1e-4
    )
    race("one row through 300 trees", **calls)
