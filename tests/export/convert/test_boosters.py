"""XGBoost, LightGBM and CatBoost, each against the library's own prediction."""

import catboost
import lightgbm
import numpy as np
import pandas as pd
import pytest
import xgboost

from tests.export.convert.tables import NEW, NEW_GAPS, TWO, X_GAPS, X, Y, assert_same, readings, with_categories
from ttp_edge.errors import InputError
from ttp_export.convert.model_files import load_model


def xgb(**options):
    return xgboost.XGBRegressor(**{"n_estimators": 12, "max_depth": 4} | options)


def lgb(**options):
    return lightgbm.LGBMRegressor(**{"n_estimators": 12, "verbose": -1, "min_child_samples": 8} | options)


@pytest.mark.parametrize(
    ("options", "target"),
    [
        *[
            ({"objective": name}, Y)
            for name in (
                "reg:squarederror",
                "reg:gamma",
                "reg:tweedie",
                "count:poisson",
                "reg:absoluteerror",
                "reg:squaredlogerror",
            )
        ],
        ({"objective": "reg:pseudohubererror", "huber_slope": 20}, Y),
        ({"objective": "reg:logistic"}, Y / 120),
        ({"objective": "reg:quantileerror", "quantile_alpha": 0.3}, Y),
        ({"objective": "reg:quantileerror", "quantile_alpha": [0.1, 0.5, 0.9]}, Y),
        ({}, TWO),
        ({"multi_strategy": "multi_output_tree"}, TWO),
        ({"num_parallel_tree": 3, "subsample": 0.7}, Y),
        ({"booster": "dart", "rate_drop": 0.3}, Y),
        ({"booster": "gblinear", "max_depth": None}, Y),
        ({"tree_method": "exact", "gamma": 200}, Y),
    ],
    ids=lambda value: str(value) if isinstance(value, dict) else "",
)
@pytest.mark.parametrize("suffix", ["json", "ubj"])
def test_xgboost(exported, tmp_path, options, target, suffix):
    model = xgb(**options).fit(X_GAPS, target)
    model.save_model(tmp_path / f"m.{suffix}")
    assert_same(
        exported(load_model((tmp_path / f"m.{suffix}").rename(tmp_path / "no-suffix")))(NEW_GAPS),
        model.predict(NEW_GAPS),
    )


def test_xgboost_early_stopping_follows_the_wrapper_even_from_a_file(exported, tmp_path):
    rows, target = readings(5)
    model = xgb(n_estimators=200, learning_rate=0.9, early_stopping_rounds=8).fit(
        X, Y, eval_set=[(rows, target)], verbose=False
    )
    model.save_model(tmp_path / "m.json")
    booster = load_model(tmp_path / "m.json")
    assert np.abs(booster.inplace_predict(NEW) - model.predict(NEW)).max() > 0.1
    assert_same(exported(booster)(NEW), model.predict(NEW))


def test_xgboost_missing_comes_from_the_wrapper_or_the_option(exported):
    model, rows = xgb(missing=-999).fit(np.nan_to_num(X_GAPS, nan=-999), Y), np.nan_to_num(NEW_GAPS, nan=-999)
    assert_same(exported(model)(rows), model.predict(rows))
    assert_same(exported(model.get_booster(), missing=-999)(rows), model.predict(rows))


@pytest.mark.parametrize(
    "names", [["f3", "f2", "f1", "f0"], ["f1", "f2", "f3", "f4"], ["speed now", "b", "c", "empty"]]
)
def test_xgboost_column_names_are_only_names(exported, names):
    frame = pd.DataFrame(X, columns=names).astype({names[3]: bool})
    model = xgb().fit(frame, Y)
    assert_same(exported(model, sample=frame[names[::-1]])(frame.astype(float)), model.predict(frame))


@pytest.mark.parametrize(
    "make", [lambda: xgb(enable_categorical=True), lambda: xgb(enable_categorical=True, max_cat_to_onehot=1), lgb]
)
@pytest.mark.parametrize("labels", [(30, 10, 70, 50), ("wet", "dry", "fog", "ice")])
def test_pandas_categories_are_fed_as_values_or_as_their_place(exported, tmp_path, make, labels):
    frame, target = with_categories(labels=labels)
    frame.loc[::9, "kind"] = np.nan
    model = make().fit(frame, target)
    getattr(model, "booster_", model).save_model(tmp_path / "m.json")
    fed = frame.assign(kind=frame.kind.cat.codes.replace(-1, np.nan)) if labels[0] == "wet" else frame
    assert_same(exported(load_model(tmp_path / "m.json"), sample=frame)(fed.astype(float)), model.predict(frame))


def test_a_lost_category_mapping_can_be_given(exported):
    frame, target = with_categories()
    codes = frame.assign(kind=frame.kind.cat.codes).to_numpy(float)
    for model in (
        xgb(enable_categorical=True, feature_types=["q", "c", "q"]).fit(codes, target),
        lgb().fit(codes, target, categorical_feature=[1]),
    ):
        assert_same(exported(model)(codes), model.predict(codes))
        assert_same(exported(model, categories={"1": [30, 10, 70, 50]})(frame.astype(float)), model.predict(codes))


def test_lightgbm_cuts_a_fractional_code_as_the_library_does(exported):
    frame, target = with_categories()
    codes = frame.assign(kind=frame.kind.cat.codes).to_numpy(float)
    model = lgb().fit(codes, target, categorical_feature=[1])
    codes[:, 1] += np.random.default_rng(0).uniform(-1.5, 1.5, len(codes))
    assert_same(exported(model)(codes), model.predict(codes))


@pytest.mark.parametrize(
    "options",
    [
        *[
            {"objective": name}
            for name in ("l2", "l1", "huber", "quantile", "poisson", "gamma", "tweedie", "mape", "fair")
        ],
        {"boosting_type": "dart"},
        {"boosting_type": "rf", "subsample": 0.6, "subsample_freq": 1},
        {"boost_from_average": False},
        {"reg_sqrt": True},
        {"zero_as_missing": True},
        {"use_missing": False},
        {"linear_tree": True},
        {"linear_tree": True, "objective": "poisson"},
        {"min_child_samples": 1000},
    ],
    ids=str,
)
@pytest.mark.parametrize("rows", [X, X_GAPS], ids=["whole", "gaps"])
def test_lightgbm(exported, tmp_path, options, rows):
    model = lgb(**options).fit(rows, Y)
    model.booster_.save_model(tmp_path / "m")
    run = exported(load_model(tmp_path / "m"))
    assert run.verdict.dtype == "float64"
    assert_same(run(NEW_GAPS), model.predict(NEW_GAPS))


def test_lightgbm_early_stopping_and_finer_inputs_than_it_learned_from(exported):
    model = lgb(n_estimators=200, learning_rate=0.9).fit(
        X, Y, eval_set=[readings(5)], callbacks=[lightgbm.early_stopping(8)]
    )
    finer = NEW + np.random.default_rng(0).integers(-9, 10, NEW.shape) / 100
    assert model.best_iteration_ < 200
    assert_same(exported(model)(finer), model.predict(finer))


@pytest.mark.parametrize(
    ("options", "target"),
    [
        *[
            ({"loss_function": name}, Y)
            for name in ("RMSE", "MAE", "Huber:delta=5", "Poisson", "Tweedie:variance_power=1.5", "RMSEWithUncertainty")
        ],
        ({"loss_function": "MultiRMSE"}, TWO),
        ({"grow_policy": "Depthwise"}, Y),
        ({"grow_policy": "Lossguide"}, Y),
        ({"nan_mode": "Max"}, Y),
    ],
    ids=lambda value: str(value) if isinstance(value, dict) else "",
)
def test_catboost(exported, tmp_path, options, target):
    model = catboost.CatBoostRegressor(
        iterations=10, depth=3, learning_rate=0.05, verbose=0, allow_writing_files=False, thread_count=1, **options
    )
    model.fit(X_GAPS, target)
    for kind in ("cbm", "json"):
        model.save_model(tmp_path / "m", format=kind)
        assert_same(exported(load_model(tmp_path / "m"))(NEW_GAPS), model.predict(NEW_GAPS))


def aft():
    data = xgboost.DMatrix(X, label_lower_bound=Y, label_upper_bound=Y)
    return xgboost.train({"objective": "survival:aft"}, data, 2)


def catboost_with_categories():
    model = catboost.CatBoostRegressor(iterations=2, verbose=0, allow_writing_files=False)
    return model.fit(*with_categories(), cat_features=["kind"])


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (aft, "survival:aft"),
        (lambda: xgb(objective="survival:cox").fit(X, Y), "survival:cox"),
        (lambda: xgboost.XGBClassifier(n_estimators=2).fit(X, Y > 60), "classifier 'binary:logistic'"),
        (lambda: lightgbm.LGBMClassifier(n_estimators=2, verbose=-1).fit(X, Y > 60), "classifier 'binary'"),
        (
            lambda: catboost.CatBoostClassifier(iterations=2, verbose=0, allow_writing_files=False).fit(
                X, (Y > 60) * 1
            ),
            "classifier 'Logloss'",
        ),
        (catboost_with_categories, "CatBoost with categorical"),
        (xgb, "not fitted"),
        (dict, "an object of type dict"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(exported, tmp_path, make, named):
    with pytest.raises(InputError, match=named):
        exported(make())
    assert not list(tmp_path.iterdir())
