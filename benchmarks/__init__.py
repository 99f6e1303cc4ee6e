"""Speed and full-data accuracy. Run each from the project's root: python -m benchmarks.NAME"""

import ttp_edge  # noqa: F401  Turns onnxruntime's telemetry off.
