"""What a reload leaves on a sign."""

import json

import pytest

from tests.roads import NOON, site_of
from ttp_edge.daemon.sign_outputs import SignOutputs
from ttp_edge.signs.message import Message


@pytest.mark.parametrize(("rest", "blanked_by"), [("", "new"), ("[mqtt]\nport = 1884", "old")])
def test_a_time_that_no_successor_repeats_is_blanked_by_whoever_can_reach_the_sign(tmp_path, rest, blanked_by):
    sent = []

    def outputs(who, site):
        def publish(topic, payload, _retain):
            if topic == "ttp/test/signs/gantry":
                sent.append((who, json.loads(payload)["lines"]))

        return SignOutputs(site, tmp_path, lambda: NOON, publish, None, lambda *_: None)

    old, new = outputs("old", site_of(tmp_path)), outputs("new", site_of(tmp_path, rest=rest))
    old.boards["gantry"].message = Message("gantry", NOON, NOON + 600, [["12 MIN"]], "12 MIN", "")
    old.stop("the gateway is reloading", new)
    new.start()
    assert sent == [(blanked_by, [])]
