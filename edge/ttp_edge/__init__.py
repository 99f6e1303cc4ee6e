"""The gateway: detector readings in, predicted travel times and sign messages out."""

import os

from ttp_edge import moved

__version__ = "0.1.0"

# onnxruntime reads this once, at import. Its Python switch comes too late for the first event.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

moved.install()
