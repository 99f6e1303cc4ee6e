"""`old_xgboost` holds models of invented data, saved by the releases that they are named for, and their predictions."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.export.convert.tables import assert_same
from ttp_edge.errors import InputError
from ttp_export.convert.model_files import load_model

OLD = Path(__file__).with_name("old_xgboost")
PREDICTIONS = json.loads((OLD / "predictions.json").read_text())
ROWS = np.array(PREDICTIONS.pop("rows"), dtype=float)


@pytest.mark.parametrize("name", PREDICTIONS)
def test_the_old_binary_format_gives_its_own_releases_numbers(exported, name):
    assert_same(exported(load_model(OLD / name))(ROWS), PREDICTIONS[name])


@pytest.mark.parametrize("name", PREDICTIONS)
def test_one_that_is_cut_short_is_named_with_the_way_to_convert_it(tmp_path, name):
    content = (OLD / name).read_bytes()
    for size in range(200, len(content), 37):
        (tmp_path / "m").write_bytes(content[:size])
        with pytest.raises(InputError, match=r"old binary format.*save_model"):
            load_model(tmp_path / "m")
