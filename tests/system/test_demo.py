import pytest

from tests.processes import ttp
from tests.roads import rows_of
from ttp_export.demo import road
from ttp_export.demo.screen import Moment, screen


def test_the_demo_signs_a_rush_hour_better_than_the_snapshot_and_leaves_its_files(tmp_path):
    lines = ttp("demo", "--duration", 1, cwd=tmp_path).stdout.splitlines()
    assert len(lines) == 54
    assert len({line.split()[2] for line in lines if "AIRPORT" in line}) >= 4
    minutes = [[float(line.split()[place]) for place in (5, 7, 10)] for line in lines]
    assert sum(abs(ours - true) for ours, _, true in minutes) < sum(abs(theirs - true) for _, theirs, true in minutes)
    again = ttp("replay", "site.toml", "morning.csv", "--model", "model.ttp", cwd=tmp_path / "ttp-demo")
    assert {row["basis"] for row in rows_of(again.stdout)} == {"model"}


def test_the_demo_leaves_other_peoples_files_alone(tmp_path):
    (tmp_path / "site.toml").write_text("mine")
    assert "did not make" in ttp("demo", "--folder", tmp_path, code=2).stderr
    assert (tmp_path / "site.toml").read_text() == "mine"


def test_the_closure_stores_vehicles_behind_it_empties_the_road_ahead_and_loses_none():
    ordinary, closed = road.simulate(2), road.simulate(2, closure=True)
    start, end = (road.FIRST_DAY.timestamp() + (24 + hour) * 3600 for hour in road.CLOSED_HOURS)
    last = {r.source: r for r in closed.readings if r.time == end - road.INTERVAL_S}
    assert last["km7"].volume == last["km8"].volume == last["km8"].occupancy == 0
    assert last["km7"].occupancy > 80
    passed = [sum(r.volume for r in t.readings if r.source == "km12" and r.time > start) for t in (ordinary, closed)]
    assert passed[1] == pytest.approx(passed[0], rel=0.01)
    assert closed.drive_s(start) > end - start
    for before in (start - 7 * 3600, start - 2 * 3600):
        assert closed.drive_s(before) == pytest.approx(ordinary.drive_s(before), rel=0.1)


@pytest.mark.parametrize("terminal", ["0", "1"])
def test_the_screen_gives_the_reason_when_there_is_no_time(terminal, monkeypatch, capsys):
    monkeypatch.setenv("TTY_COMPATIBLE", terminal)
    with screen() as display:
        display(Moment("10:15", ["ROAD CLOSED"], None, None, 1500, "blocked after [/km7]"))
    shown = capsys.readouterr().out
    assert ("(simulated)" in shown) == (terminal == "1")
    assert all(text in shown for text in ("ROAD CLOSED", "25.0", "blocked after [/km7]"))


def test_the_demo_signs_its_closure_and_gives_times_again_when_the_road_reopens(tmp_path):
    lines = {line[:5]: line for line in ttp("demo", "--closure", "--duration", 0, cwd=tmp_path).stdout.splitlines()}
    closed = {clock for clock, line in lines.items() if "ROAD CLOSED" in line}
    assert {"10:15", "10:20", "10:25", "10:30"} <= closed
    assert min(closed) > "10:00"
    assert "MIN" in lines["11:00"]
    assert "predicted    -" in lines["10:20"]
    assert lines["10:20"].partition(" min  ")[2]


def test_the_fleet_demo_ends_with_each_sites_story_at_the_centre_and_leaves_their_history(tmp_path):
    rows = ttp("demo", "--fleet", "--duration", 0, cwd=tmp_path).stdout.splitlines()[1:]
    sites = {row.split()[0].removeprefix("demo-"): row for row in rows}
    assert list(sites) == ["tunnel", "harbour", "downtown", "stadium", "airport", "university"]
    told = ["offline", "ROAD CLOSED", "km5", "USE EXIT 9", " MIN", " MIN"]
    assert all(text in row for text, row in zip(told, sites.values(), strict=True))
    history = ttp("history", "--state", "ttp-demo/fleet/centre", "--site", "demo-harbour", cwd=tmp_path)
    assert len({row["time"] for row in rows_of(history.stdout)}) > 12
