import pytest

from tests.roads import NOON, site_of
from ttp_edge.core.checkpoint import layout_of
from ttp_edge.errors import InputError
from ttp_edge.model.runtime import load_models
from ttp_edge.readings import Reading
from ttp_edge.recordings.clean_csv import Skipped, read_clean
from ttp_edge.site import Alias, load_site

SITE = """
name = "s"
timezone = "UTC"
units = "metric"
speed_limit = 100
stations = [{{ id = "a", position = 1, names = {a} }}, {{ id = "b", position = 2, names = {b} }}]
context = [{{ id = "sky", fields = ["rain"], names = {sky} }}]
routes = [{{ id = "r", via = ["a", "b"] }}]
"""


def site_with(tmp_path, a="[]", b="[]", sky="[]"):
    (tmp_path / "site.toml").write_text(SITE.format(a=a, b=b, sky=sky))
    return load_site(tmp_path / "site.toml")


def test_each_way_of_writing_a_name(tmp_path):
    site = site_with(
        tmp_path,
        a='["110+04/5#", 77, "a", { name = "x" }]',
        b='[{ name = "b1", lane = "hov" }, { name = 12, lane = 0 }]',
        sky='["KPDX"]',
    )
    assert site.aliases == {
        "110+04/5#": Alias("a", ""),
        "77": Alias("a", ""),
        "x": Alias("a", ""),
        "b1": Alias("b", "hov"),
        "12": Alias("b", "0"),
        "KPDX": Alias("sky", ""),
    }


@pytest.mark.parametrize(
    ("names", "error"),
    [
        ({"a": '["b"]'}, r"stations\[1\].names: 'b' is also the id"),
        ({"a": '[{ name = "a", lane = 1 }]'}, "'a' is also the id"),
        ({"a": "[7]", "b": '["7"]'}, r"stations\[2\].names: '7' is already a name of 'a'"),
        ({"sky": '[{ name = "x", lane = 1 }]'}, "has no lanes"),
        ({"a": '"x"'}, r"stations\[1\].names: 'x' will not do; list names"),
        ({"a": '[""]'}, "will not do"),
        ({"a": '[{ name = "x", lain = 1 }]'}, r"names\[1\].lain: unknown key"),
        ({"a": "[{ lane = 1 }]"}, r"names\[1\].name: missing; give a name"),
    ],
)
def test_clashes_and_slips_are_named(tmp_path, names, error):
    with pytest.raises(InputError, match=error):
        site_with(tmp_path, **names)


def test_clean_csv_takes_other_names(tmp_path):
    site = site_with(tmp_path, a='["+7"]', b='[{ name = "b2", lane = 2 }]')
    (path := tmp_path / "r.csv").write_text(f"time,source,lane,speed\n{NOON},+7,1,50\n{NOON},b2,,60\n{NOON},b3,,70\n")
    assert read_clean([path], site, skipped := Skipped()) == [
        Reading(NOON, "a", 50, lane="1"),
        Reading(NOON, "b", 60, lane="2"),
    ]
    assert skipped.counts == {"source": 1}


def test_a_bundle_and_a_store_still_fit_when_names_are_added(road, tmp_path):
    text = road.site_file.read_text().replace("[[stations]]\n", '[[stations]]\nnames = [{ name = "x", lane = 1 }]\n', 1)
    site = site_of(tmp_path, text)
    assert site.aliases
    assert list(load_models(road.bundle, site)) == ["main"]
    assert layout_of(site) == layout_of(road.site)
