"""`init`: what it drafts from each kind of file, and that `check` takes whatever it drafts."""

import csv
import random
import zipfile

import pytest
from click.testing import CliRunner

from ttp_edge.cli import group
from ttp_edge.errors import InputError
from ttp_edge.site import load_site
from ttp_export.files import Choices, read

TMC_TITLES = "tmc,road,direction,state,miles,road_order,timezone_name,active_start_date\n"
METRIC = ("--units", "metric", "--timezone", "Europe/Paris")


def run(*arguments):
    result = CliRunner().invoke(group, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def drafted(folder, files, *options):
    """The site, its text, and what the user was told."""
    with zipfile.ZipFile(folder / "in.zip", "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    (site := folder / "site.toml").unlink(missing_ok=True)
    told = run("init", folder / "in.zip", "-o", site, *options)
    return load_site(site), site.read_text("utf-8"), told


def test_tmcs_come_in_road_order_at_their_newest_length_and_read_back_by_their_names(tmp_path):
    rows = [("5+03", 0.5, 10, 2025), ("5+02", 2.0, 9, 2025), ("5+02", 1.9, 9, 2024), ("5P02", 0.1, 9.5, 2025)]
    files = {
        "TMC_Identification.csv": TMC_TITLES
        + "".join(f"{t},I-7,SOUTHBOUND,CO,{mi},{n},America/Denver,{year}-01-01\n" for t, mi, n, year in rows)
        + "6+01,I-8,WESTBOUND,CO,1,1,America/Denver,2025-01-01\n",
        "R.csv": "tmc_code,measurement_tstamp,travel_time_seconds\n"
        "5+03,2026-01-05 08:00:00,30\n5+02,2026-01-05 08:00:00,120\n",
    }
    site, _, told = drafted(tmp_path, files)
    assert [(link.id, link.length) for link in site.links] == [("5_02", 2.0), ("5P02", 0.1), ("5_03", 0.5)]
    assert [route.via for route in site.routes] == [("5_02", "5P02", "5_03")]
    assert (site.timezone, site.units, site.holidays) == ("America/Denver", "imperial", "US-CO")
    assert "no readings for 5P02" in told
    recording, _ = read([tmp_path / "in.zip"], site, Choices())
    assert [(r.source, r.travel_time) for r in recording] == [("5_02", 120), ("5_03", 30)]
    assert drafted(tmp_path, files, "--units", "metric")[0].links[0].length == pytest.approx(3.2187, abs=1e-4)


def test_a_list_of_many_roads_asks_which_and_each_direction_gets_a_route(tmp_path):
    rows = (f"{n}{d[0]},I-{n},{d},,1,1,America/Denver,\n" for n in range(5, 9) for d in ("NORTHBOUND", "SOUTHBOUND"))
    files = {"t.csv": TMC_TITLES + "".join(rows)}
    with pytest.raises(InputError, match="--freeway; it has I-5, I-6, I-7, I-8"):
        drafted(tmp_path, files)
    site, _, _ = drafted(tmp_path, files, "--freeway", "6")
    assert {route.id: route.via for route in site.routes} == {"i-6-n": ("6N",), "i-6-s": ("6S",)}
    assert drafted(tmp_path, files, "--freeway", "i6", "--direction", "south")[0].routes[0].via == ("6S",)


def test_xd_segments_are_ordered_by_their_ends(tmp_path):
    text = (
        "xd,road-name,road-num,bearing,miles,timezone_name,start_latitude,start_longitude,end_latitude,end_longitude\n"
    )
    for name, start in ((1, 2), (2, 0), (3, 1), (4, 7)):
        text += f"{name},I-9 N,9,N,0.7,America/Chicago,40.0{start},-90,40.0{start + 1},-90\n"
    site, _, told = drafted(tmp_path, {"XD_Identification.csv": text})
    assert site.routes[0].via == ("2", "3", "1")
    assert "left out 1 segments" in told
    assert drafted(tmp_path, {"x.csv": text}, "--postmiles", 1, 9)[0].routes[0].via == ("3", "1")


def test_the_working_twin_is_kept_by_the_history_beside_the_station_list(tmp_path):
    stations = [("1", 4.0, "Mainline", 100), ("2", 3.0, "Mainline", 0), ("3", 3.0, "Mainline", 90)]
    stations.append(("4", 3.5, "On Ramp", 100))
    files = {
        "list.txt": "Fwy\tAbs PM\tID\tLanes\tType\n" + "".join(f"I5-S\t{p}\t{s}\t3\t{t}\n" for s, p, t, _ in stations),
        "day.txt": "".join(f"03/02/2026 09:00:00,{s},7,5,S,ML,.5,40,{o},310,.08,61\n" for s, _, _, o in stations),
    }
    site, _, told = drafted(tmp_path, files)
    assert site.routes[0].via == ("1", "3")
    assert "kept 3 (10% imputed) and left out 2 (100% imputed)" in told
    assert "imputed, not measured: 3 10%, 1 0%\n" in told


def test_a_contour_without_its_date_is_enough(tmp_path):
    text = "Time,Postmile (Abs),VDS,AggSpeed,% Observed\n06:00,2,70,60,100\n06:00,1,71,60,0\n06:00,1,72,60,100\n"
    assert drafted(tmp_path, {"c.csv": text})[0].routes[0].via == ("72", "70")
    assert drafted(tmp_path, {"c.csv": text}, "--direction", "W")[0].routes[0].via == ("70", "72")


def test_lane_loops_become_names_of_their_stations_in_driving_order(tmp_path):
    loops = [(1, 5.5, 1, 1, 50), (2, 5.5, 1, 2, 50), (3, 6.5, 1, 1, 60), (4, 6.0, 5, 1, 5050)]
    files = {
        "detectors.csv": "detectorid,milepost,detectorclass,lanenumber,stationid,highwayid\n"
        + "".join(",".join(map(str, row)) + ",4\n" for row in loops),
        "highways.csv": "highwayid,direction,highwayname\n4,SOUTH,I-9\n",
        "loops.csv": "detectorid,starttime,volume,speed,occupancy,status,dqflags\n"
        + "".join(f"{n},3/2/2026 9:00:00,4,55,6,2,0\n" for n in (1, 2, 3, 4, 99)),
    }
    site, _, told = drafted(tmp_path, files)
    assert [(s.id, s.position, s.lanes) for s in site.stations] == [("60", 6.5, 1), ("50", 5.5, 2)]
    assert site.aliases == {"1": ("50", "1"), "2": ("50", "2"), "3": ("60", "1")}
    assert "'99'" in told


def test_a_plain_tables_loops_at_one_position_are_one_station(tmp_path):
    rows = "".join(f"2026-03-02 09:00,{s},{s[1]},{p},90\n" for s, p in (("a1", 1.5), ("a2", 1.5), ("b1", 3)))
    site, _, _ = drafted(tmp_path, {"t.csv": "time,detector,lane,position,speed\n" + rows}, *METRIC)
    assert [(s.id, s.position) for s in site.stations] == [("at-1.5", 1.5), ("b1", 3)]
    assert site.aliases == {"a1": ("at-1.5", "1"), "a2": ("at-1.5", "2")}


def test_an_occupancy_shows_a_station_and_speed_with_time_shows_a_length(tmp_path):
    rows = "".join(f"2026-03-02 09:00,{row}\n" for row in ("p,90,8,20", "q,90,9,20", "x,90,,100"))
    site, _, _ = drafted(tmp_path, {"t.csv": "time,source,speed,occupancy,travel_time\n" + rows}, *METRIC)
    assert ([s.id for s in site.stations], [(s.id, s.length) for s in site.links]) == (["p", "q"], [("x", 2.5)])


@pytest.mark.parametrize(("zone", "country"), [("Europe/Oslo", "NO"), ("US/Eastern", "US"), ("UTC", None)])
def test_holidays_and_the_default_name_are_marked_as_guesses(tmp_path, zone, country):
    files = {"t.csv": "time,source,travel_time\n2026-03-02 09:00,x,100\n"}
    site, text, _ = drafted(tmp_path, files, "--units", "metric", "--timezone", zone)
    assert site.holidays == country
    assert (f'holidays = "{country}"  # CHECK' in text) == bool(country)
    assert 'name = "my-site"  # CHECK' in text
    assert 'name = "north"\n' in drafted(tmp_path, files, *METRIC, "--name", "north")[1]


def test_a_draft_that_would_not_load_is_not_written(tmp_path):
    with pytest.raises(InputError, match="no valid site file: name"):
        drafted(tmp_path, {"t.csv": "time,source,travel_time\n2026-03-02 09:00,x,100\n"}, *METRIC, "--name", " ")
    assert not (tmp_path / "site.toml").exists()


@pytest.mark.parametrize("seed", range(25))
def test_check_takes_every_draft_and_its_sources_find_their_readings(tmp_path, seed):
    chance = random.Random(seed)
    odd = [
        "a+1",
        "a/1",
        "a#1",
        "a_1",
        "a_1-2",
        "+",
        "x-y",
        "y-x",
        'q"\\',
        "\u7ad9\xa01",
        "\u7ad9 1",
        "b\x7fc",
        "\U0001f697",
    ]
    names = ["s1", "s2", *chance.sample([*odd, "w" * 150, "w" * 151, "v" * 300], 8)]
    with (path := tmp_path / "t.csv").open("w", encoding="utf-8", newline="") as stream:
        rows = csv.writer(stream)
        rows.writerow(["time", "source", "speed", "volume", "travel_time", "position", "lane"])
        link_share, speed = chance.choice([0, 0, 0.5]), chance.choice([2, 60, 190])
        for number, name in enumerate(names):
            trip_s = chance.choice([20, 3000]) if number > 1 and chance.random() < link_share else ""
            position = number if number < 2 else chance.choice(["", 0, 1, 1.00001, -3.5, 1e9])
            lane = chance.choice(["", "1", "2", "left lane"])
            for minute in (0, 5):
                rows.writerow([f"2026-03-02 09:0{minute}", name, "" if trip_s else speed, 9, trip_s, position, lane])
    run("init", path, *METRIC, "--as-is", "-o", site_file := tmp_path / "site.toml")
    assert "valid" in run("check", site_file)
    site = load_site(site_file)
    recording, _ = read([path], site, Choices(as_is=True))
    assert {reading.source for reading in recording} == set(site.sources)


def test_links_named_from_and_to_are_chained_and_the_rest_stay_in_the_draft(tmp_path):
    rows = "".join(f"2026-03-02 09:00,{link},100\n" for link in ("b-a", "c-b", "x-y"))
    site, _, _ = drafted(tmp_path, {"t.csv": "time,source,travel_time\n" + rows}, *METRIC)
    assert (site.routes[0].via, set(site.sources)) == (("c-b", "b-a"), {"b-a", "c-b", "x-y"})


def test_ends_that_join_win_over_a_wrong_road_order_and_a_gap_is_marked(tmp_path):
    text = "tmc,road,direction,miles,road_order,start_latitude,start_longitude,end_latitude,end_longitude\n"
    for name, road, order, start in (("a", "W ELM ST", 4, 0), ("b", "ELM ST", 1, 1), ("c", "E ELM ST", 5, 2)):
        text += f"{name},{road},EASTBOUND,1,{order},40,9.0{start},40,9.0{start + 1}\n"
    text += "d,E ELM ST,EASTBOUND,1,8,40,9.07,40,9.08\n"
    site, draft, _ = drafted(tmp_path, {"t.csv": text}, *METRIC)
    assert site.routes[0].via == ("a", "b", "c", "d")
    assert "does not start where these end: c\n" in draft


def test_postmiles_off_the_road_are_answered_with_that_roads_own(tmp_path):
    text = "ID,Fwy,Dir,Abs_PM,Type\n1,5,N,10,ML\n2,5,N,12,ML\n3,8,E,300,ML\n"
    with pytest.raises(InputError, match=r"between 10 and 12$"):
        drafted(tmp_path, {"m.csv": text}, "--freeway", 5, "--postmiles", 40, 50)
