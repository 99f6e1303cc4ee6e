import pytest

from tests.processes import ttp
from tests.roads import site_file, site_text
from ttp_edge.site.guesses import guesses


def test_check_warns_of_each_guess_with_its_line(tmp_path):
    text = site_text().replace("= 100\n", "= 100  # CHECK: give the posted limit\n").replace("= 3\n", "= 3 #CHECK\n")
    result = ttp("check", path := site_file(tmp_path, text))
    assert result.stderr.splitlines() == [
        f"warning: {path} line 4 is still marked CHECK: speed_limit = 100: give the posted limit",
        f"warning: {path} line 13 is still marked CHECK: position = 3",
    ]
    assert result.stdout.splitlines()[-1].startswith("valid, but 2 guesses remain")


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-16", "\r\n")])
def test_only_a_comment_marks_a_guess(tmp_path, encoding, newline):
    lines = [
        "# Bob's file. CHECK the lanes, and the CHECKPOINT sign.",
        r'a = "say \" # CHECK: no"',
        "b = '# CHECK: no'",
        'c = """',
        "# CHECK: no",
        '"""',
        'd = "it\'s #1"  # CHECK: name it',
        "e = 1  # CHECKED on site",
    ]
    (path := tmp_path / "site.toml").write_bytes(newline.join(lines).encode(encoding))
    assert list(guesses(path)) == [(7, 'd = "it\'s #1"', "name it")]
