import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.roads import NOON, site_of, site_text
from ttp_edge.core.predicting.prediction import Horizon, Prediction
from ttp_edge.errors import InputError, RefusedError
from ttp_edge.signs.board import Board
from ttp_edge.signs.ntcip.simulator.markup import pages
from ttp_edge.signs.text import spread
from ttp_edge.site.sign_text import width

NEAR = '[[routes]]\nid = "near"\nlabel = "Exit 4"\nvia = ["a", "b"]\n'


def board_of(folder, sign="", label="Airport", routes='["main"]'):
    site = site_of(
        folder,
        site_text(sign=sign, rest=NEAR)
        .replace('"Airport"', f"'{label}'")
        .replace('routes = ["main"]', f"routes = {routes}"),
    )
    return Board(site, site.signs[0])


def said(seconds, route="main", time=NOON, low=None, high=None):
    horizons = (
        [] if seconds is None else [Horizon(h, seconds, low or seconds, high or seconds, "model") for h in (0, 15)]
    )
    return Prediction(route, time, time + 600, "model" if horizons else "none", 1.0, None, horizons)


def shown(board, *times_s):
    return [" ".join(board.update(said(seconds), NOON).lines[1:]) for seconds in times_s]


@pytest.mark.parametrize(
    ("sign", "lines"),
    [
        ("", ["AIRPORT", "12 MIN"]),
        ("show_range = true", ["AIRPORT", "11-15 MIN"]),
        ('layout = "{label}\\n{distance}\\n{time}"', ["AIRPORT", "12 KM", "12 MIN"]),
        ("rows = 1", ["AIRPORT   12 MIN"]),
        ('upper_case = false\ntime_text = "{minutes} min"', ["Airport", "12 min"]),
    ],
)
def test_layouts(tmp_path, sign, lines):
    assert board_of(tmp_path, sign).update(said(725, low=660, high=890), NOON).lines == lines


def test_a_destination_without_a_prediction_drops_only_its_own_line(tmp_path):
    board = board_of(tmp_path, 'heading = "Time via"', routes='["main", "near"]')
    board.update(said(240, "near"), NOON)
    assert (
        board.update(said(720, time=NOON + 300), NOON + 300).multi
        == "[jl3]TIME VIA[nl][jl2]AIRPORT[jl4]12 MIN[nl][jl2]EXIT 4[jl4]4 MIN"
    )
    assert board.message.expires == board.wake == NOON + 600
    assert board.compose(NOON + 600).lines == ["TIME VIA", "AIRPORT   12 MIN"]
    assert board.update(said(None), NOON + 600).lines == []


def test_a_second_phase_takes_what_the_first_cannot_hold(tmp_path):
    board = board_of(tmp_path, "columns = 11", routes='["main", "near"]')
    board.update(said(240, "near"), NOON)
    assert board.update(said(720), NOON).multi == "[pt30o0]AIRPORT[nl]12 MIN[np]EXIT 4[nl]4 MIN"


def test_the_floor_and_the_limit(tmp_path):
    assert shown(board_of(tmp_path, "limit_min = 20"), 100, 1200, 1201, 1199) == [
        "8 MIN",
        "20 MIN",
        "OVER 20 MIN",
        "20 MIN",
    ]
    assert shown(board_of(tmp_path, 'limit_min = 20\nover_limit = "blank"'), 1201, 1199, 1150) == ["", "", "19 MIN"]


def test_hysteresis_stops_flicker_but_never_holds_back_a_rise(tmp_path):
    assert shown(board_of(tmp_path), 749, 751, 745, 752, 735, 729, 751) == [
        f"{m} MIN" for m in (12, 13, 13, 13, 13, 12, 13)
    ]


def test_hours_of_display_may_span_midnight_and_end_a_message_early(tmp_path):
    board = board_of(tmp_path, 'hours = "22:00-12:05"')
    assert board.update(said(720), NOON).expires == NOON + 300
    assert (board.compose(NOON + 300).lines, board.message.reason, board.wake) == (
        [],
        "outside its hours",
        NOON + 36_000,
    )


def test_labels_stay_text(tmp_path):
    assert board_of(tmp_path, label="[fl]{time}").update(said(720), NOON).multi == "[[FL]]{TIME}[nl]12 MIN"
    chinese = board_of(
        tmp_path, 'rows = 1\ntime_text = "{minutes}分"\nover_text = "{minutes}分以上"', label="機場"
    ).update(said(720), NOON)
    assert chinese.lines == ["機場        12分"]
    assert chinese.multi == "[jl2][hc6A5F][hc5834][jl4]12[hc5206]"


@pytest.mark.parametrize(
    ("options", "problem"),
    [
        (
            {"label": "International Airport"},
            r"signs\[1\].columns: 'INTERNATIONAL AIRPORT' needs 21 and the sign has 16",
        ),
        ({"label": "桃園國際機場第二航廈"}, "needs 20"),
        ({"label": "Zürich", "sign": 'address = "127.0.0.1"\ncommunity_env = "X"'}, "cannot show 'Ü'"),
        ({"sign": 'address = "127.0.0.1"'}, "community_file: missing"),
        ({"sign": 'layout = "{label} {minutes}"'}, r"\{minutes\} is not a plain field"),
        ({"sign": 'layout = "{label.__class__} {time}"'}, "is not a plain field"),
        ({"sign": 'layout = "{distance} {time}"', "routes": '["main", "near"]'}, "one destination only"),
        ({"sign": 'layout = "{label}\\n\\n\\n{time}"'}, "more than 2 phases of 3 lines"),
        ({"sign": "limit_min = 5"}, "takes 8 min at the speed limit"),
    ],
)
def test_a_message_that_could_fail_is_a_configuration_error(tmp_path, options, problem):
    with pytest.raises(InputError, match=problem):
        board_of(tmp_path, **options)


def test_an_override_wins_until_it_expires_and_cannot_be_replayed(tmp_path):
    with pytest.raises(RefusedError, match="overrides are off"):
        board_of(tmp_path).override([["Crash"]], NOON, NOON + 60, NOON)
    board = board_of(tmp_path, "allow_override = true")
    assert board.override([["Crash [ahead]"]], NOON, NOON + 60, NOON).multi == "CRASH [[AHEAD]]"
    assert board.update(said(720), NOON + 1).lines == ["CRASH [AHEAD]"]
    assert board.override([[]], NOON + 2, NOON + 30, NOON + 2).lines == []
    assert board.compose(board.wake).lines == ["AIRPORT", "12 MIN"]
    for phases, sent, expires in (
        ([["Crash"]], NOON, 60),
        ([["Old"]], NOON - 900, 60),
        ([["X" * 17]], NOON + 31, 60),
        ([["Long"]], NOON + 31, 10**6),
    ):
        with pytest.raises(RefusedError):
            board.override(phases, sent, NOON + expires, NOON + 31)


times = st.none() | st.floats(1, 20_000)
signs = st.builds(
    'rows = {}\ncolumns = {}\nshow_range = {}\nlimit_min = {}\nover_limit = "{}"'.format,
    st.integers(2, 4),
    st.integers(13, 22),
    st.sampled_from(["true", "false"]),
    st.integers(9, 150),
    st.sampled_from(["over", "blank"]),
)


@given(
    signs,
    st.text("AZ09 []{}-", min_size=1, max_size=9),
    st.lists(st.tuples(st.sampled_from(["main", "near"]), times, st.floats(1, 3)), max_size=12),
)
def test_any_prediction_gives_a_message_that_fits_and_is_true(tmp_path_factory, sign, label, predictions):
    board = board_of(tmp_path_factory.getbasetemp(), sign, label, '["main", "near"]')
    rows, columns = board.sign.rows, board.sign.columns
    for route, seconds, spreading in predictions:
        message = board.update(
            said(seconds, route, low=seconds and seconds / spreading, high=seconds and seconds * spreading), NOON
        )
        assert all(width(line) <= columns for line in message.lines)
        # The simulator's reader is independent of the writer, and refuses whatever does not fit.
        assert [
            [spread(line, columns) for line in page] for page in pages(message.multi, min(rows, 3), columns, 2)
        ] == message.phases
        if minutes := board.shown.get(route):
            assert minutes.low * 60 >= {"main": 432, "near": 108}[route]
            assert minutes.high * 60 >= seconds - 30 or minutes.over
            assert not minutes.over or board.sign.over_limit == "blank" or minutes.high * 60 <= seconds


INSERTS = 'rows = 2\ncolumns = 3\nlayout = "{time}"\ntime_text = "{minutes}"'


def test_an_insert_keeps_each_time_on_its_own_line_when_another_route_drops(tmp_path):
    board = board_of(tmp_path, INSERTS, routes='["near", "main"]')
    board.update(said(360, "near"), NOON)
    assert board.update(said(900), NOON).multi == "6[nl]15"
    assert (board.update(said(None, "near"), NOON).multi, board.message.lines) == ("[nl]15", ["", "15"])
    assert board.update(said(9000), NOON).multi == "[nl]90+"
    assert (board.update(said(None), NOON).multi, board.message.lines) == ("", [])
    assert board.update(said(360, "near"), NOON).multi == "6[nl]"


def test_a_route_may_have_a_small_sign_of_its_own(tmp_path):
    small = INSERTS.replace("rows = 2", "rows = 1").replace("columns = 3", "columns = 2")
    with pytest.raises(InputError, match='over_limit = "blank"'):
        board_of(tmp_path, small)
    assert board_of(tmp_path, small + '\nover_limit = "blank"').update(said(900), NOON).multi == "15"


def test_free_rules_allow_four_lines_and_a_distance_for_each_destination(tmp_path):
    sign = 'rows = 4\nlayout = "{label}\\n{distance} {time}"\ndistance_text = "{distance}km"\nupper_case = false\n'
    with pytest.raises(InputError, match='rules = "free"'):
        board_of(tmp_path, sign, routes='["near", "main"]')
    board = board_of(tmp_path, sign + 'rules = "free"', routes='["near", "main"]')
    board.update(said(240, "near"), NOON)
    assert board.update(said(720), NOON).phases == [["Exit 4", "3km 4 MIN", "Airport", "12km 12 MIN"]]


def test_a_controller_gets_characters_beyond_ascii_and_long_lines_only_in_a_named_font(tmp_path):
    sign = 'address = "127.0.0.1"\ncommunity_env = "X"\ncolumns = 12\n'
    with pytest.raises(InputError, match="name a font"):
        board_of(tmp_path, sign, label="La Cañada")
    board = board_of(tmp_path, sign + "font = 2", label="La Cañada Flintridge")
    assert board.update(said(720), NOON).lines == ["LA CAÑADA FLINTRIDGE", "12 MIN"]


@pytest.mark.parametrize("other", ["127.0.0.1", "127.0.0.1:161", "LOCALHOST"])
def test_two_signs_at_one_address_are_refused(tmp_path, other):
    def site(address):
        second = f'[[signs]]\nid = "b"\nroutes = ["main"]\naddress = "{address}"\ncommunity_env = "X"'
        return site_of(tmp_path, sign='address = "127.0.0.1"\ncommunity_env = "X"', rest=second)

    assert len(site("127.0.0.1:162").signs) == 2
    with pytest.raises(InputError, match=r"signs\[2\].address: sign 'gantry' has the same"):
        site(other)
