"""The gate must catch a wrong conversion, however small its effect on ordinary rows."""

import pickle

import catboost
import lightgbm
import numpy as np
import pytest
import torch
import xgboost
from sklearn.ensemble import RandomForestRegressor

from tests.export.convert.networks import Net
from tests.export.convert.tables import NEW, X_GAPS, X, Y
from tests.processes import refused, ttp
from ttp_edge.errors import InputError
from ttp_export.convert import forest
from ttp_export.convert.gate import ParityError
from ttp_export.convert.model_files import load_model


def one_leaf(trees):
    trees[-1].values[np.flatnonzero(trees[-1].left < 0)[-1]] += 0.05


def thresholds_in_float32(trees):
    for tree in trees:
        tree.threshold = np.clip(tree.threshold, -1e30, 1e30).astype(np.float32).astype(np.float64)


def strictly_less(trees):
    for tree in trees:
        tree.threshold = np.nextafter(tree.threshold, -np.inf)


def missing_the_other_way(trees):
    trees[3].missing_left[0] ^= True


@pytest.mark.parametrize("corrupt", [one_leaf, thresholds_in_float32, strictly_less, missing_the_other_way])
def test_a_corrupted_conversion_is_refused_and_the_worst_row_shown(exported, tmp_path, monkeypatch, corrupt):
    def corrupted(trees, *arguments, **options):
        corrupt(trees)
        return forest.Forest(trees, *arguments, **options)

    monkeypatch.setattr("ttp_export.convert.from_lightgbm.Forest", corrupted)
    with pytest.raises(ParityError, match=r"nothing was written; the worst row gives [\d.]+ for [\d.]+: 0="):
        exported(lightgbm.LGBMRegressor(n_estimators=20, verbose=-1).fit(X_GAPS, Y))
    assert not list(tmp_path.iterdir())


def test_the_command_reports_what_it_compared_and_asks_for_trust(tmp_path):
    (model := tmp_path / "model").write_bytes(pickle.dumps(RandomForestRegressor(3).fit(X, Y)))
    np.savetxt(sample := tmp_path / "rows.csv", NEW, delimiter=",", header="a,b,c,d", comments="")
    assert "runs whatever code it holds" in refused("export", model, "-o", tmp_path / "m.onnx")
    said = ttp("export", model, "-o", tmp_path / "m.onnx", "--trust", "--sample", sample).stdout
    for part in ("RandomForestRegressor, 3 trees", "550 of them yours", "largest relative error", " kB", "us a row"):
        assert part in said


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    booster = xgboost.XGBRegressor(n_estimators=5).fit(X, Y)
    booster.save_model(folder / "m.json")
    booster.save_model(folder / "m.ubj")
    lightgbm.LGBMRegressor(n_estimators=5, verbose=-1).fit(X, Y).booster_.save_model(folder / "m.txt")
    catboost.CatBoostRegressor(iterations=5, verbose=0, allow_writing_files=False).fit(X, Y).save_model(
        folder / "m.cbm"
    )
    (folder / "m.pkl").write_bytes(pickle.dumps(booster))
    torch.save(Net(), folder / "m.pt")
    ttp("export", folder / "m.txt", "-o", folder / "m.onnx")
    return folder


@pytest.mark.parametrize("suffix", ["json", "ubj", "txt", "cbm", "pkl", "pt", "onnx"])
def test_a_truncated_file_gets_one_line_and_leaves_no_output(saved, tmp_path, suffix):
    content = (saved / f"m.{suffix}").read_bytes()
    (cut := tmp_path / "cut").write_bytes(content[: len(content) // 2])
    assert "cut short" in refused("export", cut, "-o", tmp_path / "out.onnx", "--trust")
    assert list(tmp_path.iterdir()) == [cut]


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (b"", "the file is empty"),
        (b"time,source,speed\n", "not a model file"),
        (b'{"a": 1}', "not a model file"),
        (b"PK\x05\x06" + bytes(18), "holds no model"),
        (b"\x89HDF\r\n\x1a\n", "cut short"),
    ],
)
def test_an_empty_or_wrong_kind_of_file_is_named(tmp_path, content, said):
    (path := tmp_path / "model").write_bytes(content)
    with pytest.raises(InputError, match=said):
        load_model(path, trust=True)
