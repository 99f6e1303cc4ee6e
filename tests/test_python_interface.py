"""The examples of docs/python.md, as printed and as a program written against the release would have them."""

import json
import re
import shutil

import onnxruntime
import pytest

from tests.roads import ROOT

RELEASED = {
    "ttp_edge.model.runtime": "ttp_edge.runtime",
    "ttp_edge.recordings.replay": "ttp_edge.replay",
    "ttp_edge.mqtt.payloads": "ttp_edge.payloads",
    "ttp_edge.mqtt.topics": "ttp_edge.topics",
    "board.update(": "board.take(",
}


@pytest.mark.parametrize("spellings", [{}, RELEASED], ids=["today", "released"])
def test_the_pages_examples_do_what_it_says(road, tmp_path, monkeypatch, spellings):
    code = "\n".join(re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL))
    for today, released in spellings.items():
        assert today in code
        code = code.replace(today, released)
    shutil.copy(road.site_file, tmp_path / "site.toml")
    shutil.copy(road.bundle, tmp_path / "model.ttp")
    monkeypatch.chdir(tmp_path)
    exec(code, made := {})

    start, latest = made["start"], made["latest"]
    assert [p.time for p in made["predictions"]] == [start + 300 * step for step in range(1, 25)]
    assert (latest.basis, latest.model) == ("model", made["models"]["main"].id)
    assert made["replayed"] == made["predictions"]

    positions = [station.position for station in road.site.stations]
    assert (made["live"][-1].time, made["live"][-1].basis) == (start + 300, "snapshot")
    assert made["live"][-1].horizons[0].seconds == pytest.approx((max(positions) - min(positions)) / 80 * 3600, abs=1)

    assert "AIRPORT" in made["message"].multi
    assert made["board"].compose(made["board"].wake).lines == []
    assert made["topic"] == "ttp/test/predictions/main"
    assert json.loads(made["payload"])["horizons"][0]["seconds"] == latest.horizons[0].seconds
    assert ("absent.toml" in made["remedy"], made["cause"]) == (True, "source")

    session = onnxruntime.InferenceSession("model.onnx")
    (given,) = session.get_inputs()
    rows = made["rows"].astype("float64" if "double" in given.type else "float32")
    assert session.run(None, {given.name: rows})[0].ravel() == pytest.approx(made["model"].predict(rows), rel=1e-5)
