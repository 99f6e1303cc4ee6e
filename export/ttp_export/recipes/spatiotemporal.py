"""STGBRT (2016): boosted trees on the live and historical times of a link and of the links either side of it."""

from functools import partial

import numpy as np

from ttp_edge.errors import InputError, suggestion
from ttp_edge.site.schema import Context, Link
from ttp_export.graph.features import Columns, Frame, Series, floor_divided, joined
from ttp_export.training import imputation
from ttp_export.training.learners import Table, data_for, fit_lightgbm, in_parallel, side_by_side
from ttp_export.training.recipe import Fitted, Recipe, Task


def features(task: Task, frame: Frame, leave_out: bool = False) -> Columns:
    """In the order of the paper's Table 8. Its t-1 is the interval just closed."""

    def live_and_usual(times: Series) -> tuple[Series, Series]:
        usual = imputation.usual(task, frame, times, leave_out)
        return times.filled(usual.tensor), usual

    def three(series: Series) -> list[Columns]:
        return [series.at(0, 1), series.change().at()]

    legs, usual_legs = live_and_usual(frame.leg_times)
    if task.settings["imputation"] != "profile":
        legs = imputation.leg_times(task, frame)
    ahead_min = frame.site.interval_s / 60
    weekday = frame.clock("weekday", ahead_min).then(lambda x: x + 1)
    period = frame.clock("minute_of_day", ahead_min).then(lambda x: floor_divided(x, ahead_min) + 1, "period of day")
    parts = [
        weekday.at(),
        period.at(),
        *three(frame.total(usual_legs).then(lambda x: x, "usual {}")),
        *three(frame.total(legs)),
    ]
    for side in ("upstream", "downstream") if task.settings["neighbours"] else ():
        if source := _neighbour(task, frame, side):
            quantity = "travel_time" if isinstance(frame.site.sources[source], Link) else "speed"
            live, usual = live_and_usual(frame.measured([(source, quantity)]))
        elif (count := len(legs.names)) > 1:
            task.note(f"the route's inputs name nothing {side}, so its own {side} third stands in")
            third = np.arange(count) < max(1, count // 3)
            weights = (third if side == "upstream" else third[::-1]) * 1.0
            live, usual = legs.mixed(weights, f"{side} time"), usual_legs.mixed(weights, f"usual {side} time")
        else:
            task.left_out(f"the {side} variables", f"{side} source in the route's inputs")
            continue
        parts += three(usual) + (three(live) if side == "upstream" else [])
    return joined(parts)


def _neighbour(task: Task, frame: Frame, side: str) -> str | None:
    """The one that the settings name, or else the input listed nearest that end of the route in the site file."""
    sources, route = frame.site.sources, frame.route
    inputs = [name for name in route.inputs if not isinstance(sources[name], Context)]
    if named := str(task.settings[side]):
        if named not in inputs:
            raise InputError(f"--set {side}: {named!r} is not among the route's inputs; {suggestion(named, inputs)}")
        return named
    order = [name for name, source in sources.items() if type(source) is type(sources[route.via[0]])]
    order = order[::-1] if route.via[-1] in order[: order.index(route.via[0])] else order
    last = max(order.index(name) for name in route.via if name in order)
    beyond = order[: order.index(route.via[0])][::-1] if side == "upstream" else order[last + 1 :]
    return next((name for name in beyond if name in inputs), None)


def fit(task: Task) -> Fitted:
    frame, settings = task.frame(task.settings["window"]), task.settings
    columns = features(task, frame)
    data = data_for(task, frame, columns.tensor, features(task, frame, leave_out=True).tensor)
    parameters = {"objective": "l2", "learning_rate": settings["rate"], "num_leaves": settings["leaves"]}
    jobs = [
        partial(fit_lightgbm, parameters, settings["trees"], Table(data.rows, truth), None, task.seed)
        for truth in data.truth.T
    ]
    models = in_parallel(jobs, task.advance)
    return Fitted(frame, side_by_side(models, columns.tensor.named("features"), data.rows) * data.unit_s, columns.names)


RECIPE = Recipe(
    fit,
    defaults={
        "window": 3,
        "imputation": "profile",
        "trees": 500,
        "rate": 0.01,
        "leaves": 8,
        "neighbours": True,
        "upstream": "",
        "downstream": "",
    },
    search={"trees": (200, 300, 500, 1000), "rate": (0.01, 0.02, 0.05, 0.1), "leaves": (4, 8, 16)},
    choices={"imputation": tuple(imputation.METHODS)},
)
