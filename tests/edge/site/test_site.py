import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.processes import refused, ttp
from tests.roads import shared, site_file, site_of, site_text
from ttp_edge.errors import InputError
from ttp_edge.site import load_site
from ttp_edge.site.legs import legs_of


@pytest.mark.parametrize("corridor", ["i405-loops", "i405-speeds", "taiwan-n1-north", "taiwan-n5-north"])
def test_real_site_files_load_unchanged(corridor):
    assert load_site(shared("data", corridor, "site.toml")).name == corridor


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("speed_limit", "speed_limt", "speed_limt: unknown key; did you mean 'speed_limit'?"),
        ("speed_limit = 100\n", "", "speed_limit: missing; give the limit"),
        ('"metric"', '"km"', 'units: \'km\' will not do; write "metric" or "imperial"'),
        ('"UTC"', '"America/Los_Angles"', "did you mean 'America/Los_Angeles'?"),
        ("position = 3\n", 'position = "3"\n', "stations[2].position: '3' will not do; give the km or mile post"),
        ("position = 3\n", "position = nan\n", "stations[2].position: nan will not do"),
        ("position = 3\n", "position = 7\n", "routes[1].via: 'c' (position 6) does not lie beyond 'b'"),
        ('id = "b"', 'id = "a"', "the id 'a' stands twice"),
        ('id = "b"', 'id = "b/#"', "stations[2].id: 'b/#' will not do"),
        ('"d", "e"]', '"d", "ee"]', "routes[1].via: 'ee' is not a source of this site; did you mean 'e'?"),
        ('["a", "b", "c", "d", "e"]', '["a"]', "station 'a' alone has no length"),
        ('routes = ["main"]', 'routes = ["mian"]', "signs[1].routes: 'mian' is not a route; did you mean 'main'?"),
        ("[0, 15]", "[15, 0]", "horizons_min: not in rising order"),
        ("[0, 15]", "[0]\ninterval_s = 7", "interval_s: 7 does not divide an hour"),
        ("position = 3\n", "position = 3\nperiod_s = 45\n", "stations[2].period_s: 45 does not divide interval_s"),
        ('"Airport"', "\u201cAirport\u201d", "use straight quotes"),
    ],
)
def test_an_error_names_the_key_and_the_remedy(tmp_path, old, new, said):
    with pytest.raises(InputError) as error:
        site_of(tmp_path, site_text().replace(old, new))
    assert said in str(error.value)
    assert str(error.value).startswith(str(tmp_path / "site.toml"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_a_file_saved_by_notepad_loads(tmp_path, encoding):
    text = site_text().replace("Airport", "Aéroport")
    (path := tmp_path / "notepad.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert load_site(path) == site_of(tmp_path, text)


def test_big5_loads_where_the_zone_bears_it_out_and_is_otherwise_refused_not_garbled(tmp_path):
    text = site_text().replace("Airport", "桃園機場").replace("UTC", "Asia/Taipei")
    (path := tmp_path / "taipei.toml").write_bytes(text.encode("big5"))
    assert load_site(path).routes[0].label == "桃園機場"
    (path := tmp_path / "big5.toml").write_bytes(site_text().replace("Airport", "桃園機場").encode("big5"))
    with pytest.raises(InputError, match=r"line \d+ is not UTF-8; save the file again"):
        load_site(path)


def test_stations_cover_half_way_to_their_neighbours_in_either_direction(tmp_path):
    text = site_text().replace("position = 3\n", "position = 1\n")
    forward = site_of(tmp_path, text)
    backward = site_of(tmp_path, text.replace('"a", "b", "c", "d", "e"', '"e", "d", "c", "b", "a"'))
    assert legs_of(forward, forward.routes[0]).lengths.tolist() == [0.5, 3, 4, 3, 1.5]
    assert legs_of(backward, backward.routes[0]).lengths.tolist() == [1.5, 3, 4, 3, 0.5]


@given(st.integers(0, len(site_text())), st.integers(0, 12), st.text('"[]=\n-.0e{}ax\\', max_size=4))
def test_any_slip_of_the_keyboard_loads_or_gives_one_line(tmp_path_factory, start, cut, typed):
    text = site_text()
    try:
        assert site_of(tmp_path_factory.getbasetemp(), text[:start] + typed + text[start + cut :]).routes
    except InputError as error:
        assert "\n" not in str(error)


def test_check_describes_the_site_or_exits_2(tmp_path):
    assert "12.0 km, 7.2 min at the speed limit" in ttp("check", site_file(tmp_path)).stdout
    assert "cannot be read" in refused("check", tmp_path / "absent.toml")
