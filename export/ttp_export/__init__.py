"""The workstation: converters, recipes, evaluation, file readers and the demo."""

from typing import TYPE_CHECKING, Any

import ttp_edge  # noqa: F401  Turns onnxruntime's telemetry off before anything can import it.

if TYPE_CHECKING:
    from ttp_export.exporting import export
    from ttp_export.exporting.feature_table import features

__all__ = ["export", "features"]


def __getattr__(name: str) -> Any:
    # Late, so that each command imports only the libraries that it uses.
    if name == "export":
        from ttp_export.exporting import export

        return export
    if name == "features":
        from ttp_export.exporting.feature_table import features

        return features
    raise AttributeError(name)
