import shlex

import pytest
from click.testing import CliRunner

from tests.roads import rows_of
from ttp_edge.errors import InputError
from ttp_export.cli.import_ import import_command

SITE = """
name = "t"
timezone = "UTC"
units = "metric"
speed_limit = 100
[[stations]]
id = "417"
position = 0
names = [{ name = "L+1", lane = 1 }, { name = "L+2", lane = 2 }]
[[stations]]
id = "418"
position = 1
[[links]]
id = "N-S"
length = 5
[[routes]]
id = "m"
via = ["N-S"]
[[signs]]
id = "g"
routes = ["m"]
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Imports one table, or a folder of them. Each reading is its time of day, source and filled cells."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "site.toml").write_text(SITE)
    (tmp_path / "in").mkdir()

    def command(arguments):
        result = CliRunner().invoke(import_command, arguments, catch_exceptions=False)
        run.said, run.out = result.stderr, result.stdout
        return [
            " ".join(filter(None, [row.pop("time")[11:].removesuffix("+00:00"), *row.values()]))
            for row in rows_of(result.stdout)
        ]

    def run(files, options=""):
        for name, text in (files if isinstance(files, dict) else {"a.csv": files}).items():
            (tmp_path / "in" / name).write_text(text, encoding="utf-8")
        return command(["in" if isinstance(files, dict) else "in/a.csv", *shlex.split(options)])

    def following_advice(files, options=""):
        with pytest.raises(InputError) as refusal:
            run(files, options)
        run.refusal, _, advice = str(refusal.value).partition(". Try: ttp-edge import ")
        return command(shlex.split(advice))

    run.following_advice = following_advice
    return run
