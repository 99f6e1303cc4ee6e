"""Finished trips correct a trained model, and jams have a range of their own."""

import math
import random

import numpy as np
import pytest

from tests.roads import NOON, Rig, site_of, site_text
from ttp_edge.core.legs import experienced_s
from ttp_edge.core.scoring.correction import Correction, Uncorrected
from ttp_edge.readings import Reading


def errors(model, snapshot, steps=1500, seed=0):
    """The mean error of the model before and after correction, over the second half. Both are given the truth."""
    rng, correction, pairs = random.Random(seed), Correction(), []
    for step in range(steps):
        truth = 600 * math.exp(0.3 * math.sin(step / 20))
        own, theirs = Uncorrected(model(truth, step, rng), correction.recent(300 * step)), snapshot(truth, step, rng)
        pairs.append((abs(own.seconds - truth), abs(own.seconds * correction.factor(own, theirs) - truth)))
        correction.learn(300 * step, 300, own, theirs, truth)
    return np.mean(pairs[steps // 2 :], axis=0)


def noisy(deviation, factor=1.0):
    return lambda truth, _step, rng: truth * factor * math.exp(rng.gauss(0, deviation))


@pytest.mark.parametrize("seed", range(5))
def test_a_sound_model_is_left_nearly_alone(seed):
    before, after = errors(noisy(0.02), noisy(0.1), seed=seed)
    assert 0.95 < after / before < 1.02


def test_a_steady_bias_is_taken_out():
    before, after = errors(noisy(0.01, 0.93), noisy(0.1))
    assert after < before / 5


def test_an_error_that_lasts_for_hours_is_followed():
    before, after = errors(lambda truth, step, _rng: truth * (1.06 if step // 96 % 2 else 0.94), noisy(0.2))
    assert after < 0.5 * before


def test_a_model_and_a_snapshot_of_equal_skill_are_blended_and_beat_either():
    before, after = errors(noisy(0.05), noisy(0.05))
    assert after / before == pytest.approx(math.sqrt(0.5), abs=0.05)


def test_one_incident_does_not_spoil_the_days_after():
    def model(truth, step, rng):
        return noisy(0.02, 0.3 if 720 <= step < 744 else 1.0)(truth, step, rng)

    before, after = errors(model, noisy(0.1))
    assert after < 1.15 * before


class Short:
    """Says nine tenths of the snapshot, within a narrow range."""

    id, channels, horizons_min = "short", (("a", "speed"),), (0,)

    def __init__(self, **facts):
        self.window, self.calendar = np.zeros((1, 1)), np.zeros(4)
        self.__dict__.update(facts)

    def run(self):
        seconds = 0.9 * 3600 * self.length / self.window[0, 0]
        return [[seconds, 0.99 * seconds, 1.01 * seconds]]


def driven(tmp_path, speeds, top="", **facts):
    rig = Rig(site_of(tmp_path, site_text(top)))
    predictor = rig.engine.predictors["main"]
    rig.engine.use({"main": Short(length=predictor.legs.length, **facts)})
    for number, speed in enumerate(speeds):
        rig.add(Reading(NOON + 300 * number, name, speed, 100 + number % 7) for name in predictor.legs.sources)
    return rig, predictor


@pytest.mark.parametrize(
    ("top", "facts", "share"),
    [
        ("", {"correct": True}, 1.0),
        ("", {}, 0.9),
        ("correct = true\n", {}, 1.0),
        ("correct = false\n", {"correct": True}, 0.9),
        ("", {"correct": True, "learned_until": NOON + 86_400}, 0.9),
    ],
    ids=["trained", "exported", "asked for", "turned off", "on days that it learned"],
)
def test_who_is_corrected(tmp_path, top, facts, share):
    rig, predictor = driven(tmp_path, [90.0] * 200, "fall_back = false\n" + top, **facts)
    assert rig.said[-1].basis == "model"
    assert rig.said[-1].horizons[0].seconds == pytest.approx(share * predictor.trail[-1].snapshot_s, rel=0.01)


def test_the_range_holds_in_jams_as_well_as_on_a_free_road(tmp_path):
    rng, days = random.Random(0), 16
    speeds = np.array([rng.uniform(45, 50) if n % 288 < 22 else rng.uniform(89, 91) for n in range(288 * days)])
    rig, predictor = driven(tmp_path, speeds.tolist(), "fall_back = false\n", correct=True)
    said = {(p.time - NOON) // 300: p.horizons[0] for p in rig.said if p.horizons}
    truth_s = experienced_s(predictor.legs, np.outer(speeds, np.ones(5)), 300.0 * np.arange(len(speeds)), 300)
    for part in (range(1, 23), range(23, 288)):
        moments = [n for n in range(288 * days // 2, len(speeds) - 5) if n % 288 in part]
        assert 0.72 < np.mean([said[n].low_s <= truth_s[n] <= said[n].high_s for n in moments]) < 0.88
