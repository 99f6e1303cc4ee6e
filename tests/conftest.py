import os

os.environ["ORT_DISABLE_TELEMETRY"] = "1"
os.environ["KERAS_BACKEND"] = "torch"
# Two test processes share two cores, and a pool of spinning threads in each would starve both.
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import pytest
from hypothesis import HealthCheck, settings

from tests.processes import Mosquitto, Processes
from tests.roads import simulated_road, site_of

settings.register_profile(
    "quick", derandomize=True, max_examples=80, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"a skip is a failure in CI: {report.longrepr}"
    return report


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as started:
        yield started


@pytest.fixture
def broker(processes):
    return Mosquitto(processes).start()


@pytest.fixture(scope="session")
def road(tmp_path_factory):
    return simulated_road(tmp_path_factory.mktemp("road"))


@pytest.fixture(scope="session")
def other_bundle(road):
    from ttp_export.pipeline.trainer import Plan, train

    (path := road.bundle.with_name("other.ttp")).write_bytes(
        train(road.site, road.history, Plan("gbdt", {"trees": 20, "rate": 0.2})).bundle
    )
    return path


@pytest.fixture(scope="session")
def moved(road, tmp_path_factory):
    """The road's site file with one station moved, and a bundle for that."""
    from ttp_export.pipeline.trainer import Plan, train

    text = road.site_file.read_text().replace("1.70", "2.50")
    site = site_of(tmp_path_factory.mktemp("moved"), text)
    return text, train(site, road.history, Plan("gbdt", {"trees": 2})).bundle
