"""Looking inside a bundle's graph, whatever made it: which variables matter, how, and what the gate does."""

from dataclasses import dataclass

import numpy as np
import onnx

from ttp_edge.model.bundle import RouteGraph
from ttp_edge.model.runtime import session_for
from ttp_export.graph import Array
from ttp_export.graph.features import Frame
from ttp_export.training.examples import Examples

ROWS = 400
CURVES = 4
GRID = np.linspace(0.02, 0.98, 15)


@dataclass(frozen=True)
class Inside:
    importance_s: dict[str, float]
    """How far the prediction moves when a variable is shuffled, the largest first."""
    dependence: dict[str, tuple[Array, Array]]
    gate: Array | None


def look_inside(route: RouteGraph, examples: Examples) -> Inside | None:
    model = onnx.load_from_string(route.graph)
    made = {name for node in model.graph.node for name in node.output}
    if "features" not in made:
        return None
    frame = Frame(examples.timeline.site, examples.route, route.entry.window)
    frame.places(route.entry.channels)
    some = examples[:: 1 + len(examples) // ROWS]
    features = some.run(frame, _giving(model, "features"))
    session = session_for(_taking(model, "features", features))
    feeds = {"window": some.windows(frame), "calendar": some.calendar}

    def predicted_s(column: int, values: Array | float) -> Array:
        changed = features.copy()
        changed[..., column] = values
        return np.asarray(session.run(None, feeds | {"features": changed})[0][:, :, 0])

    names, order = route.entry.made["features"], np.random.default_rng(0).permutation(len(features))
    usual_s = predicted_s(0, features[..., 0])
    moves = [float(np.nanmean(np.abs(predicted_s(c, features[order, ..., c]) - usual_s))) for c in range(len(names))]
    ranked, dependence = np.argsort(moves)[::-1].tolist(), {}
    for column in ranked[:CURVES]:
        grid = np.unique(np.nanquantile(features[..., column], GRID))
        dependence[names[column]] = grid, np.array([np.nanmean(predicted_s(column, value), axis=0) for value in grid])
    gate = examples.run(frame, _giving(model, "gate")) if "gate" in made else None
    return Inside({names[column]: moves[column] for column in ranked}, dependence, gate)


def _giving(model: onnx.ModelProto, name: str) -> bytes:
    changed = onnx.ModelProto()
    changed.CopyFrom(model)
    changed.graph.output.insert(0, onnx.ValueInfoProto(name=name))
    return bytes(changed.SerializeToString())


def _taking(model: onnx.ModelProto, name: str, like: Array) -> bytes:
    changed = onnx.ModelProto()
    changed.CopyFrom(model)
    changed.graph.node.remove(next(node for node in changed.graph.node if name in node.output))
    changed.graph.input.append(
        onnx.helper.make_tensor_value_info(name, onnx.helper.np_dtype_to_tensor_dtype(like.dtype), None)
    )
    return bytes(changed.SerializeToString())
