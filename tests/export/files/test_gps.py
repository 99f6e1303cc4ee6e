"""GPS traces as travel times."""

import numpy as np
import pandas as pd
import pytest

from tests.roads import HEAD, shared, site_of
from ttp_export.files import Choices, read


def readings(*paths, site=None, **choices):
    return list(read(paths, site, Choices(**choices))[0])


def shaped_site(folder, shapes):
    links = "".join(
        f'[[links]]\nid = "{name}"\nlength = 1\nshape = {np.round(shape, 7).tolist()}\n'
        for name, shape in shapes.items()
    )
    return site_of(folder, f'{HEAD}{links}[[routes]]\nid = "main"\nvia = {list(shapes)}\n')


def test_gps_traces_heed_direction_and_drop_strays_and_stops_off_the_road(tmp_path):
    north = 1 / 111_195
    seconds = np.arange(0, 100, 5.0)
    steady = np.column_stack([seconds, (20 * seconds - 210) * north, 0 * seconds])
    stray, stop = (
        steady.copy(),
        np.vstack(
            [steady[:6], [(s, 300 * north, 300 * north) for s in range(30, 90, 5)], steady[6:] + np.array([60, 0, 0])]
        ),
    )
    stray[5, 2], stray[8, 1] = 500 * north, -900 * north
    traces = {
        "steady": steady,
        "stray": stray,
        "other way": steady * [1, -1, 1] + [0, 1000 * north, 0],
        "stop": stop,
        "side road": steady + np.array([0, 0, 150 * north]),
    }
    rows = [
        f"{name},{1.7e9 + 1000 * n + s},{lat},{lon}"
        for n, (name, trace) in enumerate(traces.items())
        for s, lat, lon in trace
    ]
    (path := tmp_path / "gps.csv").write_text("\n".join(["vehicle,time,lat,lon", *rows]))
    site = shaped_site(tmp_path, {"x": [[0, 0], [500 * north, 0], [1000 * north, 0]]})
    assert [(round(r.time - 1.7e9, 1), r.travel_time, r.volume) for r in readings(path, site=site)] == [
        (60.5, 50, 1),
        (1060.5, 50, 1),
    ]


def test_real_gps_link_times_are_within_3_percent_of_the_publishers_own_match(tmp_path):
    path = shared("formats", "gps", "mobile_century.csv.gz")
    points, ends = pd.read_csv(path), {"x": (22.3, 23.1), "y": (23.1, 24.0), "z": (24.0, 24.9)}
    line = points.groupby(points.postmile.round(2)).median()
    shapes = {
        name: np.column_stack(
            [np.interp(np.linspace(*posts, 12), line.postmile, line[axis]) for axis in ("latitude", "longitude")]
        )
        for name, posts in ends.items()
    }
    ours = readings(path, site=shaped_site(tmp_path, shapes))
    for name, posts in ends.items():
        whole = [
            trace
            for _, trace in points.groupby("veh_id")
            if trace.postmile.min() <= posts[0] and trace.postmile.max() >= posts[1]
        ]
        entered, left = np.transpose([np.interp(posts, trace.postmile, trace["unix time"]) for trace in whole])
        found = np.array([(r.time, r.travel_time) for r in ours if r.source == name])
        nearest = np.hypot(found[:, :1] - left, found[:, :1] - found[:, 1:] - entered).argmin(axis=0)
        assert len(found) == pytest.approx(len(whole), rel=0.05)
        assert np.median(np.abs(found[nearest, 1] / (left - entered) - 1)) < 0.03
