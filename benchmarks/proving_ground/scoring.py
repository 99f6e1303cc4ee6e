"""How a sign fared on one road: what `ttp-edge replay` published for +0 min, against what drivers took."""

import csv
import os
import subprocess
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from itertools import groupby
from pathlib import Path

from benchmarks.proving_ground.roads import STEP_S

STEP_MIN = STEP_S // 60
# A blank is not needless until the queue has had time to clear.
CLEARING = timedelta(minutes=20)


@dataclass
class Score:
    """`notice_min` has the minutes until each blockage was noticed, or None if it never was."""

    notice_min: list[int | None] = field(default_factory=list)
    blocked_min: int = 0
    misleading_min: int = 0
    open_moments: int = 0
    needless_blanks: int = 0


def published_s(tree: Path, road: Path) -> dict[datetime, float]:
    """The times that the source in `tree` gives from the snapshot. A blank moment is absent."""
    paths = os.pathsep.join(str(tree / part) for part in ("edge", "export"))
    command = [sys.executable, "-m", "ttp_edge", "replay", str(road / "site.toml"), str(road / "test.csv.gz")]
    done = subprocess.run(command, env=os.environ | {"PYTHONPATH": paths}, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{road.name}: the replay by {tree} failed: {done.stderr}")
    return {
        datetime.fromisoformat(row["time"]): float(row["seconds"])
        for row in csv.DictReader(done.stdout.splitlines())
        if row["horizon_min"] == "0" and row["seconds"]
    }


def driven(road: Path) -> list[dict[str, str]]:
    return list(csv.DictReader((road / "driven.csv").read_text().splitlines()))


def score(rows: Iterable[Mapping[str, str]], said_s: Mapping[datetime, float]) -> Score:
    """A time under half the driven one misleads. A blockage is noticed when the sign first stops misleading.

    One that never misleads, such as a closed lane in light traffic, counts as noticed at its first moment.
    """
    total, clear_at = Score(), None
    for blocked, spell in groupby(rows, lambda row: int(row["blocked_min"]) >= 0):
        moments = {datetime.fromisoformat(row["time"]): row for row in spell}
        if blocked:
            misleads = [at in said_s and said_s[at] < float(row["truth"]) / 2 for at, row in moments.items()]
            minutes = [int(row["blocked_min"]) for row in moments.values()]
            first = misleads.index(True) if any(misleads) else 0
            total.notice_min.append(next((minutes[n] for n in range(first, len(minutes)) if not misleads[n]), None))
            total.blocked_min += STEP_MIN * len(moments)
            total.misleading_min += STEP_MIN * sum(misleads)
            clear_at = max(moments) + CLEARING
        else:
            clear = [at for at in moments if clear_at is None or at > clear_at]
            total.open_moments += len(clear)
            total.needless_blanks += sum(at not in said_s for at in clear)
    return total
