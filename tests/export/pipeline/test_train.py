import numpy as np
import onnx
import pytest

from tests.processes import refused, ttp
from tests.roads import TINY, csv_file
from ttp_edge.core.engine import Engine
from ttp_edge.errors import InputError
from ttp_edge.model.bundle import read_bundle, unpack
from ttp_edge.model.runtime import load_models
from ttp_edge.recordings.replay import replay
from ttp_export.graph import days
from ttp_export.graph.features import Frame
from ttp_export.pipeline.trainer import Plan, train
from ttp_export.training.examples import examples_of
from ttp_export.training.profiles import weekly_profile
from ttp_export.training.timeline import timeline_of


@pytest.fixture(scope="module")
def later(road):
    return examples_of(timeline_of(road.site, road.later), road.site.routes[0])


def test_the_model_beats_the_snapshot_on_days_it_has_not_seen(road, later):
    said = []
    replay(road.site, road.later, load_models(road.bundle, road.site), said.append)
    by_time = {p.time: [(h.seconds, h.low_s, h.high_s) for h in p.horizons] for p in said if p.basis == "model"}
    seconds, low_s, high_s = np.array([by_time[end] for end in later.calendar[:, 0]]).transpose(2, 0, 1)
    assert np.nanmean(np.abs(seconds - later.truth_s)) < 0.8 * np.nanmean(
        np.abs(later.snapshot_s[:, None] - later.truth_s)
    )
    assert 0.7 < ((low_s <= later.truth_s) & (later.truth_s <= high_s)).mean() < 0.9


def test_training_windows_are_the_gateways_own(road):
    readings = [r for i, r in enumerate(road.later[:1600]) if i % 11]
    models, seen = load_models(road.bundle, road.site), {}
    engine = Engine(road.site, lambda prediction: seen.update({prediction.time: models["main"].window.copy()}))
    engine.use(models)
    for reading in readings:
        engine.add(reading)
    frame = Frame(road.site, road.site.routes[0], len(models["main"].window))
    frame.places(models["main"].channels)
    examples = examples_of(timeline_of(road.site, readings), frame.route)
    assert len(examples) > 150
    np.testing.assert_array_equal(examples.windows(frame), [seen[end] for end in examples.calendar[:, 0]])


def test_the_same_seed_gives_the_same_bundle_and_the_command_sums_it_up(road, tmp_path):
    settings = [part for name, value in TINY.items() for part in ("--set", f"{name}={value}")]
    result = ttp("train", road.site_file, road.history_file, "-o", tmp_path / "m.ttp", *settings)
    assert (tmp_path / "m.ttp").read_bytes() == road.bundle.read_bytes()
    assert "snapshot" in result.stdout
    assert "+30 min" in result.stdout
    assert "training: 100%" in result.stderr


def test_graphs_keep_to_the_versions_that_old_runtimes_load(road):
    model = onnx.load_from_string(read_bundle(road.bundle).routes["main"].graph)
    onnx.checker.check_model(model)
    assert (model.ir_version, {o.domain: o.version for o in model.opset_import}) == (8, {"": 17, "ai.onnx.ml": 3})


def test_too_little_history_is_one_clear_line_and_no_file(road, tmp_path):
    short = csv_file(tmp_path / "short.csv", road.site, road.history[:4000])
    assert "too little history for route 'main'" in refused("train", road.site_file, short, "-o", tmp_path / "m.ttp")
    assert not (tmp_path / "m.ttp").exists()


@pytest.mark.parametrize(
    ("plan", "said"),
    [
        (Plan("coridor"), "did you mean 'corridor'"),
        (Plan(settings={"tres": 1}), "did you mean 'trees'"),
        (Plan(settings={"trees": "many"}), "give a value like"),
        (Plan(settings={"rate": "-1"}), "out of range"),
    ],
)
def test_a_wrong_recipe_or_setting_is_named(road, plan, said):
    with pytest.raises(InputError, match=said):
        train(road.site, road.history, plan)


def test_a_search_keeps_the_users_settings_and_does_no_worse(road):
    searched = unpack(train(road.site, road.history, Plan(settings=TINY, search=2)).bundle, "").manifest.routes[0].made
    plain = read_bundle(road.bundle).manifest.routes[0].made
    assert searched["settings"]["trees"] == TINY["trees"]
    assert np.prod([row["mae_s"] for row in searched["validation"]]) <= np.prod(
        [row["mae_s"] for row in plain["validation"]]
    )


def test_a_profile_for_fitting_leaves_out_the_day_being_fitted(later):
    frame = Frame(later.timeline.site, later.route, 3)
    noon = later[later.minute == 720]
    for leave_out, expected in ((True, [20, 10]), (False, [40 / 3, 50 / 3])):
        profile = weekly_profile(frame, noon, np.array([[10.0], [20.0]]), leave_out, same_weekday=1)
        assert noon.compute(frame, profile.now(profile.cell())).ravel() == pytest.approx(expected, abs=0.05)


def test_a_working_day_between_a_holiday_and_a_weekend_is_a_bridge():
    thanksgiving = np.datetime64("2025-11-27").astype(int)
    assert days.kinds_of(thanksgiving + np.arange(-1, 3), "US").tolist() == [
        days.WORKING,
        days.HOLIDAY,
        days.BRIDGE,
        days.WEEKEND,
    ]
    with pytest.raises(InputError, match="did you mean 'US-"):
        days.day_kinds("US-CAL")
