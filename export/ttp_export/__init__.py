"""The workstation: converters, recipes, evaluation, file readers and the demo."""

import ttp_edge  # noqa: F401  Turns onnxruntime's telemetry off before anything can import it.
