import catboost
import lightgbm
import pandas as pd
import pytest
import xgboost
from sklearn.ensemble import GradientBoostingRegressor

from tests.export.convert.tables import NEW, TWO, X, Y, assert_same
from ttp_edge.errors import InputError

NAMES = ["f3", "speed now", "f1", "f0"]


def cat(**options):
    return catboost.CatBoostRegressor(4, 0.05, 3, verbose=0, allow_writing_files=False, thread_count=1, **options)


@pytest.mark.parametrize(
    "model",
    [
        xgboost.XGBRegressor(n_estimators=6),
        lightgbm.LGBMRegressor(n_estimators=6, verbose=-1),
        cat(),
        GradientBoostingRegressor(n_estimators=6),
    ],
    ids=lambda model: type(model).__name__,
)
def test_its_graph_equals_the_library(exported, tmp_path, model):
    run = exported(model.fit(pd.DataFrame(X, columns=NAMES), Y), converter="onnxmltools")
    assert_same(run(NEW), model.predict(pd.DataFrame(NEW, columns=NAMES)))
    assert "converted by onnxmltools" in str(run.verdict)
    assert run.verdict.graph != exported(model).verdict.graph


@pytest.mark.parametrize(
    ("model", "target", "said"),
    [
        (xgboost.XGBRegressor(n_estimators=3), TWO, "differs from the original"),
        (lightgbm.LGBMRegressor(n_estimators=3, linear_tree=True, verbose=-1), Y, "differs from the original"),
        (cat(loss_function="Poisson"), Y, "differs from the original"),
        (xgboost.XGBRegressor(n_estimators=3, booster="gblinear"), Y, "cannot convert"),
    ],
)
def test_where_it_fails_the_refusal_points_to_the_default(exported, tmp_path, model, target, said):
    with pytest.raises(InputError, match=f"{said}.*leave out --converter onnxmltools"):
        exported(model.fit(X, target), converter="onnxmltools")
    assert not list(tmp_path.iterdir())
