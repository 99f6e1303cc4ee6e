"""`old_xgboost` holds models of invented data, saved by the releases that they are named for, and their predictions."""

import json
import struct
from pathlib import Path

import numpy as np
import pytest
import xgboost

from tests.export.convert.tables import assert_same
from ttp_edge.errors import InputError
from ttp_export.convert.model_files import load_model

OLD = Path(__file__).with_name("old_xgboost")
PREDICTIONS = json.loads((OLD / "predictions.json").read_text())
ROWS = np.array(PREDICTIONS.pop("rows"), dtype=float)


@pytest.mark.parametrize("name", PREDICTIONS)
def test_the_old_binary_format_gives_its_own_releases_numbers(exported, name):
    assert_same(exported(load_model(OLD / name))(ROWS), PREDICTIONS[name])


@pytest.mark.parametrize("name", PREDICTIONS)
def test_one_that_is_cut_short_is_named_with_the_way_to_convert_it(tmp_path, name):
    content = (OLD / name).read_bytes()
    for size in range(200, len(content), 37):
        (tmp_path / "m").write_bytes(content[:size])
        with pytest.raises(InputError, match=r"old binary format.*save_model"):
            load_model(tmp_path / "m")


def saved_before_1_6(path, rounds, parallel, **attributes):
    """A forest as 1.2 saved it, with nothing to say how many trees make a round. Also its best round's predictions."""
    rows = np.random.default_rng(0).uniform(size=(80, 2))
    matrix = xgboost.DMatrix(rows, 500 + 300 * rows[:, 0])
    booster = xgboost.train({"num_parallel_tree": parallel, "max_depth": 2, "subsample": 0.7}, matrix, rounds)
    saved = json.loads(booster.save_raw("json")) | {"version": [1, 2, 1]}
    saved["learner"]["attributes"] = {"best_iteration": "2"} | attributes
    saved["learner"]["learner_model_param"]["base_score"] = saved["learner"]["learner_model_param"]["base_score"][1:-1]
    forest = saved["learner"]["gradient_booster"]["model"]
    del forest["iteration_indptr"], forest["gbtree_model_param"]["num_parallel_tree"]
    path.write_text(json.dumps(saved))
    return load_model(path), rows, booster.predict(matrix, iteration_range=(0, 3))


def test_an_early_stop_among_uncounted_trees_is_refused_until_rounds_are_given(exported, tmp_path):
    model, rows, expected = saved_before_1_6(tmp_path / "m", 5, 2)
    for options in ({}, {"rounds": "best"}, {"converter": "onnxmltools"}):
        with pytest.raises(InputError, match="give --rounds 3 if you never set num_parallel_tree"):
            exported(model, **options)
    assert_same(exported(model, rounds=6)(rows), expected)


@pytest.mark.parametrize(
    ("rounds", "parallel", "attributes"),
    [(5, 2, {"best_ntree_limit": "6"}), (5, 2, {"scikit_learn": '{"best_ntree_limit": 6}'}), (5, 1, {}), (7, 1, {})],
)
def test_one_that_leaves_no_doubt_stops_at_its_best_round(exported, tmp_path, rounds, parallel, attributes):
    model, rows, expected = saved_before_1_6(tmp_path / "m", rounds, parallel, **attributes)
    assert_same(exported(model)(rows), expected)


def test_the_binary_format_is_refused_alike(exported, tmp_path):
    content = bytearray((OLD / "0.90-gamma.model").read_bytes())
    content[12] = 1  # It has attributes.
    content += struct.pack("<QQ14sQ1s", 1, 14, b"best_iteration", 1, b"0")
    (tmp_path / "m").write_bytes(content)
    with pytest.raises(InputError, match="stopped early at round 1"):
        exported(load_model(tmp_path / "m"))
