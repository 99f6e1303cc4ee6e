import json
import re

import lightgbm
import pytest
import xgboost
from sklearn.ensemble import VotingRegressor

from tests.export.convert.tables import assert_same, with_categories
from ttp_edge.errors import InputError
from ttp_export.convert.model_files import load_model

FRAME, TARGET = with_categories()


def as_xgboost_2_saves(path):
    model = xgboost.XGBRegressor(n_estimators=5, enable_categorical=True).fit(FRAME, TARGET)
    saved = json.loads(model.get_booster().save_raw("json"))
    del saved["learner"]["gradient_booster"]["model"]["cats"]
    path.write_text(json.dumps(saved | {"version": [2, 1, 4]}))
    return model


def lightgbm_without_its_last_line(path):
    model = lightgbm.LGBMRegressor(n_estimators=5, verbose=-1).fit(FRAME, TARGET)
    path.write_text(re.sub("pandas_categorical:.*", "", model.booster_.model_to_string()))
    return model


@pytest.mark.parametrize("save", [as_xgboost_2_saves, lightgbm_without_its_last_line])
def test_a_file_without_its_list_is_refused_until_it_is_given(exported, tmp_path, save):
    expected = save(tmp_path / "m").predict(FRAME)
    model = load_model(tmp_path / "m")
    with pytest.raises(InputError, match="--categories kind=A,B,C"):
        exported(model, sample=FRAME)
    with pytest.raises(InputError, match="and 2 in its list"):
        exported(model, categories={"kind": [30, 10]})
    assert_same(exported(model, categories={"kind": [30, 10, 70, 50]})(FRAME.astype(float)), expected)
    assert_same(exported(model, categories={"kind": ["codes"]})(FRAME.assign(kind=FRAME.kind.cat.codes)), expected)


def test_lightgbm_needs_no_list_for_a_column_of_plain_numbers(exported):
    frame = FRAME.astype({"kind": int})
    model = lightgbm.LGBMRegressor(n_estimators=5, verbose=-1).fit(frame, TARGET, categorical_feature=["kind"])
    assert_same(exported(model)(frame), model.predict(frame))


@pytest.mark.parametrize("kind", ["int8", "uint8", "int32"])
def test_categories_of_a_narrow_type_as_pandas_gives_the_hour(exported, tmp_path, kind):
    frame = FRAME.assign(kind=FRAME.kind.astype(kind).astype("category"))
    model = xgboost.XGBRegressor(n_estimators=3, max_depth=3, enable_categorical=True).fit(frame, TARGET)
    model.save_model(tmp_path / "m.json")
    for given in (load_model(tmp_path / "m.json"), VotingRegressor([("only", model)]).fit(frame, TARGET)):
        assert_same(exported(given, sample=frame)(frame.astype(float)), model.predict(frame))
