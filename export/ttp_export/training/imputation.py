"""Ways to fill the gaps in a window, from the past alone."""

import warnings
from collections.abc import Callable

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPRegressor

from ttp_export.convert.conversion import Conversion, Refusals
from ttp_export.graph import Tensor, concat, op
from ttp_export.graph.features import Frame, Series
from ttp_export.training.learners import checked
from ttp_export.training.profiles import weekly_profile
from ttp_export.training.recipe import Task

WEEKLY = 8.0
"""How much more the same weekday counts than other days of its kind. They only steady a thin history."""
MASKED_SHARE = 0.25
MOST_ROWS = 20_000


def leg_times(task: Task, frame: Frame, times: Series | None = None) -> Series:
    """Every leg's time at every step, by the task's `imputation` setting."""
    return METHODS[task.settings["imputation"]](task, frame, times or frame.leg_times)


def last_or_mean(task: Task, frame: Frame, series: Series) -> Series:
    """For volumes, occupancies and weather, which have no speed limit."""
    values = task.train.compute(frame, series.at().tensor)
    return series.nearest().filled(np.nansum(values, axis=0) / np.maximum(np.isfinite(values).sum(axis=0), 1))


def usual(task: Task, frame: Frame, series: Series, leave_out: bool = False) -> Series:
    profile = weekly_profile(frame, task.train, task.train.compute(frame, series.at().tensor), leave_out, WEEKLY)
    return series.then(lambda _: profile.over_window(profile.cell()).cast(np.float64), "usual {}")


def _limit(_task: Task, frame: Frame, times: Series) -> Series:
    return times.filled(frame.legs.limit_times_s)


def _last(_task: Task, frame: Frame, times: Series) -> Series:
    return frame.bridged(times.nearest()).filled(frame.legs.limit_times_s)


def _profile(task: Task, frame: Frame, times: Series) -> Series:
    return times.filled(usual(task, frame, times).tensor)


def _autoencoder(task: Task, frame: Frame, times: Series) -> Series:
    """It learns to restore hidden legs from the others at the same step."""
    rng, limit_s = np.random.default_rng(task.seed), frame.legs.limit_times_s
    paces = task.train.compute(frame, op("Log", _last(task, frame, times).at().tensor / limit_s))
    paces = paces[rng.integers(len(paces), size=min(3 * len(paces), MOST_ROWS))]
    hidden = rng.random(paces.shape) < MASKED_SHARE
    noisy = np.hstack([np.where(hidden, 0, paces), hidden])
    network = MLPRegressor(
        hidden_layer_sizes=(32, max(2, len(limit_s) // 2), 32), activation="tanh", max_iter=40, random_state=task.seed
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        network.fit(noisy, paces.squeeze())

    def apply(rows: Tensor, _refusals: Refusals) -> Tensor:
        for layer, (weights, bias) in enumerate(zip(network.coefs_, network.intercepts_, strict=True)):
            rows = (op("Tanh", rows) if layer else rows) @ weights + bias
        return rows

    def predict(rows: np.ndarray) -> np.ndarray:
        known = np.isfinite(rows).all(axis=1, keepdims=True)
        return np.where(known, network.predict(np.nan_to_num(rows)).reshape(len(rows), -1), np.nan)

    conversion = checked(Conversion("denoising autoencoder", apply, predict, np.float64, noisy.shape[1:]), noisy)
    seen = op("Log", times.tensor / limit_s)
    restored = conversion.apply(concat([seen.or_else(0), seen.is_nan().cast(np.float64)]), [])
    return times.filled(op("Exp", restored) * limit_s)


METHODS: dict[str, Callable[[Task, Frame, Series], Series]] = {
    "limit": _limit,
    "last": _last,
    "profile": _profile,
    "autoencoder": _autoencoder,
}
