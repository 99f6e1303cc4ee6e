import lightgbm
import numpy as np
import pytest
import xgboost
from sklearn import ensemble, preprocessing
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Ridge
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import make_pipeline

from tests.export.convert.tables import NEW, NEW_GAPS, TWO, X_GAPS, X, Y, assert_same, with_categories
from ttp_edge.errors import InputError


def boosting(**options):
    return ensemble.GradientBoostingRegressor(n_estimators=10, random_state=0, **options)


def histogram(**options):
    return ensemble.HistGradientBoostingRegressor(max_iter=10, min_samples_leaf=5, **options)


def forest():
    return ensemble.RandomForestRegressor(5, random_state=0)


WHOLE = [
    *[boosting(loss=loss) for loss in ("squared_error", "absolute_error", "huber", "quantile")],
    boosting(init="zero"),
    boosting(init=forest()),
    make_pipeline(preprocessing.StandardScaler(), boosting(init=Ridge())),
    *[make_pipeline(preprocessing.StandardScaler(), model) for model in (forest(), boosting(), histogram())],
    make_pipeline(preprocessing.PolynomialFeatures(), histogram()),
    TransformedTargetRegressor(boosting(), func=np.log, inverse_func=np.exp),
    TransformedTargetRegressor(boosting(), func=np.log1p, inverse_func=np.expm1),
    TransformedTargetRegressor(histogram(), transformer=preprocessing.StandardScaler()),
]
WITH_GAPS = [
    forest(),
    ensemble.ExtraTreesRegressor(5, random_state=0),
    *[histogram(loss=loss) for loss in ("squared_error", "absolute_error", "poisson", "gamma")],
    histogram(loss="quantile", quantile=0.8),
    histogram(categorical_features=[3]),
    make_pipeline(SimpleImputer(add_indicator=True), preprocessing.MinMaxScaler(clip=True), boosting()),
    make_pipeline(preprocessing.RobustScaler(), xgboost.XGBRegressor(n_estimators=8)),
    make_pipeline(preprocessing.MaxAbsScaler(), "passthrough", lightgbm.LGBMRegressor(n_estimators=8, verbose=-1)),
    make_pipeline(
        ColumnTransformer(
            [("log", preprocessing.FunctionTransformer(np.log1p), [3]), ("out", "drop", [2])], remainder="passthrough"
        ),
        histogram(),
    ),
]


def named(model):
    return " ".join(str(model).split())[:90]


@pytest.mark.parametrize("model", WHOLE, ids=named)
def test_on_whole_rows(exported, model):
    assert_same(exported(model.fit(X, Y))(NEW), model.predict(NEW))


@pytest.mark.parametrize("model", WITH_GAPS, ids=named)
@pytest.mark.parametrize("rows", [X, X_GAPS], ids=["whole", "gaps"])
def test_on_rows_with_gaps(exported, model, rows):
    assert_same(exported(model.fit(rows, Y))(NEW_GAPS), model.predict(NEW_GAPS))


@pytest.mark.parametrize(
    "model",
    [
        forest(),
        MultiOutputRegressor(histogram()),
        MultiOutputRegressor(xgboost.XGBRegressor(n_estimators=5)),
        TransformedTargetRegressor(forest(), transformer=preprocessing.MinMaxScaler()),
    ],
    ids=named,
)
def test_several_outputs(exported, model):
    assert_same(exported(model.fit(X, TWO))(NEW), model.predict(NEW))


def test_where_the_library_refuses_nan_the_graph_gives_nan(exported):
    result = exported(boosting().fit(X, Y))(NEW_GAPS)
    assert (np.isnan(result[:, 0]) == np.isnan(NEW_GAPS).any(axis=1)).all()


def encoded(encoder):
    steps = [
        ("kind", make_pipeline(SimpleImputer(strategy="most_frequent"), encoder), ["kind"]),
        ("speed", preprocessing.StandardScaler(), ["speed"]),
    ]
    return make_pipeline(ColumnTransformer(steps, remainder="passthrough"), forest())


@pytest.mark.parametrize(
    "model",
    [
        histogram(),
        encoded(preprocessing.OneHotEncoder(handle_unknown="ignore")),
        encoded(preprocessing.OneHotEncoder(drop="first")),
        encoded(preprocessing.OrdinalEncoder(handle_unknown="use_encoded_value", unknown_value=-1)),
        encoded(preprocessing.TargetEncoder()),
    ],
    ids=["histogram", "one-hot", "one-hot-drop", "ordinal", "target"],
)
@pytest.mark.parametrize("labels", [(10, 30, 50, 70), ("dry", "fog", "ice", "wet")])
def test_categories_in_a_pandas_table(exported, model, labels):
    frame, target = with_categories(labels=labels)
    fed = frame.assign(kind=frame.kind.cat.codes) if labels[0] == "dry" else frame
    assert_same(exported(model.fit(frame, target), sample=frame)(fed.astype(float)), model.predict(frame))


@pytest.mark.parametrize(
    ("model", "target", "said"),
    [
        (ensemble.RandomForestClassifier(2), Y > 60, "the classifier RandomForestClassifier"),
        (
            make_pipeline(preprocessing.StandardScaler(), GaussianProcessRegressor()),
            Y,
            "the estimator GaussianProcessRegressor",
        ),
        (make_pipeline(preprocessing.FunctionTransformer(np.tanh), forest()), Y, r"FunctionTransformer\(tanh\)"),
        (
            TransformedTargetRegressor(forest(), transformer=preprocessing.PowerTransformer()),
            Y,
            "the target's PowerTransformer",
        ),
    ],
)
def test_what_is_not_supported_is_refused_by_name(exported, model, target, said):
    with pytest.raises(InputError, match=said):
        exported(model.fit(X, target))
