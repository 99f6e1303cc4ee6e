"""What the core says about a route."""

from typing import Literal

from msgspec import Struct

from ttp_edge.core.road.blockage import Blockage

Basis = Literal["model", "snapshot", "none"]


class Horizon(Struct, gc=False):
    horizon_min: int
    seconds: float
    low_s: float
    high_s: float
    basis: Basis


class Prediction(Struct, gc=False):
    """`time` is the end of the interval just closed. `reason` says why a model is not the basis."""

    route: str
    time: int
    expires: int
    basis: Basis
    coverage: float
    model: str | None
    horizons: list[Horizon]
    reason: str = ""
    blockage: Blockage | None = None
