"""Running a bundle's graphs with onnxruntime."""

import contextlib
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime

from ttp_edge.core.predicting.calendar import CALENDAR
from ttp_edge.core.sensing.window import Channel
from ttp_edge.errors import InputError, first_line
from ttp_edge.model.bundle import Bundle, RouteGraph, check_fit, read_bundle
from ttp_edge.site.schema import Site

CHECK_TOLERANCE = 1e-3
"""Looser than the export gate, because another CPU rounds sums and exponentials its own way."""


def session_for(graph: bytes) -> Any:
    return _session(graph, _options("ONNX"))


def lasting_session_for(graph: bytes) -> Any:
    """The same session in less than half the memory, for twice the time to load.

    A session made from ONNX keeps the parsed file, in which a tree takes several times the room that it takes to run.
    One made from onnxruntime's own format does not, so the graph passes through that, in a file that is only in memory.
    """
    # Only Linux has such files. If the graph is at fault, the plain way says how.
    with contextlib.suppress(Exception), os.fdopen(os.memfd_create("graph"), "rb") as file:
        path = f"/proc/self/fd/{file.fileno()}"
        saving, loading = _options("ONNX"), _options("ORT")
        saving.optimized_model_filepath = path
        saving.add_session_config_entry("session.save_model_format", "ORT")
        _session(graph, saving)
        loading.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
        return _session(path, loading)
    return session_for(graph)


def _options(model_format: str) -> Any:
    options = onnxruntime.SessionOptions()
    # A pool's threads spin between calls, which costs a third of a core and gains nothing on one row.
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.enable_cpu_mem_arena = False
    options.log_severity_level = 4
    # The extended level fuses arithmetic in ways that round differently, which moves values across thresholds.
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_ENABLE_BASIC
    options.add_session_config_entry("session.load_model_format", model_format)
    return options


def _session(source: bytes | str, options: Any) -> Any:
    session = onnxruntime.InferenceSession(source, options, providers=["CPUExecutionProvider"])
    session.disable_fallback()  # There is no other provider to start again on.
    return session


class RouteModel:
    """One route's graph, bound once to the arrays that it reads and writes."""

    def __init__(self, bundle_id: str, route: RouteGraph) -> None:
        entry = route.entry
        self.id = bundle_id
        self.channels: Sequence[Channel] = entry.channels
        self.horizons_min: Sequence[int] = entry.horizons_min
        self.origin = {key: str(entry.made[key])[:60] for key in ("by", "last_day") if key in entry.made}
        self.longest_s, self.learned_until, self.correct = entry.longest_s, entry.learned_until, entry.correct
        window = np.full((1, entry.window, len(entry.channels)), np.nan)
        calendar = np.zeros((1, len(CALENDAR)))
        result = np.zeros((1, len(entry.horizons_min), 3), np.float32)
        self.window, self.calendar, self._result = window[0], calendar[0], result[0]
        self._session = lasting_session_for(route.graph)
        self._binding = self._session.io_binding()
        for name, array in (("window", window), ("calendar", calendar)):
            self._binding.bind_input(name, "cpu", 0, array.dtype, array.shape, array.ctypes.data)
        self._binding.bind_output("travel_time", "cpu", 0, result.dtype, result.shape, result.ctypes.data)

    def run(self) -> list[list[float]]:
        try:
            self._session.run_with_iobinding(self._binding)
        except RuntimeError:
            self._result[:] = np.nan  # The caller falls back to the snapshot.
        rows: list[list[float]] = self._result.tolist()
        return rows

    def run_many(self, windows: Any, calendars: Any) -> list[list[list[float]]]:
        """Empty if the graph fails on any of them, or takes only one row."""
        try:
            results = self._session.run(["travel_time"], {"window": windows, "calendar": calendars})[0]
        except Exception:  # onnxruntime's errors share no base class.
            return []
        return results.tolist() if len(results) == len(windows) else []

    def passes(self, checks: Any) -> bool:
        """Replay the workstation's rows on this CPU. It also warms the session up."""
        size = self.window.size
        for row in checks:
            self.window.flat[:] = row[:size]
            self.calendar[:] = row[size : size + len(CALENDAR)]
            if not np.allclose(np.ravel(self.run()), row[size + len(CALENDAR) :], rtol=CHECK_TOLERANCE, equal_nan=True):
                return False
        return bool(np.isfinite(checks[:, size + len(CALENDAR) :]).any())


def models_of(bundle: Bundle, site: Site) -> dict[str, RouteModel]:
    """The bundle's models by route, each proved to fit the site and to give the workstation's numbers."""
    check_fit(bundle, site)
    models = {}
    for name, route in bundle.routes.items():
        try:
            models[name] = RouteModel(bundle.id, route)
        except Exception as error:  # onnxruntime's errors share no base class.
            raise InputError(f"{bundle.name}: the graph of route {name!r} does not load: {first_line(error)}") from None
        if not models[name].passes(route.checks):
            raise InputError(
                f"{bundle.name}: route {name!r} gives other numbers here than where it was made; make it again"
            )
    return models


def load_models(path: Path | None, site: Site) -> dict[str, RouteModel]:
    return models_of(read_bundle(path), site) if path else {}
