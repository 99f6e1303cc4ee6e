"""A recording's steps, held until the next scoring so that each model runs once for many.

One row costs a graph ten times what a further row does. No step depends on an earlier prediction, only on its score.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ttp_edge.core.predicting.contender import Model, Rows
from ttp_edge.core.predicting.prediction import Prediction
from ttp_edge.core.predicting.predictor import Predictor, Step
from ttp_edge.site.legs import Floats

PROOF_ROWS = 100


class Batch:
    def __init__(self, emit: Callable[[Prediction], None]) -> None:
        self._emit = emit
        self._steps: list[tuple[Predictor, Step]] = []
        self._runs: dict[Predictor, _Runs] = {}

    def take(self, due: Sequence[tuple[Predictor, int]]) -> list[bool]:
        """Whether each will be given a time for the step up to its end."""
        steps = [(predictor, self._observe(predictor, end)) for predictor, end in due]
        self._steps += steps
        if any(predictor.reads_window_to_settle(step) for predictor, step in steps):
            self.release()
        return [not step.blank for _, step in steps]

    def release(self) -> None:
        steps, self._steps = self._steps, []
        results = {predictor: runs.results() for predictor, runs in self._runs.items()}
        for predictor, step in steps:
            self._emit(predictor.conclude(step, next(results[predictor]) if step.asks_model else []))
            predictor.settle()

    def _observe(self, predictor: Predictor, end: int) -> Step:
        step = predictor.observe(end)
        if predictor.serving and step.asks_model:
            if predictor not in self._runs:
                self._runs[predictor] = _Runs(predictor.serving.model)
            self._runs[predictor].hold()
        return step


class _Runs:
    """A product of matrices may round differently for many rows than for the gateway's one. So a model is run both
    ways at first, and goes on row by row unless they agree to the last bit."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._run_many: Callable[[Floats, Floats], list[Rows]] | None = getattr(model, "run_many", None)
        self._unproved = PROOF_ROWS
        self._windows: list[Floats] = []
        self._calendars: list[Floats] = []

    def hold(self) -> None:
        self._windows.append(self._model.window.copy())
        self._calendars.append(self._model.calendar.copy())

    def results(self) -> Iterator[Rows]:
        windows, calendars, self._windows, self._calendars = self._windows, self._calendars, [], []
        many = self._run_many(np.array(windows), np.array(calendars)) if self._run_many and len(windows) > 1 else []
        if many and self._unproved <= 0:
            return iter(many)
        singly = list(map(self._run_one, windows, calendars))
        if many:
            self._unproved -= len(many)
            if not np.array_equal(many, singly, equal_nan=True):
                self._run_many = None
        return iter(singly)

    def _run_one(self, window: Floats, calendar: Floats) -> Rows:
        self._model.window[:], self._model.calendar[:] = window, calendar
        return self._model.run()
