from datetime import datetime, timedelta

from benchmarks.proving_ground.scoring import Score, score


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
