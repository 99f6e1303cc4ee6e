"""`replay` of `prague-ring-lanes` beside the release's, which is taken from git history."""

import os
import resource
import subprocess
import sys
from pathlib import Path

import numpy as np

from benchmarks.corridors import Corridor
from benchmarks.release import ROOT, release_in

ROUNDS = 3


def cpu_s(tree: Path, *arguments) -> float:
    """Of one whole command, from that tree's source."""
    environment = os.environ | {"PYTHONPATH": f"{tree / 'edge'}{os.pathsep}{tree / 'export'}"}
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run(
        [sys.executable, "-m", "ttp_edge", *arguments], env=environment, capture_output=True, text=True, check=False
    )
    if done.returncode:
        raise SystemExit(done.stderr)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main(folder: Path) -> None:
    """Each replays the test days with a bundle that it trained itself."""
    road = Corridor("prague-ring-lanes").folder
    bundles = {ROOT: folder / "today.ttp", release_in(folder / "release"): folder / "release.ttp"}
    for tree, bundle in bundles.items():
        cpu_s(tree, "train", road / "site.toml", road / "history.csv.gz", "-o", bundle)
    replay = ("replay", road / "site.toml", road / "test.csv.gz", "--model")
    times_s = [[cpu_s(tree, *replay, bundle) for tree, bundle in bundles.items()] for _ in range(ROUNDS)]
    ours, theirs = np.median(times_s, axis=0)
    print(f"replay: {ours:.1f} s of CPU beside the release's {theirs:.1f} ({theirs / ours:.2f}x as fast)")
