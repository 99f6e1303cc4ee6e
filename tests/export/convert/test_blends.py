"""Blends, chains and sparse pipelines, each against scikit-learn's own prediction."""

import catboost
import lightgbm
import numpy as np
import pytest
import xgboost
from sklearn import ensemble, linear_model
from sklearn.compose import make_column_transformer
from sklearn.cross_decomposition import PLSRegression
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.impute import SimpleImputer
from sklearn.multioutput import RegressorChain
from sklearn.neighbors import KNeighborsRegressor
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import Pipeline, make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer, MaxAbsScaler, OneHotEncoder, PowerTransformer, StandardScaler
from sklearn.svm import SVR

from tests.export.convert.tables import NEW, NEW_GAPS, TWO, X_GAPS, X, Y, assert_same, with_categories
from ttp_export.convert import gate

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(autouse=True)
def fewer_single_rows(monkeypatch):
    """The gate puts the rows of a refused batch to the model one by one, which takes a blend 10 ms each."""
    monkeypatch.setattr(gate, "SINGLE_ROWS", 25)


def xgb(**options):
    return xgboost.XGBRegressor(n_estimators=6, max_depth=3, **options)


def lgb():
    return lightgbm.LGBMRegressor(n_estimators=6, num_leaves=6, verbose=-1)


def cat():
    return catboost.CatBoostRegressor(iterations=4, depth=3, verbose=0, allow_writing_files=False, thread_count=1)


def forest():
    return ensemble.RandomForestRegressor(3, max_depth=6, random_state=0)


def scaled(model):
    return make_pipeline(StandardScaler(), model)


def listed(*members):
    return [(f"m{number}", member) for number, member in enumerate(members)]


def stack(*members, **options):
    return ensemble.StackingRegressor(listed(*members), cv=2, **options)


def vote(*members, **options):
    return ensemble.VotingRegressor(listed(*members), **options)


BLENDS = {
    "weighted boosters": vote(xgb(), "drop", lgb(), cat(), weights=np.array([0.6, 5, 0.3, 0.1])),
    "linear members": scaled(vote(linear_model.Lasso(0.1), linear_model.PoissonRegressor(), PLSRegression())),
    "smooth members": scaled(vote(SVR(), MLPRegressor(hidden_layer_sizes=(4,), max_iter=5, random_state=0))),
    "neighbours": scaled(vote(KNeighborsRegressor(), KNeighborsRegressor(3, weights="distance"))),
    "default stack": stack(xgb(), lgb(), scaled(linear_model.Ridge())),
    "passthrough": scaled(stack(forest(), xgb(), final_estimator=linear_model.ElasticNet(), passthrough=True)),
    "trees on trees": stack(xgb(), lgb(), cat(), forest(), final_estimator=xgb(), passthrough=True),
    "nested": stack(vote(xgb(), forest()), scaled(linear_model.HuberRegressor()), final_estimator=scaled(forest())),
    "bagging": ensemble.BaggingRegressor(forest(), 2, max_features=3, random_state=0),
    "AdaBoost": ensemble.AdaBoostRegressor(n_estimators=7, random_state=0),
    "first step passed over": Pipeline([("scale", "passthrough"), ("model", xgb())]),
    "powers": make_pipeline(StandardScaler(), PowerTransformer(), linear_model.Ridge()),
    "union": make_pipeline(make_union(StandardScaler(), SelectKBest(f_regression, k=2)), lgb()),
}


@pytest.mark.parametrize("name", BLENDS)
def test_blends(exported, name):
    model = BLENDS[name].fit(X, Y)
    assert_same(exported(model)(NEW), model.predict(NEW))


def test_a_stack_takes_gaps_only_if_every_member_does(exported):
    model = stack(xgb(), make_pipeline(SimpleImputer(), scaled(linear_model.Ridge()))).fit(X_GAPS, Y)
    assert_same(exported(model)(NEW_GAPS), model.predict(NEW_GAPS))
    model = stack(xgb(), scaled(linear_model.Ridge()), final_estimator=lgb()).fit(X, Y)
    assert (np.isnan(exported(model)(NEW_GAPS)[:, 0]) == np.isnan(NEW_GAPS).any(axis=1)).all()


@pytest.mark.parametrize("make", [xgb, lgb, forest, lambda: scaled(linear_model.Ridge())])
def test_a_chain_gives_its_outputs_in_the_targets_order(exported, make):
    # Whole seconds make a forest's mean fall exactly on the next forest's splits.
    model = RegressorChain(make(), order=[2, 0, 1]).fit(X, np.column_stack([TWO, Y + 3]).round())
    assert_same(exported(model)(NEW), model.predict(NEW))


@pytest.mark.parametrize("make", [xgb, lgb, forest])
def test_what_later_trees_split_on_is_equal_to_the_last_bit(exported, make):
    model = RegressorChain(make()).fit(X, TWO)
    np.testing.assert_array_equal(exported(model)(NEW), model.predict(NEW).astype(np.float32))


def one_hot(threshold=1.0):
    return make_column_transformer((OneHotEncoder(), ["kind"]), remainder="passthrough", sparse_threshold=threshold)


SPARSE = {
    "XGBoost": make_pipeline(one_hot(), xgb()),
    "made dense by its share of zeros": make_pipeline(one_hot(0.3), xgb()),
    "made dense by a step": make_pipeline(one_hot(), FunctionTransformer(lambda rows: rows.toarray()), xgb()),
    "nested": make_pipeline(one_hot(), make_pipeline(MaxAbsScaler(), xgb())),
    "blend": make_pipeline(one_hot(), stack(xgb(), lgb(), forest(), final_estimator=xgb(), passthrough=True)),
    "every column": make_pipeline(OneHotEncoder(handle_unknown="ignore"), xgb()),
}


@pytest.mark.parametrize("name", SPARSE)
def test_only_xgboost_takes_what_a_sparse_matrix_leaves_out_as_missing(exported, name):
    frame, target = with_categories(labels=(10, 30, 50, 70))
    model = SPARSE[name].fit(frame, target)
    assert_same(exported(model, sample=frame)(frame.astype(float)), model.predict(frame))


def test_members_that_list_the_same_text_in_different_orders(exported):
    frame, target = with_categories(labels=("wet", "dry", "fog", "ice"))
    model = vote(xgb(enable_categorical=True), make_pipeline(one_hot(), linear_model.Ridge()), lgb()).fit(frame, target)
    assert_same(exported(model, sample=frame)(frame.assign(kind=frame.kind.cat.codes)), model.predict(frame))
