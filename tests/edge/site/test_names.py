import pytest

from ttp_edge.errors import InputError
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
