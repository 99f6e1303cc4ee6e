import numpy as np
import pytest

from ttp_edge.core.scoring.trial import Errors
from ttp_export.centre.retrain.judging import on_held_back_days, on_trial


def trial(shadow, model, snapshot=None, trips=288):
    """From mean errors as [days, horizons]."""
    errors = np.stack(np.broadcast_arrays(shadow, model, 2 * np.asarray(model) if snapshot is None else snapshot), 2)
    days, horizons = errors.shape[:2]
    return {
        "days": {f"2026-01-{n + 1:02}": Errors(trips * horizons, *day.mean(0)) for n, day in enumerate(errors)},
        "horizons": {str(15 * n): Errors(trips * days, *errors[:, n].mean(0)) for n in range(horizons)},
    }


def outcome(shadow, model, snapshot=None, **options):
    return on_trial({"main": trial(shadow, model, snapshot, **options)}, 7).outcome


def daily_runs(rng, ratio, spread):
    """Days differ threefold, and each has its own luck. The trial is looked at every day, as by the timer."""
    model = np.array([30, 50, 80]) * rng.lognormal(0, 0.5, (14, 1))
    shadow = model * ratio * rng.lognormal(0, spread, (14, 1)) * rng.lognormal(0, 0.03, (14, 3))
    for days in range(1, 15):
        if (verdict := outcome(shadow[:days], model[:days])) != "wait":
            return verdict, days, shadow[:days].sum() / model[:days].sum()
    raise AssertionError("a trial must end")


@pytest.mark.parametrize(("ratio", "spread"), [(1.02, 0.03), (1.1, 0.1), (1.3, 0.25)])
def test_a_worse_candidate_is_never_promoted(ratio, spread):
    rng = np.random.default_rng(1)
    assert {daily_runs(rng, ratio, spread)[0] for _ in range(150)} == {"drop"}


def test_luck_seldom_promotes_an_equal_and_never_one_that_scored_worse():
    rng = np.random.default_rng(2)
    promoted = [ratio for verdict, _, ratio in (daily_runs(rng, 1, 0.2) for _ in range(300)) if verdict == "promote"]
    assert len(promoted) < 0.07 * 300
    assert max(promoted) < 0.98


def test_a_better_candidate_is_promoted_but_never_early():
    rng = np.random.default_rng(3)
    verdicts, days, _ = zip(*(daily_runs(rng, 0.85, 0.1) for _ in range(100)), strict=True)
    assert set(verdicts) == {"promote"}
    assert min(days) == 7


MODEL = np.full((14, 2), 50.0)


@pytest.mark.parametrize(
    ("shadow", "snapshot"),
    [
        pytest.param(MODEL * [1.1, 0.5], None, id="worse for the sign's own number"),
        pytest.param(MODEL * 0.99, None, id="a lead too small to matter"),
        pytest.param(MODEL * np.c_[[0.05] + [1.01] * 13], None, id="one lucky day"),
        pytest.param(MODEL * np.c_[[6] + [0.7] * 13], None, id="one ruinous day"),
        pytest.param(MODEL * 0.8, MODEL * 0.7, id="behind the snapshot"),
    ],
)
def test_what_is_not_clearly_ahead_is_dropped(shadow, snapshot):
    assert outcome(shadow, MODEL, snapshot) == "drop"


def test_one_route_cannot_carry_another():
    good = trial(MODEL * 0.5, MODEL)
    assert on_trial({"a": good, "b": trial(MODEL, MODEL)}, 7).outcome == "promote"
    assert "behind on route b" in on_trial({"a": good, "b": trial(MODEL * 1.1, MODEL)}, 7).why
    assert on_trial({"a": good, "b": trial(MODEL, MODEL, trips=0)}, 7).outcome == "drop"


def test_a_few_trips_are_not_a_day():
    assert outcome(MODEL * 0.5, MODEL, trips=5) == on_trial({}, 7).outcome == "wait"


@pytest.mark.parametrize(("mae_s", "passes"), [(39.9, True), (40.0, False), (float("nan"), False)])
def test_a_candidate_must_beat_the_snapshot_on_held_back_days(mae_s, passes):
    assert on_held_back_days([{"validation": [{"mae_s": mae_s, "snapshot_mae_s": 40.0}]}])[0] is passes
