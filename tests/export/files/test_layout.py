"""A table's columns are read only where their meaning is certain, and a refusal shows the way."""

import pytest

from ttp_edge.errors import InputError

T = "2025-03-18 08:"


@pytest.mark.parametrize(
    ("titles", "cells"),
    [
        ("Day,Polled At", f"18,{T}05"),
        ("Year,Month,Day,Hour,Minute", "2025,3,18,8,5"),
        ("Datum,Beginn", "18.03.2025,08:05"),
        ("date,time", "20250318,805"),
        ("date,time", "2025-03-18 00:00:00,08:05"),
        ("date,interval", "2025-03-18,08:05-08:10"),
        ("window", f'"[{T}05:00,{T}10:00)"'),
        ("Read Date", "45734.3368056"),
        ("Day,timestamp", "Tuesday,1742285100000000"),
    ],
)
def test_the_time_is_what_holds_a_date_and_a_time_of_day(run, titles, cells):
    assert run(f"sensor,speed,{titles}\nq,77,{cells}\n") == ["08:05:00 q 77"]
    assert "2025-03-18T" in run.out


def test_an_offset_is_not_taken_for_the_end_of_a_period(run):
    table = "time,sensor,speed\n2025-03-18 06:55-07:00,q,70\n2025-03-18 07:00-07:00,q,71\n"
    assert run(table) == ["13:55:00 q 70", "14:00:00 q 71"]


def test_numbers_that_are_no_dates_need_a_start(run):
    with pytest.raises(InputError, match=r"no dates.*--start"):
        run(table := "time,sensor,speed\n0,q,70\n300,q,71\n")
    assert run(table, "--start 2025-03-18T08:00:00") == ["08:00:00 q 70", "08:05:00 q 71"]


@pytest.mark.parametrize(
    ("title", "cell", "value"),
    [
        ("Speed (miles per hour)", "50", "80.4672"),
        ("AvgSpeedMPH", "50", "80.4672"),
        ("speed [m s-1]", "25", "90"),
        ("Speed (knots)", "50", "92.6"),
        ("Speed (all lanes)", "50", "50"),
        ("TravelTimeMins", "3.5", "210"),
        ("Journey Time (hours)", "0.05", "180"),
        ("travel_time_ms", "200000", "200"),
        ("Travel time", "0:03:20", "200"),
        ("Flow (vehicles per hour)", "1200", "100"),
        ("Débit horaire", "1200", "100"),
        ("Flow (Veh/5 Minutes)", "120", "120"),
        ("Occupancy (0-1)", "0.07", "7"),
        ("Occupancy (‰)", "70", "7"),
    ],
)
def test_a_unit_in_a_title_counts_however_it_is_spelled(run, title, cell, value):
    assert run(f"time,link,{title}\n{T}00,N-S,{cell}\n", "--site site.toml") == [f"08:00:00 N-S {value}"]


def test_units_in_a_row_of_their_own(run):
    assert run(f"time,link,speed\n,,mph\n{T}00,N-S,50\n", "--site site.toml") == ["08:00:00 N-S 80.4672"]


@pytest.mark.parametrize(
    ("table", "options", "said", "readings"),
    [
        (f"time,link,speed (vers/h)\n{T}00,q,70", "", "no unit that is known", ["08:00:00 q 70"]),
        (f"time,link,Trip Time\n{T}00,q,4.5", "", "may be minutes", ["08:00:00 q 270"]),
        (f"time,link,travel_time\n{T}00,q,0.5", "", "may be minutes", ["08:00:00 q 30"]),
        (f"time,link,speed,unit\n{T}00,q,70,km/h\n{T}05,q,40,mph", "", "unit is not the same", ["08:00:00 q 70"]),
        (f"time,link,kind,value\n{T}00,q,flow,9\n{T}00,q,speed,70", "", "each row measures", ["08:00:00 q 70"]),
        (f"period_end,link,speed\n{T}05,q,70", "", "--period", ["08:00:00 q 70"]),
        (f"time,link,travel_time\n{T}00,N-S,25", "--site site.toml", "may be in min", ["08:00:00 N-S 1500"]),
        (f"time,link,speed,tt\n{T}00,N-S,62,180", "--site site.toml", "be mph", ["08:00:00 N-S 99.779328 180"]),
        (f"time,Ort Nr,v_kfz\n{T}00,q,70", "", "Its columns are: time, Ort Nr, v_kfz", ["08:00:00 q 70"]),
        (f"sent,got,link,speed\n{T}00,{T}02,q,70", "", "may be sent or got", ["08:00:00 q 70"]),
        (f"time,humidity,speed\n{T}00,40,70", "", "--source", ["08:00:00 a 70"]),
        (f",5501,5502\n{T}00,70,60", "", "of what", ["08:00:00 5501 70", "08:00:00 5502 60"]),
        (f"time,link,speed\n{T}00,q,300", "", "no traffic has", ["08:00:00 q 300"]),
        (f"time,link,speed\n{T}00,q,70" + f"\n{T}05,q,slow" * 3, "", "most rows", ["08:00:00 q 70"]),
        (
            f"time,site,dir,speed\n{T}00,q,N,70\n{T}00,q,S,30",
            "",
            "dir tells them apart",
            ["08:00:00 q-N 70", "08:00:00 q-S 30"],
        ),
        (
            f"_id,time,report_id,speed\n91,{T}00,q,70\n95,{T}05,q,71\n97,{T}10,q,72",
            "",
            "source's id",
            ["08:00:00 q 70", "08:05:00 q 71", "08:10:00 q 72"],
        ),
    ],
)
def test_a_refusal_gives_a_command_that_works(run, table, options, said, readings):
    assert run.following_advice(table, options) == readings
    assert said in run.refusal


def test_other_columns_do_not_become_sources(run):
    with pytest.raises(InputError, match="no column is surely a measurement"):
        run({"speed.csv": f"time,temp,confidence,gemiddeld\n{T}00,61,70,66\n"})


def test_columns_by_title_or_number_and_rows_by_value(run):
    table = f"x,wann,wo,art,wie\n1,{T}00,q,car,70\n1,{T}00,q,truck,55\n"
    assert run(table, "--column source=WO --column speed=5 --where art=car") == ["08:00:00 q 70"]
    assert "time from wann, source from wo, speed from wie; not used: x, art" in run.said
    assert run(f"{T}00,q,70\n", "--column source=2 --column speed=3") == ["08:00:00 q 70"]
    with pytest.raises(InputError, match="did you mean 'wie'"):
        run(table, "--column speed=wiee")
    with pytest.raises(InputError, match="did you mean 'speed'"):
        run(table, "--column sped=wie")


def test_ids_from_the_names_of_files(run):
    files = {f"speed_{n}_2025-03-18.csv": f"timestamp,value\n{T}00,{n - 350}\n" for n in (417, 418, 4170)}
    assert run(files, "--site site.toml") == ["08:00:00 417 67", "08:00:00 418 68"]
    assert "skipped in/speed_4170" in run.said
    assert "and 1 more as a table" in run.said
    assert run.following_advice(files) == ["08:00:00 417 67", "08:00:00 418 68"]


def test_the_site_chooses_between_columns_of_ids_and_its_other_names_give_lanes(run):
    table = f"time,station,loop name,speed\n{T}00,x,L+1,70\n{T}00,x,L+2,90\n"
    assert run(table, "--site site.toml") == ["08:00:00 417 70 1", "08:00:00 417 90 2"]
    assert run(f"time,L+1,L+2\n{T}00,70,90\n", "--site site.toml") == ["08:00:00 417 70 1", "08:00:00 417 90 2"]


def test_a_source_for_one_file_leaves_the_others_their_ids(run):
    files = {"one.csv": f"time,speed\n{T}00,50\n", "speed.csv": f",5501,5502\n{T}00,70,60\n"}
    assert run(files, "--source q") == ["08:00:00 5501 70", "08:00:00 5502 60", "08:00:00 q 50"]


def test_a_column_for_each_lane(run):
    assert run(f"time,site,lane1_speed,lane2_speed\n{T}00,q,70,90\n") == ["08:00:00 q 70 1", "08:00:00 q 90 2"]


def test_travel_times_that_may_be_minutes_give_way_to_speeds(run):
    assert run(table := f"time,detector,speed,traveltime\n{T}00,q,40,0.75\n") == ["08:00:00 q 40"]
    assert "only the speeds are used" in run.said
    assert run(table, "--travel-time-unit min") == ["08:00:00 q 40 45"]


@pytest.mark.parametrize(
    ("titles", "cells"),
    [
        ("start_time,end_time,travel_time", f"{T}01:00,{T}05:00,240"),
        ("first_seen,last_seen,travel_time", f"{T}01:00,{T}05:00,4"),
        ("entry_time,exit_time", f"{T}01:00,{T}05:00"),
        ("departure_time,travel_time", f"{T}01:00,240"),
        ("plate,start_time,travel_time", f"x,{T}01:00,240"),
        ("exit_time,travel_time", f"{T}05:00,240"),
    ],
)
def test_a_trip_is_stamped_at_its_exit(run, titles, cells):
    assert run(f"link,{titles}\nq,{cells}\n") == ["08:05:00 q 240"]


def test_a_period_with_both_ends_is_stamped_at_its_start(run):
    assert run(f"link,start_time,end_time,travel_time\nq,{T}00,{T}15,240\n") == ["08:00:00 q 240"]


@pytest.mark.parametrize(
    ("title", "good", "bad"), [("is_valid", "True", "False"), ("Status", "0", "-7"), ("outlier", 0, 1)]
)
def test_rows_marked_bad_are_left_out_unless_asked_for(run, title, good, bad):
    table = f"time,link,speed,{title}\n{T}00,q,70,{good}\n{T}05,q,9,{bad}\n"
    assert run(table) == ["08:00:00 q 70"]
    assert "skipped 1 rows (invalid)" in run.said
    assert len(run(table, "--column valid=")) == 2


@pytest.mark.parametrize(
    ("titles", "one", "other"), [("time,mac", "a", "b"), ("time,volume", 1, 1), ("time,note", "", "")]
)
def test_equal_trips_are_separate_vehicles_but_a_file_given_twice_counts_once(run, titles, one, other):
    table = f"{titles},link,travel_time\n{T}03:27,{one},q,200\n{T}03:27,{other},q,200\n"
    readings = run({"a.csv": table, "b.csv": table})
    assert [reading.split()[0] for reading in readings] == ["08:03:27", "08:03:27.001000"]
    assert run(run.out) == readings
