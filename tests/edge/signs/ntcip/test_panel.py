"""Fonts, fit and failed pixels."""

import random

import pytest

from tests.edge.signs.ntcip.bench import Bench
from tests.roads import site_of, site_text
from ttp_edge.signs.ntcip.objects import PIXEL_BIT, SHORT_ERROR_STATUS
from ttp_edge.signs.ntcip.panel import read_panel
from ttp_edge.signs.ntcip.reader import Reader
from ttp_edge.signs.ntcip.simulator.controller import Controller
from ttp_edge.signs.ntcip.simulator.markup import MarkupError, pages
from ttp_edge.signs.ntcip.simulator.matrix import Font, Matrix
from ttp_edge.signs.ntcip.simulator.quirks import Quirk
from ttp_edge.signs.text import multi, readable
from ttp_edge.site.sign_layout import Layout

FONTS = {1: Font(), 4: Font(9, "Ñ")}


def bench_of(folder, matrix, keys="", label="Airport", quirks=()):
    (folder / "c").write_text("c")
    text = site_text(sign=f'address = "127.0.0.1"\ncommunity_file = "c"\n{keys}').replace("Airport", label)
    site = site_of(folder, text)
    return Bench(Controller(3, 16, matrix=matrix, quirks=quirks), Layout(site, site.signs[0]))


def test_our_measure_agrees_with_the_simulators_typesetting():
    rng, matrix, verdicts = random.Random(0), Matrix(40, 20, True, FONTS), set()
    bench = Bench(Controller(3, 16, matrix=matrix), font=4)
    panel = read_panel(Reader(bench, bench), bench.sign)
    for _ in range(300):
        markup = multi([["".join(rng.choices("AMI14Ñ[", k=rng.randint(1, 7))) for _ in range(rng.randint(1, 3))]])
        try:
            fits = pages(f"[fo4]{markup}", 0, 0, 2, matrix) == readable(markup)
        except MarkupError:
            fits = False
        assert fits == (not panel.misfit(markup)), markup
        verdicts.add(fits)
    assert verdicts == {True, False}


@pytest.mark.parametrize("quirks", [(), [Quirk.AMERICAN_SIGNAL]])
@pytest.mark.parametrize(
    ("keys", "label", "said"),
    [
        ("font = 1", "Cañada", "font 1 lacks 'Ñ'"),
        ("font = 3", "Airport", "it has no font 3; its fonts are: 1, 4"),
        ("font = 4", "Mammoth Meadow", "pixels wide and the sign 96"),
        ('font = 4\nheading = "TO"', "Airport", "3 lines are 31 pixels high and the sign 27"),
    ],
)
def test_a_misfit_is_said_before_any_prediction(tmp_path, keys, label, said, quirks):
    state = bench_of(tmp_path, Matrix(96, 27, True, FONTS), keys, label, quirks).run(0)
    assert (state.state, said in state.reason) == ("error", True), state


def test_the_widest_number_need_not_be_the_largest(tmp_path):
    keys = 'layout = "{time}"\ntime_text = "{minutes}"\nover_limit = "blank"\nblocked_text = ""'
    assert "'44' is 13 pixels wide" in bench_of(tmp_path, Matrix(12, 7, True), keys).run(0).reason


def test_fit_is_proved_once_and_what_fits_is_shown_meanwhile(tmp_path):
    (bench := bench_of(tmp_path, Matrix.of_cells(3, 16))).run(0)
    bench.writes.clear()
    assert (bench.run(3600).state, bench.writes) == ("blank", [])
    state = bench_of(tmp_path, Matrix.of_cells(3, 8)).want("12 MIN")
    assert (state.state, state.multi) == ("error", "12 MIN")


@pytest.mark.parametrize(
    ("failed", "full", "limit", "shown"),
    [
        ([(1, 1), (2, 2)], False, None, True),
        ([(1, 1), (2, 2), (5, 7)], False, None, False),
        ([(4, 1), (5, 2), (6, 3)], False, None, True),
        ([(4, 6), (5, 7), (6, 8)], True, None, False),
        ([(x, 3) for x in range(1, 80, 6)], True, None, True),
        ([(1, 1), (40, 20)], False, 2, False),
        ([(1, 1), (2, 2), (5, 7)], False, 4, True),
    ],
)
def test_failed_pixels_blank_a_time_but_not_an_override(failed, full, limit, shown):
    bench = Bench(Controller(3, 16, matrix=Matrix(80, 21, full)), failed_pixels=limit)
    bench.want("12 MIN")
    bench.controller.values |= Matrix(80, 21, full, failed=tuple(failed)).values()
    bench.controller.values[SHORT_ERROR_STATUS] = 1 << PIXEL_BIT
    state = bench.run(0)
    assert (state.state, bench.face) == (("showing", "12 MIN") if shown else ("error", ""))
    assert shown or "failed pixels" in state.reason
    assert bench.want("CRASH", override=1).multi == "CRASH"
