"""Models trained in plain pandas, with none of our code, served through `replay`."""

from functools import cache

import lightgbm
import numpy as np
import pandas as pd
import pytest
import torch
import xgboost
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from tests.roads import rows_of, shared, site_file
from ttp_edge.cli import group
from ttp_edge.errors import InputError
from ttp_edge.model.runtime import load_models
from ttp_edge.recordings.replay import replay
from ttp_edge.site import load_site
from ttp_export import export
from ttp_export.exporting.inputs_file import Inputs
from ttp_export.training.examples import examples_of
from ttp_export.training.timeline import timeline_of


def command(*words):
    result = CliRunner().invoke(group, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


@cache
def i405(name):
    folder = shared("data", "i405-loops")
    table = pd.read_csv(folder / name, parse_dates=["time"], dtype={"source": str})
    wide = table.pivot(index="time", columns="source").asfreq("5min")
    posts = pd.Series({station.id: station.position for station in load_site(folder / "site.toml").stations})
    miles = (posts.diff().fillna(0) - posts.diff(-1).fillna(0)) / 2
    return wide, (miles * 3600 / wide.speed).sum(axis=1, skipna=False)


def replayed(bundle, horizon_min):
    folder = shared("data", "i405-loops")
    rows = pd.DataFrame(
        rows_of(command("replay", folder / "site.toml", folder / "test.csv.gz", "--model", bundle).stdout)
    )
    rows = rows[(rows.horizon_min == str(horizon_min)) & (rows.basis == "model")]
    return pd.Series(rows.seconds.astype(float).to_numpy(), pd.to_datetime(rows.time.str[:19]) - pd.Timedelta("5min"))


def test_xgboost_from_pandas_gives_its_own_predictions_through_replay(tmp_path):
    def features(wide, trip):
        columns = {"trip": trip, "trip1": trip.shift(1), "trip2": trip.shift(2), "mean6": trip.rolling(6).mean()}
        columns |= {"drop": wide.speed["1201510"].diff(), "volume": wide.volume.sum(axis=1, skipna=False)}
        return pd.DataFrame(columns | {"hour": trip.index.hour, "weekday": trip.index.day_of_week})[trip.notna()]

    wide, trip = i405("history.csv.gz")
    rows, target = features(wide, trip), trip.shift(-4) / 60
    rows = rows[target[rows.index].notna()]
    model = xgboost.XGBRegressor(n_estimators=40, max_depth=4).fit(rows, target[rows.index])
    model.save_model(tmp_path / "model.json")
    (tmp_path / "inputs.toml").write_text(
        """columns = ['lags(snapshot, 0, 2)', 'mean(snapshot, 6)', 'diff(speed("1201510"))',
            'total(volume(each))', 'hour', 'weekday']
        outputs = [{ horizon_min = 15, unit = "min" }]"""
    )
    folder = shared("data", "i405-loops")
    pd.read_csv(folder / "history.csv.gz", dtype=str, nrows=2 * 132 * 16).to_csv(tmp_path / "two_days.csv", index=False)
    result = command(
        "export",
        tmp_path / "model.json",
        "--site",
        folder / "site.toml",
        "--route",
        "main",
        "--inputs",
        tmp_path / "inputs.toml",
        "--history",
        tmp_path / "two_days.csv",
        "-o",
        tmp_path / "m.ttp",
    )
    assert "warning" not in result.stderr
    test, ours = features(*i405("test.csv.gz")), replayed(tmp_path / "m.ttp", 15)
    assert len(test) == 660
    np.testing.assert_allclose(ours[test.index], model.predict(test) * 60, atol=0.06)
    assert "XGBoost gbtree, 40 trees" in command("inspect", tmp_path / "m.ttp").stdout


class Lstm(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.lstm, self.head = torch.nn.LSTM(3, 8, batch_first=True), torch.nn.Linear(8, 1)

    def forward(self, rows):
        return self.head(self.lstm(rows)[0][:, -1])


def test_a_torch_lstm_from_pandas_gives_its_own_predictions_through_replay(tmp_path):
    def windows(wide, trip):
        angle = 2 * np.pi * (trip.index.hour * 60 + trip.index.minute) / 1440
        steps = (np.column_stack([np.log(trip), wide.occupancy.mean(axis=1), np.sin(angle)]) - [6, 15, 0]) / [0.5, 8, 1]
        spans = np.lib.stride_tricks.sliding_window_view(steps, 6, axis=0).transpose(0, 2, 1)
        whole = np.isfinite(spans).all(axis=(1, 2))
        return torch.tensor(spans[whole], dtype=torch.float32), trip.index[5:][whole]

    wide, trip = i405("history.csv.gz")
    rows, times = windows(wide, trip)
    target = torch.tensor(np.log(trip.shift(-2) / trip)[times].fillna(0).to_numpy(np.float32))[:, None]
    torch.manual_seed(0)
    optimizer = torch.optim.Adam((model := Lstm()).parameters(), 0.02)
    for _ in range(80):
        optimizer.zero_grad()
        torch.nn.functional.l1_loss(model(rows[::5]), target[::5]).backward()
        optimizer.step()
    (tmp_path / "inputs.toml").write_text(
        """steps = 6
        channels = ['log(snapshot)', 'occupancy(route)', 'sin(2 * pi * minute_of_day / 1440)']
        subtract = [6, 15, 0]
        divide = [0.5, 8, 1]
        outputs = [{ horizon_min = 0, unit = "s", value = "exp(y) * snapshot" }]"""
    )
    export(model, tmp_path / "m.ttp", site=shared("data", "i405-loops", "site.toml"), inputs=tmp_path / "inputs.toml")
    wide, trip = i405("test.csv.gz")
    (rows, times), ours = windows(wide, trip), replayed(tmp_path / "m.ttp", 0)
    assert list(ours.index) == list(times)  # Until the window is full, the snapshot serves.
    np.testing.assert_allclose(ours, np.exp(model(rows).detach().numpy()[:, 0]) * trip[times], atol=0.06)


@pytest.fixture
def bundled(road, tmp_path):
    """Export a model that returns its first column, plus `shift`."""

    def run(columns="'snapshot', 'hour'", outputs='{ horizon_min = 0, unit = "s" }', shift=0, top="", **options):
        rows = np.column_stack([np.arange(2000.0), np.zeros(2000)])
        model = lightgbm.LGBMRegressor(n_estimators=2, learning_rate=1, linear_tree=True, verbose=-1).fit(
            rows, rows[:, 0] + shift
        )
        (tmp_path / "inputs.toml").write_text(f"{top}\ncolumns = [{columns}]\noutputs = [{outputs}]")
        return str(
            export(model, tmp_path / "m.ttp", **{"site": road.site_file, "inputs": tmp_path / "inputs.toml"} | options)
        )

    return run


def test_several_models_fill_one_bundle_and_the_snapshot_fills_the_rest(road, bundled, tmp_path):
    bundled("'lag(snapshot, 3)', 'speed(\"km0\")'", '{ horizon_min = 30, unit = "s" }', shift=300)
    assert "horizons [15] have no model" in bundled(shift=100, append=True)
    said = []
    replay(road.site, road.later[:80], load_models(tmp_path / "m.ttp", road.site), said.append)
    now, middle, far = said[-1].horizons
    assert (now.basis, middle.basis, far.basis) == ("model", "snapshot", "model")
    assert (now.seconds, far.seconds) == pytest.approx(
        (middle.seconds + 100, said[-4].horizons[1].seconds + 300), abs=0.2
    )


def test_a_second_route_is_added_beside_the_first(road, bundled, tmp_path):
    site = site_file(tmp_path, road.site_file.read_text() + '[[routes]]\nid = "near"\nvia = ["km0", "km2"]\n')
    for route in ("main", "near"):
        bundled(site=site, route=route, append=True)
    assert set(load_models(tmp_path / "m.ttp", load_site(site))) == {"main", "near"}


@pytest.mark.parametrize("slip", [{"columns": "'hour', 'snapshot'"}, {"outputs": '{ horizon_min = 0, unit = "min" }'}])
def test_history_catches_swapped_columns_and_wrong_units(road, bundled, tmp_path, slip):
    with pytest.raises(InputError, match="loses to the snapshot many times over"):
        bundled(history=[road.later_file], **slip)
    assert not (tmp_path / "m.ttp").exists()
    said = bundled(history=[road.later_file], force=True, **slip)
    assert "warning: at +0 min the model loses to the snapshot" in said


@pytest.mark.parametrize(
    ("slip", "said"),
    [
        ({"columns": "'speed(each)'"}, r"the model takes 2 columns, and this file gives 8 columns \(speed at km0; "),
        ({"columns": "'snapshott', 'hour'"}, r"columns\[1\].*did you mean 'snapshot'"),
        ({"columns": "'speed(\"km1\")', 'hour'"}, "'km1' is not in the route's via or inputs"),
        ({"columns": "'lag(snapshot, -1)', 'hour'"}, "never ahead"),
        ({"columns": "'__import__(\"os\").getpid()', 'hour'"}, "is not allowed"),
        ({"outputs": '{ horizon_min = 20, unit = "s" }'}, "horizon 20 is not in the site's"),
        ({"outputs": "{ horizon_min = 0 }"}, r"outputs\[1\].unit: missing"),
        (
            {"outputs": '{ horizon_min = 0, unit = "s" }, { horizon_min = 15, unit = "s" }'},
            "the model gives 1 and this file lists 2",
        ),
        ({"top": "divide = [1]"}, "1 numbers for 2 inputs"),
    ],
)
def test_a_slip_in_the_inputs_file_is_named_and_nothing_is_written(bundled, tmp_path, slip, said):
    with pytest.raises(InputError, match=said):
        bundled(**slip)
    assert not (tmp_path / "m.ttp").exists()


def test_terms_equal_pandas(road, tmp_path):
    readings = [r for i, r in enumerate(road.later[:2400]) if i % 37]
    table = pd.DataFrame([(r.time, r.source, r.speed) for r in readings]).pivot(index=0, columns=1, values=2)
    speed, stamps = table.km3, pd.to_datetime(table.index, unit="s", utc=True).tz_convert(road.site.timezone)
    expected = {
        f'{name}(speed("km3"), 4)': getattr(speed.rolling(4), name)() for name in ("mean", "sum", "min", "max", "std")
    }
    expected |= {
        'diff(speed("km3"), 2)': speed.diff(2),
        'carry(speed("km3"), 1)': speed.ffill(limit=1),
        'fill(speed("km3"), -1)': speed.fillna(-1),
    }
    expected |= {
        "speed(route) * 0 + minute": stamps.minute,
        "month": stamps.month,
        "weekday": stamps.day_of_week,
        "hour(65)": (stamps + pd.Timedelta("65min")).hour,
    }
    (path := tmp_path / "inputs.toml").write_text(
        f'columns = {list(expected)}\noutputs = [{{ horizon_min = 0, unit = "s" }}]'
    )
    inputs, examples = (
        Inputs(path, road.site, road.site.routes[0]),
        examples_of(timeline_of(road.site, readings), road.site.routes[0]),
    )
    theirs = pd.DataFrame(expected, table.index).loc[examples.calendar[:, 0] - 300]
    np.testing.assert_allclose(examples.compute(inputs.frame, inputs.rows), theirs, rtol=1e-7)


@given(
    st.lists(
        st.sampled_from(
            [
                "snapshot",
                "speed(",
                "each",
                '"km0"',
                "lag(",
                "mean(",
                "cyclic(",
                ",",
                ")",
                "0",
                "2",
                "1e999",
                "/",
                "-",
                "y",
                "hour",
            ]
        ),
        max_size=7,
    )
)
def test_any_expression_is_understood_or_explained(road, tmp_path_factory, words):
    (path := tmp_path_factory.getbasetemp() / "any.toml").write_text(
        f"columns = ['{' '.join(words)}']\noutputs = [{{ horizon_min = 0, unit = 's' }}]"
    )
    try:
        assert Inputs(path, road.site, road.site.routes[0]).names
    except InputError as error:
        assert "columns" in str(error)
