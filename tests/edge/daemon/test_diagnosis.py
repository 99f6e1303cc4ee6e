"""`doctor` must not call well what it has not seen, or what the gateway reports otherwise."""

import pytest

from tests.roads import site_of
from ttp_edge.cli import diagnosis
from ttp_edge.cli.diagnosis import Patient

PASSED_OVER = "a bundle was passed over: model.ttp: damaged"


@pytest.mark.parametrize(
    ("model", "notices", "level", "saying"),
    [(None, [], "ok", "snapshot"), ("abc", [], "warning", "serves abc"), (None, [PASSED_OVER], "warning", "damaged")],
)
def test_the_running_gateway_is_believed_about_its_model(tmp_path, model, notices, level, saying):
    patient = Patient(tmp_path / "site.toml", None, None, None, None, False)
    found = diagnosis._model(site_of(tmp_path), patient, {"model": model, "notices": notices})
    assert (found.level, saying in found.text) == (level, True)


def test_a_state_folder_that_is_missing_or_not_named_is_a_warning(tmp_path):
    site = site_of(tmp_path)
    assert "does not exist" in diagnosis._disk(site, tmp_path / "mistyped", None).text
    assert diagnosis._disk(site, None, {"store": "ok"}).level == "warning"
    assert diagnosis._disk(site, None, {"store": "off"}).level == "ok"
