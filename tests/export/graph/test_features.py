import numpy as np
import pytest

from ttp_edge.model.runtime import session_for
from ttp_export.graph import build, placeholder
from ttp_export.graph.features import cosine, sine


@pytest.mark.parametrize(("ours", "theirs"), [(sine, np.sin), (cosine, np.cos)])
def test_waves_equal_numpys_even_at_their_zeros_where_trees_split(ours, theirs):
    angle = placeholder("angle", np.float64)
    angles = np.append(np.arange(-1440, 2881) * (2 * np.pi / 1440), np.nan)
    (got,) = session_for(build({"wave": (ours(angle), None)}, {angle: None})).run(None, {"angle": angles})
    np.testing.assert_array_equal(got.astype(np.float32), theirs(angles).astype(np.float32))
