"""What a table leaves in doubt is settled from the file, warned of, or refused."""

import pytest
from click.testing import CliRunner

from ttp_edge.cli.replay import replay_command
from ttp_edge.errors import InputError
from ttp_export.cli.init import init_command

T = "2025-03-18 08:"


def test_a_code_page_that_was_guessed_is_named(run, tmp_path):
    (tmp_path / "in" / "a.csv").write_text(f"time,link,speed\n{T}00,Süd,70\n", encoding="cp1252")
    assert run({}) == ["08:00:00 Süd 70"]
    assert "as a table in cp1252" in run.said


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Южный мост", "cp1251"),
        ("Тула", "cp1251"),
        ("Д11", "cp1251"),
        ("北京东路", "gbk"),
        ("南站", "gbk"),
        ("横浜", "cp932"),
        ("トンネル", "cp932"),
        ("서울", "cp949"),
    ],
)
def test_a_code_page_that_garbles_ids_is_warned_of_with_the_right_one(run, tmp_path, name, encoding):
    (tmp_path / "in" / "a.csv").write_text(f"time,link,speed\n{T}00,{name},70\n", encoding=encoding)
    run({})
    assert "warning: in/a.csv: its text may be garbled" in run.said
    assert f"{encoding} gives {name!r}" in run.said
    assert run({}, f"--encoding {encoding}") == [f"08:00:00 {name} 70"]
    assert "warning" not in run.said


@pytest.mark.parametrize(
    ("name", "encoding"), [("Estação Évry à Größe", "cp1252"), ("N°4 été", "cp1252"), ("五股交流道", "cp950")]
)
def test_a_code_page_that_fits_is_not_warned_of(run, tmp_path, name, encoding):
    (tmp_path / "in" / "a.csv").write_text(f"time,link,speed\n{T}00,{name},70\n", encoding=encoding)
    assert run({}) == [f"08:00:00 {name} 70"]
    assert "warning" not in run.said


def test_a_refusal_of_garbled_titles_names_the_code_page(run, tmp_path):
    (tmp_path / "in" / "a.csv").write_text(f"Время,Пост,Скорость\n{T}00,q,70\n", encoding="cp1251")
    with pytest.raises(InputError, match="cp1251 gives 'Время'"):
        run({})


def test_our_own_travel_time_is_seconds_on_a_short_link_too(run):
    assert run(f"time,link,travel_time\n{T}00,q,9\n") == ["08:00:00 q 9"]
    assert "read as seconds" in run.said
    assert run(f"time,link,speed,travel_time\n{T}00,q,80,9\n") == ["08:00:00 q 80 9"]
    assert run(f"time,link,speed,length,travel_time\n{T}00,q,80,12,9\n") == ["08:00:00 q 80"]


@pytest.mark.parametrize(
    ("titles", "cells", "value"),
    [
        ("speed,unit", "50,mph", "80.4672"),
        ("speed,travel_time,Units", "27.5,180,m/s", "99 180"),
        ("travel_time,uom", "25,minutes", "1500"),
        ("speed,travel_time,travelTimeUnit", "100,3,min", "100 180"),
        ("metric,value,unit", "speed,50,mph", "80.4672"),
        ("speed,unit", "50,RTMS-4", "50"),
        ("travel time (1/10 s)", "1800", "180"),
    ],
)
def test_a_unit_in_a_column_of_its_own(run, titles, cells, value):
    assert run(f"time,link,{titles}\n{T}00,N-S,{cells}\n", "--site site.toml") == [f"08:00:00 N-S {value}"]


def test_a_unit_that_changes_after_the_first_chunk_stops_the_command(run, monkeypatch):
    monkeypatch.setattr("ttp_export.files.cells.CHUNK", 1)
    with pytest.raises(InputError, match="unit is not the same"):
        run(f"time,link,speed,unit\n{T}00,q,70,km/h\n{T}05,q,40,mph\n")


def test_what_a_mixture_of_files_leaves_open_is_warned_of(run):
    files = {
        "a.csv": f"time,link,speed_mph\n{T}00Z,p,50\n",
        "b.csv": f"time,link,speed,flow (veh/h/lane)\n{T}00,q,70,600\n",
    }
    run(files)
    assert "b.csv: times with no offset" in run.said
    assert "b.csv: its speeds have no unit, and are taken as mph" in run.said
    assert "is for one lane" in run.said
    run(files, "--timezone UTC --speed-unit km/h")
    assert "no offset" not in run.said
    assert "no unit" not in run.said


@pytest.mark.parametrize("title", ["% Observed", "pct_observed"])
def test_a_table_made_from_pems_tells_its_imputed_share(run, title):
    assert len(run(f"time,station,speed,{title}\n{T}00,p,70,0\n{T}00,q,60,100\n{T}05,q,60,50\n")) == 3
    assert "imputed, not measured: p 100%, q 25%" in run.said


def test_a_total_beside_its_lanes_is_not_a_lane(run):
    table = f"time,site,lane,volume\n{T}00,p,1,4\n{T}00,p,2,5\n{T}00,p,Total,9\n{T}00,q,Total,7\n"
    assert run(table) == ["08:00:00 p 4 1", "08:00:00 p 5 2", "08:00:00 q 7 Total"]
    assert run(table, "--where lane=Total") == ["08:00:00 p 9 Total", "08:00:00 q 7 Total"]


def test_a_zone_that_the_table_names_is_used_or_warned_of(run):
    assert run(f"time,tz,link,speed\n{T}00,Europe/Oslo,N-S,70\n", "--site site.toml") == ["07:00:00 N-S 70"]
    table = f"Time (PST),link,speed\n{T}00,N-S,70\n"
    run(table, "--site site.toml")
    assert "it names the zone PST" in run.said
    assert run(table, "--site site.toml --timezone America/Los_Angeles") == ["15:00:00 N-S 70"]
    assert "warning" not in run.said


def test_a_file_of_one_batch_joins_a_file_of_several(run, monkeypatch):
    monkeypatch.setattr("ttp_export.files.cells.CHUNK", 1)
    files = {"a.csv": f"time,link,speed\n{T}00,p,50\n", "b.csv": f"time,link,speed\n{T}00,q,60\n{T}00,r,70\n"}
    assert run(files) == ["08:00:00 p 50", "08:00:00 q 60", "08:00:00 r 70"]


def test_the_wind_is_not_offered_as_a_speed(run):
    with pytest.raises(InputError, match="--column speed=TITLE"):
        run(f"time,link,wind_speed,travel_time_index\n{T}00,q,7,1.2\n")


@pytest.mark.parametrize(("units", "jam", "free"), [("imperial", 22, 68), ("metric", 45, 105)])
def test_a_jammed_history_drafts_a_limit_that_blames_no_unit(run, tmp_path, units, jam, free):
    def table(speeds):
        return "time,source,speed\n" + "".join(f"{T}{m:02},{s},{v}\n" for m, v in enumerate(speeds) for s in "pq")

    run(table([jam] * 19 + [free]))
    arguments = ["in", "--units", units, "--timezone", "UTC", "-o", "draft.toml"]
    CliRunner().invoke(init_command, arguments, catch_exceptions=False)
    for speeds in ([jam] * 19 + [free], [free] * 20):
        assert len(run(table(speeds), "--site draft.toml")) == 40
        assert "warning" not in run.said


def test_speeds_of_a_stated_unit_blame_the_limit(run):
    run("time,source,speed_kmh\n" + "".join(f"{T}{m:02},418,150\n" for m in range(12)), "--site site.toml")
    assert "check the site's speed_limit" in run.said
    assert "--speed-unit" not in run.said


def test_stray_files_in_a_folder_are_skipped_and_named(run):
    strays = {"b.csv": "<html><body>502</body></html>", "c.txt": "Ask about gaps", "d.json": '{"error": "quota"}'}
    with pytest.raises(InputError, match="time column"):
        run(strays)
    assert run(strays | {"a.csv": f"time,link,speed\n{T}00,q,70\n"}) == ["08:00:00 q 70"]
    assert all(f"skipped in/{name}" in run.said for name in strays)


def test_files_of_one_time_each_show_the_period_together(run):
    files = {f"{minute}.csv": f"time,link,flow (veh/h)\n{T}{minute},q,600\n" for minute in (10, 20)}
    assert run(files) == ["08:10:00 q 100", "08:20:00 q 100"]


@pytest.mark.parametrize(
    ("titles", "said"), [("time,source,speed", "time, source, speed"), ("ts,link,spd", "time from ts")]
)
def test_commands_that_take_a_site_say_how_they_read_too(run, titles, said):
    run(f"{titles}\n{T}00,N-S,70\n")
    result = CliRunner().invoke(replay_command, ["site.toml", "in"], catch_exceptions=False)
    assert f"read in/a.csv as a table: {said}" in result.stderr
