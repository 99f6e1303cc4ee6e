from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.roads import site_of
from ttp_edge.errors import InputError
from ttp_edge.site.hours import Hours

ZONE = ZoneInfo("America/Chicago")
PEAKS = ["Mon-Fri 06:00-09:30", "Mon-Fri 15:00-19:00"]


def at(text):
    return datetime.fromisoformat(text).replace(tzinfo=ZONE).timestamp()


@pytest.mark.parametrize(
    ("hours", "now", "on", "until"),
    [
        (PEAKS, "2026-03-02 06:00", True, "2026-03-02 09:30"),
        (PEAKS, "2026-03-02 09:30", False, "2026-03-02 15:00"),
        (PEAKS, "2026-03-06 19:00", False, "2026-03-09 06:00"),  # Over a weekend that loses an hour.
        ("Fri-Sun 22:00-02:00", "2026-03-02 01:00", True, "2026-03-02 02:00"),
        ("Fri-Sun 22:00-02:00", "2026-03-06 01:00", False, "2026-03-06 22:00"),
        ("sat, Sunday 0:00 - 24:00", "2026-02-28 12:00", True, "2026-03-02 00:00"),
        (["06:00-10:00", "09:00-11:00"], "2026-03-02 07:00", True, "2026-03-02 11:00"),
        ("21:00-06:00", "2026-03-02 12:00", False, "2026-03-02 21:00"),
    ],
)
def test_windows_open_and_close_in_local_time(hours, now, on, until):
    assert Hours(hours, ZONE).at(at(now)) == (on, at(until))


@given(st.sampled_from(["2026-03-06", "2026-10-30"]), st.integers(0, 4 * 86_400), st.floats(0, 0.999))
def test_nothing_changes_before_the_time_that_it_names(day, later_s, share):
    hours, now = Hours([*PEAKS, "Sat 23:00-04:00"], ZONE), at(day) + later_s
    on, until = hours.at(now)
    assert until > now
    assert hours.at(now + share * (until - now)).on == on != hours.at(until).on


@pytest.mark.parametrize(
    ("hours", "named"),
    [('"Mon-Fry 06:00-09:00"', "'Fry'"), ('["06:00-25:00"]', "06:00-25:00"), ("[]", "empty"), ("6", "6 will not do")],
)
def test_bad_hours_are_named(tmp_path, hours, named):
    with pytest.raises(InputError, match=rf"signs\[1\].hours: .*{named}.*Mon-Fri 06:00-09:30"):
        site_of(tmp_path, sign=f"hours = {hours}")
