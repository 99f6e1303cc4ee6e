"""What the centre takes to be true now."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.export.centre.gateways import LINES, Desk, at, blockage, message, prediction, route, sign, status
from tests.roads import NOON
from ttp_export.centre.fleet import MOST_PER_SITE, TRAIL_POINTS


@pytest.fixture
def desk(tmp_path):
    desk = Desk(tmp_path)
    desk.hear("status", status())
    desk.hear("signs/gantry", message())
    desk.hear("predictions/main", prediction())
    return desk


def test_a_site_has_its_face_and_its_error_beside_the_snapshots_on_the_same_trips(desk):
    assert desk.face == ("showing", LINES)
    assert [desk.site[key] for key in ("verdict", "age_s", "error_s", "snapshot_error_s")] == ["ok", 5, 21, 48]


def test_a_message_ends_at_its_expiry_though_the_status_still_has_it(desk):
    for age_s, face, seconds in [(599, ("showing", LINES), 731.4), (600, ("expired", []), None)]:
        desk.now = NOON + age_s
        desk.hear("status", status(desk.now, routes={"main": route()}))
        assert (desk.face, desk.seconds) == (face, seconds)
    assert desk.site["signs"][0]["last_lines"] == LINES
    assert desk.site["verdict"] == "degraded"


def test_a_status_stands_for_lost_messages_but_only_while_it_is_young(desk):
    desk.now = NOON + 1200
    desk.hear("status", status(desk.now, routes={"main": route(desk.now, seconds=700)}))
    assert (desk.face, desk.seconds) == (("showing", LINES), 700)
    desk.now += 91
    assert (desk.face, desk.seconds) == (("unknown", []), None)


@pytest.mark.parametrize("last", [{"state": "offline"}, status(state="stopped"), status(NOON - 301), b"{", b"[]"])
def test_a_gateway_that_is_gone_shows_no_face_and_no_time(desk, last):
    desk.hear("status", last)
    assert (desk.site["verdict"], desk.face, desk.seconds) == ("down", ("unknown", []), None)
    assert desk.site["version"] == "0.1.0"
    desk.hear("status", status())
    assert desk.face == ("showing", LINES)


def test_a_gateway_that_falls_silent_is_down_even_if_its_clock_runs_ahead(desk):
    desk.hear("status", status(NOON + 3600), retained=True)
    assert desk.site["verdict"] == "down"
    desk.hear("status", status(NOON + 3600))
    assert (desk.site["verdict"], desk.site["problems"]) == ("degraded", ["its clock is 60 min ahead of the centre's"])
    desk.now += 301
    assert desk.site["verdict"] == "down"


def test_a_replayed_message_lasts_its_own_span_from_its_arrival(desk):
    desk.now = NOON + 10**7
    desk.hear("signs/gantry", message())
    for later_s, state in [(599, "showing"), (1, "expired")]:
        desk.now += later_s
        desk.hear("status", status(desk.now, clock="data", routes={"main": route()}))
        assert desk.face[0] == state


def test_the_face_is_what_the_controller_has_and_not_what_we_wish(desk):
    desk.hear("sign-states/gantry", sign(state="outranked", multi="[fo2]FOG[nl]AHEAD[np]SLOW"))
    assert desk.site["signs"][0]["phases"] == [["FOG", "AHEAD"], ["SLOW"]]
    desk.hear("sign-states/gantry", sign(state="unreachable"))
    desk.hear("sign-states/long-gone", sign(), retained=True)
    assert desk.face == ("unreachable", [])


def test_an_override_ends_at_its_expiry(desk):
    override = {"expires": at(NOON + 60), "lines": ["CRASH"], "outcome": "showing"}
    desk.hear("status", status(signs={"gantry": sign(["CRASH"], override=override)}))
    assert desk.site["signs"][0]["override"]["lines"] == desk.face[1] == ["CRASH"]
    desk.now = NOON + 60
    assert (desk.face, desk.site["signs"][0]["override"]) == (("expired", []), None)


def test_the_worst_come_first_and_a_cleared_status_retires_a_site(desk):
    desk.hear("status", status(verdict="degraded"), "a")
    desk.hear("status", status(verdict="degraded", routes={"main": route(blockage=blockage())}), "b")
    desk.hear("status", status(verdict="failing"), "c")
    desk.hear("status", {"state": "offline"}, "d", retained=True)
    desk.hear("status", b"")
    assert [site["site"] for site in desk.get("/api/sites").json["sites"]] == ["d", "c", "b", "a"]


def test_a_site_cannot_fill_the_memory(desk):
    for number in range(300):
        desk.hear(f"predictions/{number}", prediction())
    for number in range(400):
        desk.hear("predictions/299", prediction(NOON + 300 * number))
    assert len(desk.fleet.gateway("test").forecasts) == MOST_PER_SITE
    assert len(desk.fleet.trail("test", "299")) == TRAIL_POINTS
    assert desk.fleet.trail("test", "0") == []


def places(value, path=()):
    yield path
    for key, inner in value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ():
        yield from places(inner, (*path, key))


def changed(value, path, new):
    if not path:
        return new
    copy = value.copy()
    copy[path[0]] = changed(value[path[0]], path[1:], new)
    return copy


SENT = {
    "status": status(routes={"main": route(blockage=blockage("partial"))}),
    "signs/gantry": message(),
    "predictions/main": prediction(),
}
ODD = [None, "", "\0<", -1, 0, 1e308, [], {}, [[]], True, "0001-01-01T00:00:00+23:00", "9999-12-31T23:59:59-23:00"]


def test_no_wrong_value_in_any_field_breaks_an_answer(tmp_path):
    desk = Desk(tmp_path)

    @settings(max_examples=60)
    @given(
        st.sampled_from([(tail, path) for tail, sent in SENT.items() for path in places(sent)]), st.sampled_from(ODD)
    )
    def check(where, odd):
        desk.hear("status", status(), "sound")
        for tail, sent in SENT.items():
            desk.hear(tail, changed(sent, where[1], odd) if tail == where[0] else sent)
        for path in ("/api/sites", "/metrics", "/datex2"):
            assert "sound" in desk.get(path).text
        assert desk.get("/api/site?name=test").status_code == 200

    check()
