"""The slips that lie between the readings and the model's input, on the simulated road."""

import re

import joblib
import numpy as np
import onnx
import pandas as pd
import pytest
from click.testing import CliRunner
from msgspec.structs import replace
from onnx import helper, numpy_helper
from sklearn import preprocessing

from ttp_edge.cli import group
from ttp_edge.errors import InputError
from ttp_edge.model.runtime import load_models
from ttp_edge.recordings.replay import replay
from ttp_export import export, exporting
from ttp_export.training.timeline import timeline_of

TERMS = "'lag(snapshot, 0, 1)', 'sum(volume(\"km3\"), 3)', 'hour'"
SECONDS = '{ horizon_min = 0, unit = "s" }'


def linear(shape, weights, offset=0.0):
    """A model of the flattened row."""
    weights = np.array(weights, np.float32).reshape(np.prod(shape), -1)
    nodes = [helper.make_node("Flatten", ["x"], ["flat"]), helper.make_node("Gemm", ["flat", "w", "b"], ["y"])]
    given, got = (
        helper.make_tensor_value_info(n, onnx.TensorProto.FLOAT, ["rows", *s])
        for n, s in (("x", shape), ("y", weights.shape[1:]))
    )
    stored = [numpy_helper.from_array(weights, "w"), numpy_helper.from_array(np.float32([offset]), "b")]
    graph = helper.make_graph(nodes, "linear", [given], [got], stored)
    return helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 17)])


@pytest.fixture(scope="module")
def readings(road):
    return [r for n, r in enumerate(road.later) if n % 401]


@pytest.fixture(scope="module")
def notebook(road, readings):
    """It fills gaps otherwise than the gateway does."""
    table = pd.DataFrame(
        [(r.time, r.source, r.speed, r.volume) for r in readings], columns=["t", "id", "speed", "volume"]
    )
    wide = table.pivot(index="t", columns="id").interpolate()
    wide = wide.mask(wide == 0).ffill()
    wide.index = pd.to_datetime(wide.index, unit="s", utc=True).tz_convert(road.site.timezone)
    posts = pd.Series({station.id: station.position for station in road.site.stations})
    trip = ((posts.diff().fillna(0) - posts.diff(-1).fillna(0)) * 1800 / wide.speed).sum(axis=1)
    columns = {"now": trip, "before": trip.shift(1), "cars": wide.volume.km3.rolling(3).sum(), "hour": trip.index.hour}
    return pd.DataFrame(columns).dropna()


@pytest.fixture(scope="module")
def timeline(road, readings):
    return timeline_of(road.site, readings)


@pytest.fixture
def exported(road, timeline, tmp_path, monkeypatch):
    monkeypatch.setattr(exporting, "timeline_from", lambda files, *_: timeline if files else None)  # Read once.

    def run(terms=TERMS, top="columns", model=None, outputs=SECONDS, **options):
        (tmp_path / "inputs.toml").write_text(f"{top} = [{terms}]\noutputs = [{outputs}]")
        options = {"site": road.site_file, "inputs": tmp_path / "inputs.toml", "history": road.later_file} | options
        return str(export(model or linear([4], [1, 0, 0, 0]), tmp_path / "m.ttp", **options))

    return run


@pytest.mark.parametrize("form", ["index", "local", "column", "epoch", "csv", "rounded", "parquet"])
def test_true_terms_pass_however_the_sample_holds_its_times(exported, notebook, tmp_path, form):
    notebook.rename_axis(None).to_csv(tmp_path / "csv")
    notebook.tz_localize(None).round(1).to_csv(tmp_path / "rounded")
    notebook.rename_axis(None).to_parquet(tmp_path / "parquet")
    forms = {"index": notebook, "local": notebook.tz_localize(None), "column": notebook.reset_index()}
    forms["epoch"] = notebook.reset_index(drop=True).assign(time=[time.timestamp() for time in notebook.index])
    said = exported(sample=forms.get(form, tmp_path / form))
    assert "the terms equal the sample at" in said
    assert "differs" not in said
    assert "only if" not in said


@pytest.mark.parametrize(
    ("right", "wrong", "said"),
    [
        ("0, 1", "1, 2", r"column 1 \(now\) is not 'lag\(snapshot, 1, 2\)'.*'lag\(snapshot, 0, 1\)' matches"),
        ("sum", "mean", r"column 3 \(cars\).*'sum\(volume\(\"km3\"\), 3\)' matches"),
        ("km3", "km2", r"'sum\(volume\(\"km3\"\), 3\)' matches"),
        ("'hour'", "'hour(5)'", r"column 4 \(hour\).*'hour' matches"),
        ("'hour'", "'hour * 60'", "'hour' matches"),
        ("'hour'", "'60 * hour'", "subtract 0 and divide 60"),
        ('sum(volume("km3"), 3)', 'volume("km3")', r"'sum\(volume\(\"km3\"\), 3\)' matches"),
        ("'sum(volume(\"km3\"), 3)', 'hour'", "'hour', 'sum(volume(\"km3\"), 3)'", "input 4 .* check the order"),
    ],
)
def test_a_slip_is_refused_with_the_term_that_matches(exported, notebook, tmp_path, right, wrong, said):
    with pytest.raises(InputError, match=said):
        exported(TERMS.replace(right, wrong), sample=notebook)
    assert not (tmp_path / "m.ttp").exists()


def test_readings_that_the_gateway_corrects_do_not_refuse_a_sample_of_raw_ones(exported, road, monkeypatch):
    start, end = road.later[900].time, road.later[1500].time
    sent = [
        replace(r, speed=r.speed / 1.609) if r.source == "km3" and start <= r.time < end else r
        for r in road.later[:2400]
    ]
    monkeypatch.setattr(exporting, "timeline_from", lambda *_: timeline_of(road.site, sent))
    raw = pd.Series({r.time: r.speed for r in sent if r.source == "km3"})
    options = {"model": linear([1], [0], 450), "sample": raw, "force": True}
    said = exported("'speed(\"km3\")'", **options)
    assert "the terms equal the sample" in said
    assert "health rules corrected intervals of km3" in said
    assert "'speed(\"km3\")' matches" in exported("'lag(speed(\"km3\"), 1)'", **options)


def test_a_seldom_set_flag_is_not_said_to_match_another(exported, notebook):
    sample = pd.DataFrame({"now": notebook.now, "rare": (notebook.hour == 17) & (notebook.index.minute == 0)})
    with pytest.raises(InputError, match="no term near it matches"):
        exported("'snapshot', 'hour == 3 and minute < 5'", model=linear([2], [1, 0]), sample=sample)


def test_differences_near_gaps_are_counted(exported, notebook):
    assert re.search(r"near gaps they differ at [1-9]\d* of", exported(sample=notebook))


def test_force_writes_it_with_a_warning(exported, notebook, tmp_path):
    assert "warning: the sample's column 3" in exported(TERMS.replace("sum", "max"), sample=notebook, force=True)
    assert (tmp_path / "m.ttp").exists()


def test_what_cannot_be_checked_is_said(exported, notebook):
    assert "unchecked: give --sample with times to" in exported(sample=notebook.to_numpy())
    assert "unchecked: give --history to" in exported(sample=notebook, history=())
    assert "unchecked: under 10 of the sample's times" in exported(sample=notebook.shift(30, "D"))


def test_a_slip_in_every_lag_is_refused_unless_the_times_are_said_to_be_later(exported, notebook, tmp_path):
    options = {"terms": "'lag(snapshot, 0, 1)'", "model": linear([2], [1, 0])}
    slipped = notebook[["now", "before"]].shift(1).dropna()
    with pytest.raises(InputError, match=r"(?s)'lag\(snapshot, 1, 2\)' matches.*give --sample-offset 5\n"):
        exported(sample=slipped, **options)
    assert not (tmp_path / "m.ttp").exists()
    said = exported(sample=slipped, sample_offset=5, **options)
    assert "the terms equal the sample" in said
    assert "only if" not in said
    with pytest.raises(InputError, match="give --sample-offset 0"):
        exported(sample=notebook[["now", "before"]], sample_offset=5, **options)


@pytest.mark.parametrize("minutes", [2, float("nan"), 1e30])
def test_an_offset_must_be_whole_intervals(exported, minutes):
    with pytest.raises(InputError, match="whole number of the site's intervals"):
        exported(sample_offset=minutes)


def test_a_scalers_maximum_for_its_range_and_a_forgotten_scaler_are_refused(exported, notebook):
    low, high = notebook.min(), notebook.max()
    scaled, model = (notebook - low) / (high - low), linear([4], [high.now - low.now, 0, 0, 0], low.now)
    with pytest.raises(InputError, match=f"column 1 .*subtract {low.now:.6g} and divide {high.now - low.now:.6g}"):
        exported(top=f"subtract = {low.tolist()}\ndivide = {high.tolist()}\ncolumns", model=model, sample=scaled)
    with pytest.raises(InputError, match="give its --scaler"):
        exported(model=model, sample=scaled)
    with pytest.raises(InputError, match="many times over"):
        exported(model=model)


def test_a_sequence_is_checked_step_by_step(exported, notebook):
    steps, model = notebook[["now", "hour"]], linear([3, 2], [0, 0, 0, 0, 1, 0])
    windows = np.stack([steps.shift(back) for back in (2, 1, 0)], axis=1)[2:]
    options = {"top": "steps = 3\nchannels", "model": model}
    for sample in (steps, pd.DataFrame(windows.reshape(-1, 6), steps.index[2:])):
        assert "the terms equal the sample" in exported("'snapshot', 'hour'", sample=sample, **options)
    with pytest.raises(InputError, match=r"channel 1 \(now\).*'snapshot' matches"):
        exported("'lag(snapshot, 1)', 'hour'", sample=steps, **options)
    with pytest.raises(InputError, match="newest to oldest"):
        exported("'snapshot', 'hour'", sample=windows[:, ::-1], sample_times=steps.index[2:], **options)


@pytest.mark.parametrize(
    "scaler",
    [
        preprocessing.StandardScaler(),
        preprocessing.StandardScaler(with_mean=False),
        preprocessing.MinMaxScaler((-1, 1), clip=True),
        preprocessing.RobustScaler(),
        preprocessing.MaxAbsScaler(),
    ],
    ids=str,
)
def test_scalers_give_scikit_learns_numbers_and_an_unused_output_needs_nothing(
    exported, road, notebook, tmp_path, scaler
):
    scaler.fit(notebook[:60].to_numpy())
    scaled, weights = scaler.transform(notebook.to_numpy()), np.array([[9, 0.9], [9, 0.1], [9, 0.001], [9, 0.002]])
    outputs = '{ role = "unused" }, { horizon_min = 0, unit = "s", scaler_column = 0 }'
    options = {"scaler": scaler, "target_scaler": scaler, "sample": scaled, "sample_times": notebook.index}
    assert "the terms equal the sample" in exported(model=linear([4], weights), outputs=outputs, force=True, **options)
    said = []
    replay(road.site, road.later[8:380], load_models(tmp_path / "m.ttp", road.site), said.append)
    expected = pd.Series(scaler.inverse_transform(np.tile(scaled @ weights[:, 1:], 4))[:, 0], notebook.index)
    stamps = pd.to_datetime([p.time - 300 for p in said[4:-1]], unit="s", utc=True)
    np.testing.assert_allclose([p.horizons[0].seconds for p in said[4:-1]], expected[stamps], atol=0.06)


def test_a_scaler_of_some_named_columns_scales_only_those(exported, notebook):
    scaler = preprocessing.StandardScaler().fit(notebook[["cars", "before"]])
    sample = notebook.copy()
    sample[["cars", "before"]] = scaler.transform(notebook[["cars", "before"]])
    assert "the terms equal the sample" in exported(sample=sample, scaler=scaler)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"scaler": preprocessing.StandardScaler()}, "never fitted"),
        ({"scaler": preprocessing.Normalizer()}, "a Normalizer is not supported"),
        ({"scaler": preprocessing.StandardScaler().fit(np.eye(3))}, "fitted on 3 columns"),
        ({"target_scaler": preprocessing.StandardScaler().fit(np.eye(3))}, "scaler_column"),
        ({"scaler": preprocessing.StandardScaler().fit(np.eye(4)), "top": "divide = [1, 2, 3, 4]\ncolumns"}, "twice"),
    ],
)
def test_a_scaler_that_does_not_fit_is_refused(exported, options, said):
    with pytest.raises(InputError, match=said):
        exported(history=(), **options)


def test_the_command_opens_a_scaler_only_with_trust(road, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    onnx.save(linear([1], [1]), "m.onnx")
    joblib.dump(preprocessing.MinMaxScaler().fit([[400], [900]]), "s.joblib")
    (tmp_path / "i.toml").write_text(f"columns = ['snapshot']\noutputs = [{SECONDS}]")
    words = f"export m.onnx --site {road.site_file} --inputs i.toml --scaler s.joblib --target-scaler s.joblib -o m.ttp"
    assert "add --trust" in str(CliRunner().invoke(group, words).exception)
    assert CliRunner().invoke(group, f"{words} --trust").exit_code == 0
    said = []
    replay(road.site, road.later[:80], load_models(tmp_path / "m.ttp", road.site), said.append)
    assert [h.basis for h in said[-1].horizons[:2]] == ["model", "snapshot"]
    assert said[-1].horizons[0].seconds == pytest.approx(said[-1].horizons[1].seconds, abs=0.11)
