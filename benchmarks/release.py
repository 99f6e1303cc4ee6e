"""The release's source, taken from git history."""

import io
import re
import subprocess
import tarfile
from pathlib import Path

ROOT = Path(__file__).parent.parent


def release_in(folder: Path) -> Path:
    commit = re.search(r"^release=(\w+)$", (ROOT / ".ci" / "release").read_text(), re.MULTILINE)[1]
    archive = subprocess.run(["git", "archive", commit, "edge", "export"], cwd=ROOT, capture_output=True, check=False)
    if archive.returncode:
        raise SystemExit(f"this clone lacks the release, {commit}; run git fetch --unshallow")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder
