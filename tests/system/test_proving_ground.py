from datetime import datetime, timedelta
from itertools import takewhile
from pathlib import Path

from benchmarks.proving_ground.plan import Blockage, Day, Freeway, Stations
from benchmarks.proving_ground.roads import write_roads
from benchmarks.proving_ground.scoring import Score, driven, published_s, score


def test_the_score_counts_what_misleads_and_forgives_blanks_while_the_queue_clears():
    blocked_min = [-1, -1, 2, 7, 12, 17, -1, -1, -1, -1, -1, -1, 4, 9]
    said_s = [200, None, 200, 499, None, 500, None, None, None, None, None, 200, 200, 200]
    times = [datetime(2025, 9, 15, 6) + timedelta(minutes=5 * n) for n in range(len(said_s))]
    rows = [
        {"time": time.isoformat(), "blocked_min": minutes, "truth": 200 if minutes < 0 else 1000}
        for time, minutes in zip(times, blocked_min, strict=True)
    ]
    said = {time: seconds for time, seconds in zip(times, said_s, strict=True) if seconds}
    assert score(rows, said) == Score([12, None], blocked_min=30, misleading_min=20, open_moments=4, needless_blanks=2)


def test_a_full_closure_in_sumo_is_not_signed_as_free_flow_and_the_open_road_is_not_blanked(tmp_path):
    day = Day("closure", ((3900, 200),), seed=1, blockage=Blockage(3200, lanes=2, start_s=1440, end_s=3900))
    freeway = Freeway("short", lanes=2, views=(Stations("500m-1min", 500, 60),), days=(day,))
    (road,) = write_roads(freeway, tmp_path, tmp_path / "runs")
    rows, said_s = driven(road), published_s(Path(__file__).parents[2], road)
    before = score(list(takewhile(lambda row: row["blocked_min"] == "-1", rows)), said_s)
    assert before.open_moments >= 2
    assert before.needless_blanks == 0
    closed = [row for row in rows if int(row["blocked_min"]) >= 10]
    assert sum(float(row["truth"]) > 600 for row in closed) >= 4
    assert score(closed, said_s).misleading_min == 0
