from itertools import pairwise

from ttp_edge.daemon.status_pace import StatusPace


def sent_in_a_day(multi_at):
    """With a reading every second."""
    pace, sent = StatusPace(3, 60), []
    for second in range(1000, 87_400):
        if pace.is_time(second, news=True):
            status = dict.fromkeys(("state", "verdict", "model", "shadow", "clock", "store"))
            sign = {"state": "showing", "multi": multi_at(second), "faults": ()}
            status |= {"counts": {"readings": second}, "refused": {}, "routes": {}, "detectors": {}}
            if pace.admits(status | {"signs": {"gantry": sign}}, second // 300, second):
                sent.append(second)
    return sent


def test_counts_alone_are_sent_about_once_a_minute_and_a_change_at_once():
    sent = sent_in_a_day(lambda second: "5 MIN" if second < 50_011 else "9 MIN")
    assert sent[:50] == list(range(1000, 1150, 3))
    assert 1440 < len(sent) < 1900
    assert max(after - before for before, after in pairwise(sent)) <= 60
    assert any(50_011 <= second <= 50_014 for second in sent)
