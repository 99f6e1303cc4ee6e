"""How released paths and names are kept. `.ci/release` compares each of them with the release itself."""

import importlib
import pickle
import subprocess
import sys

import pytest

from ttp_edge.moved import MODULES, formerly


def test_a_released_path_gives_the_same_object_as_todays():
    for old, new, old_name, new_name in [
        ("ttp_edge.topics", "ttp_edge.mqtt.topics", "Topics", "Topics"),
        ("ttp_edge.store", "ttp_edge.store.database", "Store", "Store"),
        ("ttp_edge.updates.shelf", "ttp_edge.updates.deployments", "Shelf", "Deployments"),
    ]:
        assert getattr(importlib.import_module(old), old_name) is getattr(importlib.import_module(new), new_name)


@pytest.mark.parametrize(
    "program",
    [
        "import ttp_edge.ntcip.dialog; ttp_edge.ntcip.dialog.Dialog",
        "from ttp_edge import topics; topics.Topics",
        "from ttp_edge.topics import *; Topics",
        "from ttp_edge.store import *; Store, FILE",
        "from ttp_edge.core.legs import *; legs_of, carried",
        "import ttp_edge.store.database, ttp_edge.replay; from ttp_edge.store import Store",
    ],
)
def test_each_form_of_import_works_in_a_fresh_process(program):
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


def test_a_pickle_that_names_a_released_path_loads():
    from ttp_edge.core.predicting.prediction import Prediction

    assert pickle.loads(b"cttp_edge.core.prediction\nPrediction\n.") is Prediction


def test_what_never_existed_is_still_an_error():
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("ttp_edge.ntcip.absent")
    for path in ("ttp_edge.store", "ttp_edge.topics"):
        assert path in MODULES
        assert not hasattr(importlib.import_module(path), "absent")


def test_formerly_keeps_methods_and_attributes():
    @formerly(take="update", marks="scores")
    class Card:
        def __init__(self):
            self.scores = []

        def update(self, score):
            self.scores.append(score)

    card = Card()
    card.take(3)
    assert card.marks == [3]
    card.marks = [4]
    assert card.scores == [4]


def test_a_released_method_name_reaches_a_subclasss_override():
    @formerly(take="update")
    class Card:
        def update(self):
            return "base"

    class Own(Card):
        def update(self):
            return "own"

    assert Own().take() == "own"


def test_formerly_keeps_a_functions_released_keyword():
    @formerly(marks="scores")
    def total(start, scores):
        return start + sum(scores)

    assert total(1, [2]) == total(1, marks=[2]) == total(start=1, scores=[2]) == 3


def test_a_function_that_became_a_method_takes_its_released_keywords():
    from ttp_edge.daemon.status import status_of

    class Gateway:
        def status(self, state):
            return {"state": state}

    assert status_of(gateway=Gateway()) == {"state": "online"}
    assert status_of(Gateway(), state="stopped") == {"state": "stopped"}
