"""One history file serves both `train --until` and `evaluate`."""

import json
import shutil
from datetime import date

import pytest
from click.testing import CliRunner

from tests.roads import TINY, csv_file
from ttp_edge.errors import InputError
from ttp_edge.model.bundle import read_bundle
from ttp_export.cli.evaluate import evaluate_command
from ttp_export.cli.train import train_command
from ttp_export.evaluation import comparison
from ttp_export.pipeline.trainer import Plan, train

FIRST_LATER_DAY = "2025-04-15"


def run(command, *arguments):
    return CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False).stdout


def test_a_folder_trains_as_if_the_later_days_were_absent_and_evaluate_starts_there(road, tmp_path, monkeypatch):
    whole = csv_file(tmp_path / "whole.csv", road.site, road.history + road.later)
    shutil.copy(road.site_file, tmp_path)
    settings = [f"--set={name}={value}" for name, value in TINY.items()]
    said = run(train_command, tmp_path, whole, "-o", tmp_path, "--jobs=1", "--until", FIRST_LATER_DAY, *settings)
    assert f"left out the days from {FIRST_LATER_DAY} on" in said
    bundle = tmp_path / "test.ttp"
    assert read_bundle(bundle).routes["main"].graph == read_bundle(road.bundle).routes["main"].graph
    monkeypatch.setattr(comparison, "baselines", lambda *_: {})  # They are slow, and have their own test.
    scores = json.loads(run(evaluate_command, road.site_file, whole, "--model", bundle, "--json"))
    assert (scores["from"], scores["routes"][0]["notes"]) == (FIRST_LATER_DAY, [])
    assert 288 < max(row["trips"] for row in scores["routes"][0]["results"] if row["horizon_min"] == 0) <= 2 * 288


def test_evaluate_does_not_fall_back_on_the_days_of_training(road):
    with pytest.raises(InputError, match=r"training used the days up to 2025-04-14, .* --until"):
        run(evaluate_command, road.site_file, road.history_file, "--model", road.bundle)


def test_the_first_day_is_after_every_bundle_and_is_never_guessed(road):
    bundles = {name: read_bundle(road.bundle) for name in "ab"}
    made = bundles["b"].routes["main"].entry.made
    made["last_day"] = "2025-04-30"
    assert comparison.first_unseen_day(bundles) == date(2025, 5, 1)
    del made["last_day"]
    for unknown in (bundles, {}):
        with pytest.raises(InputError, match="--from"):
            comparison.first_unseen_day(unknown)


@pytest.mark.parametrize(("day", "said"), [(7, "history starts at 2025-04-07"), (9, "on 2 days.*--until leaves out")])
def test_a_day_that_leaves_too_little_is_named(road, day, said):
    with pytest.raises(InputError, match=said):
        train(road.site, road.history, Plan(until=date(2025, 4, day)))
