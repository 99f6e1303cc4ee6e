from pathlib import Path
from typing import Any

import pandas as pd


def plain_table(path: Path) -> Any:
    return pd.read_csv(path, float_precision="round_trip")
