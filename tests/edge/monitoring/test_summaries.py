import pytest

from ttp_edge.monitoring.summaries import error_text, shadow_doubts, sign_text, trial_text


def status(**errors):
    """Each role's error, and the snapshot's on the same trips."""
    scores = {
        role: [{"horizon_min": 0, "trips": 50, "mae_s": pair[0], "snapshot_mae_s": pair[1]}] if pair else []
        for role, pair in errors.items()
    }
    return {"routes": {"main": {"scores": scores}}}


@pytest.mark.parametrize(
    ("errors", "said"),
    [
        ({"model": (20, 40), "shadow": (30, 40)}, "behind the serving model"),
        ({"model": (20, 40), "shadow": (15, 20)}, "behind the serving model"),  # It had the easy days.
        ({"model": (20, 40), "shadow": (30, 90)}, None),  # It had the hard ones.
        ({"shadow": (50, 40)}, "behind the snapshot"),
        ({"shadow": (0, 0)}, None),
        ({"model": (20, 40), "shadow": None}, "no scores yet"),
        ({"model": (20, 40)}, None),
    ],
)
def test_with_no_trial_a_shadow_is_measured_against_the_snapshot_on_its_own_trips(errors, said):
    assert [said in doubt for doubt in shadow_doubts(status(**errors))] == ([True] if said else [])


def test_the_trial_decides_where_there_is_one():
    ahead = status(model=(20, 40), shadow=(10, 40))
    ahead["routes"]["main"]["trial"] = {"horizons": {"0": [30, 10, 8, 40], "15": [10, 14, 16, 40], "30": [0, 0, 0, 0]}}
    assert list(shadow_doubts(ahead)) == [
        "the shadow is behind the serving model on route main: an error of 11.0 s against 10.0 s, over 40 trips"
    ]


def test_the_error_is_the_serving_ones():
    assert error_text(status(model=(20, 40), shadow=(1, 2), snapshot=(45, 45))) == "20 s (snapshot 40 s)"
    assert error_text(status(model=None, snapshot=(45, 45))) == "45 s"
    assert error_text({"state": "offline"}) == "-"


def test_a_signs_text_has_no_tags():
    assert sign_text({"multi": "[jp3]AIRPORT[nl]9 MIN[np][[A]]"}) == "AIRPORT / 9 MIN // [A]"
    assert sign_text({"multi": None}) == ""


def test_the_trial_is_told_on_the_same_trips():
    route = status(model=(20, 40), shadow=(10, 40))["routes"]["main"]
    assert trial_text(route) == ""
    route["trial"] = {"days": {}, "horizons": {"0": [0, 0, 0, 0]}}
    assert trial_text(route) == "no trip has ended yet"
    route["trial"] = {
        "days": {"2026-01-05": [40, 11, 10, 40]},
        "horizons": {"0": [30, 10, 8, 40], "15": [10, 14, 16, 40]},
    }
    assert trial_text(route) == "shadow 11.0 s, model 10.0 s, snapshot 40.0 s, on the same 40 trips of 1 day"
