import catboost
import lightgbm
import numpy as np
import pytest
import xgboost
from sklearn import ensemble
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from tests.export.convert.tables import NEW, X, Y, assert_same, readings
from ttp_edge.errors import InputError
from ttp_export.training.learners import checked

LATER = readings(5)


def test_a_live_booster_equals_its_own_predict_and_says_what_else_there_is(exported):
    checks, rows = [(xgboost.DMatrix(*LATER), "later")], xgboost.DMatrix(NEW)
    booster = xgboost.train({"eta": 0.9}, xgboost.DMatrix(X, Y), 99, evals=checks, early_stopping_rounds=4)
    best, held = booster.best_iteration + 1, booster.num_boosted_rounds()
    run = exported(booster)
    assert_same(run(NEW), booster.predict(rows))
    assert f"all {held} rounds (--rounds best stops at round {best})" in str(run.verdict)
    run = exported(booster, rounds="best")
    assert_same(run(NEW), booster.predict(rows, iteration_range=(0, best)))
    assert f"stopped early at round {best} of {held}" in str(run.verdict)
    assert_same(checked(booster, X).predict(NEW)[:, None], run(NEW))  # A recipe serves the best round.


def test_lightgbm_stops_at_its_best_unless_told(exported):
    options, data = {"learning_rate": 0.9, "verbose": -1, "early_stopping_round": 4}, lightgbm.Dataset(X, Y)
    booster = lightgbm.train(options, data, 99, [data.create_valid(*LATER)], keep_training_booster=True)
    assert f"round {booster.best_iteration} of {booster.best_iteration + 4}" in str(exported(booster).verdict)
    assert_same(exported(booster, rounds="all")(NEW), booster.predict(NEW, num_iteration=-1))


def test_catboost_that_kept_its_later_rounds(exported):
    model = catboost.CatBoostRegressor(99, 1.0, 4, verbose=0, allow_writing_files=False, thread_count=1)
    model.fit(X, Y, eval_set=LATER, early_stopping_rounds=3, use_best_model=False)
    assert f"--rounds best stops at round {model.best_iteration_ + 1}" in str(exported(model).verdict)
    assert_same(exported(model, rounds="best")(NEW), model.predict(NEW, ntree_end=model.best_iteration_ + 1))


def test_histogram_boosting_at_its_best_round(exported):
    model = ensemble.HistGradientBoostingRegressor(learning_rate=0.9, early_stopping=True, random_state=0).fit(X, Y)
    stages = list(model.staged_predict(NEW))
    assert_same(exported(model, rounds="best")(NEW), stages[np.argmax(model.validation_score_) - 1])


def test_a_number_reaches_every_member_and_leaves_the_users_model_alone(exported):
    def blend(rounds):
        members = [
            xgboost.XGBRegressor(n_estimators=rounds),
            lightgbm.LGBMRegressor(n_estimators=rounds, verbose=-1),
            ensemble.GradientBoostingRegressor(n_estimators=rounds, random_state=0),
        ]
        return make_pipeline(StandardScaler(), ensemble.VotingRegressor(list(zip("abc", members, strict=True))))

    model = blend(5).fit(X, Y)
    before = model.predict(NEW)
    assert_same(exported(model, rounds="2")(NEW), blend(2).fit(X, Y).predict(NEW))
    assert (model.predict(NEW) == before).all()


@pytest.mark.parametrize(
    ("model", "rounds", "said"),
    [
        (xgboost.XGBRegressor(n_estimators=3), "4", "from 1 to 3"),
        (xgboost.XGBRegressor(n_estimators=3), "last", "write best, all"),
        (xgboost.XGBRegressor(n_estimators=3), "best", "records no best round"),
        (ensemble.RandomForestRegressor(2, max_depth=2), "all", "no boosted trees"),
    ],
)
def test_rounds_that_the_model_lacks_are_refused(exported, model, rounds, said):
    with pytest.raises(InputError, match=said):
        exported(model.fit(X, Y), rounds=rounds)
