import shutil
import sys

import psutil
import pytest

from tests.processes import LOOPBACK, free_port, refused, ttp, until
from tests.roads import TINY, site_file
from ttp_edge.model.bundle import read_bundle
from ttp_export.demo.road import site_toml

SETTINGS = [f"--set={name}={value}" for name, value in TINY.items()]


@pytest.fixture
def sites(road, tmp_path):
    """Both layouts: a file for a site, and a folder for a site."""
    (tmp_path / "sites/test").mkdir(parents=True)
    site_file(tmp_path / "sites/test", site_toml("test"))
    (tmp_path / "sites/south.toml").write_text(site_toml("south"))
    for name in ("test", "south"):
        shutil.copy(road.history_file, tmp_path / f"{name}.csv")
    return ["train", tmp_path / "sites", tmp_path / "{site}.csv", "-o", tmp_path / "bundles", *SETTINGS]


def graph(path):
    return read_bundle(path).routes["main"].graph


def test_a_site_that_fails_costs_only_itself(sites, road, tmp_path):
    (tmp_path / "south.csv").unlink()
    result = ttp(*sites, "--jobs", 2, code=2)
    assert "south: " + str(tmp_path / "south.csv: no such file") in result.stderr
    assert result.stderr.splitlines()[-1].startswith("error: 1 of 2 sites did not train: south")
    assert [path.name for path in (tmp_path / "bundles").iterdir()] == ["test.ttp"]
    assert graph(tmp_path / "bundles/test.ttp") == graph(road.bundle)


def test_a_dask_cluster_trains_each_site_as_this_machine_would(sites, road, processes, tmp_path):
    address, dask = f"tcp://{LOOPBACK}:{free_port()}", [sys.executable, "-m", "dask"]
    local = ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
    scheduler = processes.start([*dask, "scheduler", "--host", address, *local])
    until(lambda: "Scheduler at" in scheduler.log(), 60)
    assert "under two threads" in refused(*sites, "--dask", address)
    worker = processes.start([*dask, "worker", address, "--host", LOOPBACK, "--no-nanny", "--nthreads", 2, *local])
    until(lambda: "Registered to" in worker.log(), 60)
    ttp(*sites, "--dask", address)
    assert graph(tmp_path / "bundles/test.ttp") == graph(tmp_path / "bundles/south.ttp") == graph(road.bundle)
    assert any("lightgbm" in library.path for library in psutil.Process(worker.pid).memory_maps())


def test_two_sites_of_one_name_are_refused_before_any_work(sites, tmp_path):
    (tmp_path / "sites/again.toml").write_text(site_toml("south"))
    assert "is also called 'south'" in refused(*sites)
    assert not (tmp_path / "bundles").exists()
