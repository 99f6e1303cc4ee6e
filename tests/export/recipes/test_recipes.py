import numpy as np
import pytest

from tests.roads import HEAD, NOON, STATIONS, shared, site_of
from ttp_edge.model.bundle import unpack
from ttp_edge.model.runtime import models_of
from ttp_edge.readings import Reading
from ttp_edge.recordings.replay import replay
from ttp_export.files import Choices, read
from ttp_export.pipeline.trainer import Plan, train
from ttp_export.recipes import NAMES, blend, gated, gbdt, partitioned, recipe_named, spatiotemporal
from ttp_export.training import imputation
from ttp_export.training.examples import examples_of
from ttp_export.training.recipe import Task
from ttp_export.training.timeline import timeline_of
from ttp_export.training.traffic import sequence_of

SMALL = {"trees": 40, "rate": 0.1, "steps": 200, "units": 8, "network_rate": 0.02}


def trained(site, readings, recipe, **settings):
    small = {name: value for name, value in SMALL.items() if name in recipe_named(recipe).defaults}
    return unpack(train(site, readings, Plan(recipe, small | settings)).bundle, recipe)


def served(site, readings, bundle):
    said = []
    replay(site, readings, models_of(bundle, site), said.append)
    return np.mean([prediction.basis == "model" for prediction in said if prediction.horizons])


@pytest.mark.parametrize(
    ("recipe", "settings"),
    [
        *((name, {}) for name in NAMES[1:]),
        ("gbdt", {"loss": "huber"}),
        ("lstm", {"loss": "huber"}),
        *(("xgboost", {"imputation": method, "window": 6}) for method in ("last", "profile", "autoencoder")),
    ],
    ids=str,
)
def test_each_recipe_learns_and_is_served_from_the_first_interval_with_a_station_dead(road, recipe, settings):
    bundle = trained(road.site, road.history, recipe, **settings)
    last = bundle.manifest.routes[0].made["validation"][-1]
    assert last["mae_s"] < last["snapshot_mae_s"]
    assert served(road.site, [r for r in road.later[:400] if r.source != "km5"], bundle) == 1


class Bench:
    """A recipe's features on invented readings, at one chosen moment."""

    def __init__(self, recipe, site, readings, end, **settings):
        examples = examples_of(timeline_of(site, sorted(readings, key=lambda r: r.time)), site.routes[0])
        self.task = Task(examples, examples, {**recipe_named(recipe).defaults, **settings}, 0)
        self.frame = self.task.frame(self.task.settings["window"])
        self.moment = examples[examples.calendar[:, 0] == end]

    def values(self, tensor):
        return self.moment.compute(self.frame, tensor)[0]

    def named(self, columns):
        return dict(zip(columns.names, self.values(columns.tensor), strict=True))


def slowing(speeds=(100, 90, 80, 60, 60, 60, 60, 60)):
    return [
        Reading(NOON + 300 * n, name, speed, 200 + 10 * n, 10 + n)
        for n, speed in enumerate(speeds)
        for name in STATIONS
    ]


def test_gbdt_has_the_eleven_variables(tmp_path):
    bench = Bench("gbdt", site_of(tmp_path, station="lanes = 2"), slowing(), NOON + 1200)
    # 230 vehicles in 5 min is 2760 an hour; over 60 km/h and 2 lanes, 23 a km, which is 37 a mile: state E.
    assert bench.values(gbdt.features(bench.task, bench.frame).tensor) == pytest.approx(
        [720, 540, 480, 180, 60, 2760, 23, 60, 13, 552, 5]
    )


def test_a_recipe_says_what_it_left_out(tmp_path):
    bench = Bench("gbdt", site_of(tmp_path), [Reading(r.time, r.source, r.speed) for r in slowing()], NOON + 1200)
    assert len(gbdt.features(bench.task, bench.frame).names) == 6
    assert bench.task.notes == [
        "left out flow, density, vehicle count and traffic state: the site has no volumes",
        "left out occupancy: the site has no occupancies",
    ]


THREE_LINKS = HEAD.replace("[0, 15]", "[0]\ninterval_s = 1800") + "".join(
    f'[[links]]\nid = "{name}"\nlength = 0.5\n' for name in ("88", "82", "77")
)
THREE_LINKS += '[[routes]]\nid = "main"\nvia = ["82"]\ninputs = ["77", "88"]\n'


@pytest.mark.parametrize(
    "row",
    [
        [
            2,
            20,
            143.01,
            209.02,
            -66.01,
            153.83,
            111.14,
            42.69,
            96.49,
            110.89,
            -14.4,
            71.0,
            110.89,
            -39.89,
            103.91,
            114.3,
            -10.39,
        ],
        [
            4,
            36,
            132.91,
            125.41,
            7.5,
            286.39,
            237.0,
            49.39,
            74.68,
            89.75,
            -15.07,
            162.99,
            89.75,
            73.24,
            121.74,
            109.14,
            12.6,
        ],
    ],
)
def test_spatiotemporal_reproduces_rows_of_its_papers_table_8(tmp_path, row):
    end = NOON - 43_200 + (row[0] - 1) * 86_400 + (row[1] - 1) * 1800
    usual = {"82": row[2:4], "88": row[8:10], "77": row[14:16]}
    live = {"82": row[5:7], "88": [row[11], None], "77": row[14:16]}  # The paper filled the upstream t-2 from history.
    readings = [
        Reading(start - 1800 * (lag + 1), link, volume=3 + lag, travel_time=times[lag] if lag >= 0 else 100)
        for start, day in ((end - 7 * 86_400, usual), (end, live))
        for link, times in day.items()
        for lag in (1, 0, -1, -2)
        if lag < 0 or times[lag]
    ]
    bench = Bench("spatiotemporal", site_of(tmp_path, THREE_LINKS), readings, end)
    assert bench.values(spatiotemporal.features(bench.task, bench.frame, leave_out=True).tensor) == pytest.approx(
        row, abs=0.01
    )


def test_spatiotemporal_trains_on_sparse_vehicles_at_half_hours(tmp_path):
    rng, site = np.random.default_rng(0), site_of(tmp_path, THREE_LINKS)
    times = np.sort(NOON + rng.uniform(0, 21 * 86_400, 5000)).round()
    seconds = (100 + 60 * np.exp(-(((times % 86_400 / 3600 - 17) / 2) ** 2))) * rng.lognormal(0, 0.15, len(times))
    vehicles = [
        Reading(t, rng.choice(["88", "82", "77"]).item(), travel_time=s)
        for t, s in zip(times.tolist(), seconds.tolist(), strict=True)
    ]
    bundle = trained(site, vehicles, "spatiotemporal")
    assert len(bundle.manifest.routes[0].made["features"]) == 17
    assert served(site, vehicles[-600:], bundle) > 0.95


def test_partitioned_has_each_detectors_values_and_splits_on_the_present(tmp_path):
    readings = [
        Reading(r.time + 60 * m + 4 * 3600, r.source, r.speed + 2 - m, 40, r.occupancy)
        for r in slowing()
        for m in range(5)
    ]
    bench = Bench("partitioned", site_of(tmp_path), readings, NOON + 4 * 3600 + 1200)
    time = bench.frame.total(imputation.leg_times(bench.task, bench.frame))
    values = bench.named(partitioned.features(bench.task, bench.frame, time).at())
    assert [
        values[f"{name} at c"]
        for name in ("speed", "speed_max", "speed_last", "volume", "occupancy", "congestion level by speed")
    ] == [60, 62, 58, 200, 13, 2]
    assert bench.values(partitioned.partition(bench.task, bench.frame, time)) == [4 + 2 + 1]


def test_blend_removes_outliers_by_threshold_and_weighs_by_inverse_error(tmp_path):
    readings = [
        Reading(r.time, r.source, 1 if (r.time, r.source) == (NOON + 900, "c") else r.speed, r.volume)
        for r in slowing()
    ]
    bench = Bench("blend", site_of(tmp_path), readings, NOON + 1200)
    values = bench.named(blend.features(bench.task, bench.frame))
    assert (values["time on b"], values["time on c"], values["flow"]) == (180, 135, 2760)
    assert blend.xgboost_weights(np.full((4, 1), 12.0), np.full((4, 1), 9.0), np.full((4, 1), 10.0)) == pytest.approx(
        [0.2]
    )


def test_the_sequence_and_the_gates_statistics(tmp_path):
    bench = Bench("gated", site_of(tmp_path), slowing(), NOON + 1200)
    sequence, measured = sequence_of(bench.task, bench.frame)
    window = bench.values(sequence.tensor)
    assert window.shape == (24, 7)
    assert window[-1] == pytest.approx([720, 60, 2760, 0, -1, 1, 0], abs=1e-9)  # Stamped 12:15.
    times = [432] * 21 + [480, 540, 720]  # Before the first reading, the paper's "max": the speed limit.
    assert window[:, 0] == pytest.approx(times)
    assert bench.values(gated.statistics(sequence.tensor, measured, 24))[::3] == pytest.approx(
        [np.mean(times), np.std(times, ddof=1), 432, 720]
    )


@pytest.mark.parametrize(
    ("method", "low", "high"),
    [("limit", 108, 108), ("last", 135, 135), ("profile", 120, 170), ("autoencoder", 140, 220)],
)
def test_imputation(tmp_path, method, low, high):
    days = [Reading(r.time + day * 86_400, r.source, r.speed, r.volume) for day in range(150) for r in slowing()]
    readings = [r for r in days if (r.time, r.source) != (NOON + 900, "c")]
    bench = Bench("xgboost", site_of(tmp_path), readings, NOON + 1200, imputation=method)
    filled = bench.values(imputation.leg_times(bench.task, bench.frame).at().tensor)
    assert filled[[0, 1, 3]] == pytest.approx([90, 180, 180])
    assert low - 1e-6 <= filled[2] <= high + 1e-6


@pytest.mark.parametrize("recipe", ["partitioned", "blend"])
def test_a_real_toll_tag_link_with_its_detectors_and_weather(tmp_path, recipe):
    link = "01H0271N-01H0208N"
    text = (
        f'{HEAD.replace("UTC", "Asia/Taipei")}holidays = "TW"\n[[links]]\nid = "{link}"\nlength = 6.3\ndelay_s = 1200\n'
        f'[[stations]]\nid = "{link}-vd"\nposition = 3\ndelay_s = 1200\n[[context]]\nid = "weather"\nfields = '
        '["rain", "temp"]\n'
        f'[[routes]]\nid = "main"\nvia = ["{link}"]\ninputs = ["{link}-vd", "weather"]\n'
    )
    site = site_of(tmp_path, text)
    readings = list(read([shared("formats", "taiwan-vd", "etag_vd_weather.csv.gz")], site, Choices())[0])
    bundle = trained(site, readings, recipe)
    assert (f"{link}-vd", "occupancy") in bundle.manifest.routes[0].channels
    assert (("weather", "rain") in bundle.manifest.routes[0].channels) == (recipe == "blend")
    assert served(site, readings[:3000], bundle) > 0.9
