from tests.processes import ttp
from tests.roads import rows_of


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
