from datetime import UTC, date, datetime, timedelta

import msgspec
import pytest
from msgspec.structs import replace

from ttp_export.centre.retrain.decision import Policy, decide
from ttp_export.centre.retrain.gateways import Gateway, Origin, Report, RouteReport
from ttp_export.centre.retrain.ledger import Record

DAYS = [date(2021, 3, 1) + timedelta(number) for number in range(60)]
TRAINED, EXPORTED, OURS = (Origin(f"ttp-edge 1.0 {verb}", str(DAYS[9])) for verb in ("train", "export", "retrain"))


def gateway(model=None, shadow=None, ordered_s=None, fallen_back=False, **fields):
    made = {role: origin for role, origin in (("model", model), ("shadow", shadow)) if origin}
    routes = {"main": RouteReport(time=datetime(2021, 5, 1, tzinfo=UTC), made=made, fallen_back=fallen_back)}
    report = Report(state="online", model=model and "old", shadow=shadow and "new", public_key="ours", routes=routes)
    return Gateway(replace(report, **fields), ordered_s)


def step(gateway, days=60, replace_exported=False, **record):
    return decide(gateway, DAYS[:days], Record(**record), Policy(public_key="ours", replace_exported=replace_exported))


def first_due(gateway, **record):
    return next(days for days in range(60) if step(gateway, days, **record).action == "train")


def test_when_a_site_falls_due():
    assert first_due(gateway()) == 7
    assert first_due(gateway(TRAINED)) == 10 + 14
    assert first_due(gateway(TRAINED, fallen_back=True)) == 10 + 3
    assert first_due(gateway(TRAINED), last_day=DAYS[29], attempts=1, candidate="dropped") == 30 + 14
    assert first_due(gateway(TRAINED), last_day=DAYS[29], attempts=1, candidate=None) == 30 + 3
    assert first_due(gateway(), last_day=date(2099, 1, 1)) == 7


def test_a_site_that_no_model_helps_is_trained_less_and_less_often():
    assert [first_due(gateway(), last_day=DAYS[9], attempts=n) - 10 for n in (1, 2, 3, 4, 99)] == [3, 6, 12, 14, 14]
    assert first_due(gateway(OURS, fallen_back=True), last_day=DAYS[9], attempts=4, candidate="old") == 10 + 3


@pytest.mark.parametrize(
    ("found", "why"),
    [
        (gateway(state="offline"), "is offline"),
        (gateway(public_key=msgspec.UNSET), "upgrade the gateway"),
        (gateway(public_key=None), "updates are off"),
        (gateway(public_key="theirs"), "another key"),
        (gateway(ordered_s=5.0), "earlier order"),
        (gateway(shadow=TRAINED), "sent by hand"),
        (gateway(EXPORTED), "--replace-exported"),
        (gateway(Origin()), "--replace-exported"),
        (gateway(EXPORTED, OURS), "--replace-exported"),
    ],
)
def test_what_is_left_alone(found, why):
    assert step(found).action == "skip"
    assert why in step(found).why


def test_asking_once_lets_that_one_candidate_challenge_an_exported_model():
    assert step(gateway(EXPORTED), replace_exported=True).action == "train"
    assert step(gateway(EXPORTED, OURS), candidate="new", rival="old").action == "wait"
    assert step(gateway(EXPORTED, OURS), candidate="new", rival="rolled back from").action == "skip"
    assert step(gateway(EXPORTED), candidate="new", rival="old").action == "skip"


def test_a_candidate_whose_sending_was_cut_short_is_sent_again_but_never_over_an_operators_order():
    record = {"last_day": DAYS[58], "candidate": "new", "unsent": True, "sending_s": 100.0}
    assert step(gateway(), **record).action == step(gateway(ordered_s=101.0), **record).action == "send"
    assert step(gateway(ordered_s=900.0), **record).action == "skip"
    assert step(gateway(shadow=OURS), **record).action == "wait"
    assert step(gateway(), **record | {"last_day": DAYS[20]}).action == "train"
