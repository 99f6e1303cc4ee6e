"""Fail unless two outputs of `ttp-edge replay` agree to within rounding: same_replay.py FIRST SECOND TITLE"""

import csv
import sys
from pathlib import Path

NUMBERS = ("seconds", "low_s", "high_s")
TOLERANCE_S = 0.11
"""One step of the printed digit."""

first, second = (list(csv.DictReader(Path(name).read_text().splitlines())) for name in sys.argv[1:3])
if not first or {row["basis"] for row in first} != {"model"}:
    sys.exit("the model did not serve every row")
largest_s = 0.0
for ours, theirs in zip(first, second, strict=True):
    if any(ours[key] != theirs[key] for key in ours if key not in NUMBERS):
        sys.exit(f"{ours} is not {theirs}")
    largest_s = max(largest_s, *(abs(float(ours[key]) - float(theirs[key])) for key in NUMBERS))
print(f"{sys.argv[3]}: {len(first)} rows, the largest difference {largest_s:.1f} s")
sys.exit(largest_s > TOLERANCE_S)
