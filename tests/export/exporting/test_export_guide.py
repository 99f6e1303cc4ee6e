"""The examples of docs/export.md, as printed, must give the notebook's own numbers in `replay`."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from tests.roads import ROOT, rows_of
from ttp_edge.cli import group


def command(line):
    result = CliRunner().invoke(group, line.removeprefix("ttp-edge "), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.fixture
def follow(road, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # The guide's models are barely trained, so the gateway would rightly give some hours to the snapshot.
    (tmp_path / "site.toml").write_text("fall_back = false\n" + road.site_file.read_text())
    shutil.copy(road.later_file, "history.csv")

    def run(heading):
        section = (ROOT / "docs/export.md").read_text().split(f"## {heading}\n")[1].split("\n## ")[0]
        made, printed = {}, []
        for kind, text in re.findall(r"```(\w+)\n(.*?)```", section, re.DOTALL):
            if kind == "toml":
                (tmp_path / "inputs.toml").write_text(text)
            elif kind == "python":
                exec(text, made)
            else:
                printed += map(command, text.splitlines())
        return made, printed

    return run


def served(text, horizon_min, stamps):
    rows = pd.DataFrame(rows_of(text)).query(f"horizon_min == '{horizon_min}' and basis == 'model'")
    seconds = rows.seconds.astype(float).set_axis(pd.to_datetime(rows.time, utc=True) - pd.Timedelta("5min"))
    assert len(stamps) > 500
    return seconds[pd.to_datetime(stamps, utc=True)]


def test_xgboost_on_the_feature_table(follow):
    made, (_, verdict, replayed) = follow("Train on the gateway's own features")
    assert "the terms equal the sample" in verdict
    assert "near gaps" not in verdict
    rows = made["rows"]
    assert rows.filter(like="day_ago").count().item() > 250
    np.testing.assert_allclose(served(replayed, 15, rows.index), made["model"].predict(rows), atol=0.06)


def test_a_keras_lstm_with_separate_scalers(follow):
    import keras

    keras.utils.set_random_seed(0)
    made, _ = follow("A network with scalers")
    assert "the terms equal the sample" in str(made["verdict"])
    expected = made["target_scaler"].inverse_transform(made["model"].predict(made["windows"], 1024, verbose=0))[:, 0]
    replayed = command("replay site.toml history.csv --model model.ttp")
    np.testing.assert_allclose(served(replayed, 0, made["table"].index), expected, atol=0.06)
