"""PyTorch networks. Its tracing exporter writes LSTM and GRU layers as ONNX's own operators."""

import copy
import io
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import onnx
import torch

from ttp_edge.errors import first_line
from ttp_export.convert.conversion import Conversion, Hints, ModelError, Refusals, never_nan, unsupported
from ttp_export.convert.from_onnx import RECURRENT
from ttp_export.graph import OPSET, Array, Tensor, inline

ROWS = 3
USUAL_STEPS = (24, 12, *range(2, 97), 1)


class _Rows(torch.nn.Module):  # type: ignore[misc]
    """The network as a function from [rows, steps, channels] to [rows, outputs]."""

    def __init__(self, network: Any, steps_first: bool) -> None:
        super().__init__()
        self.network, self.steps_first = network, steps_first

    def forward(self, rows: Any) -> Any:
        result = self.network(rows.transpose(0, 1) if self.steps_first else rows)
        result = result[0] if isinstance(result, tuple | list) else result
        if result.dim() == 3 and result.shape[0] != rows.shape[0]:
            result = result.transpose(0, 1)
        return result.unsqueeze(1) if result.dim() == 1 else result.flatten(1)


def convert(model: Any, hints: Hints) -> Conversion:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if isinstance(model, torch.export.ExportedProgram):
            return _exported_program(model, hints)
        original = copy.deepcopy(model).cpu().eval()
        _refuse_projections(original)
        network, shape = _find_shape(copy.deepcopy(original).float(), hints)
        precision = next(original.parameters(), torch.zeros(1)).dtype

        def predict(rows: Array) -> Array:
            with torch.no_grad():
                return np.asarray(_Rows(original, network.steps_first)(torch.tensor(rows, dtype=precision)).numpy())

        # A traced TorchScript function can only be traced into again once it has been scripted or traced whole.
        traced = (
            torch.jit.trace(network, torch.zeros(ROWS, *shape))
            if isinstance(model, torch.jit.ScriptModule)
            else network
        )
        free = (
            hints.shape is None
            and len(shape) == 2
            and _outputs(network, (shape[0] + 5, shape[1])) == _outputs(network, shape)
        )
        return _conversion(traced, shape, free, ROWS, predict)


def _exported_program(program: Any, hints: Hints) -> Conversion:
    (examples, _), module = program.example_inputs, program.module()
    if len(examples) != 1:
        raise unsupported(f"a network with {len(examples)} inputs", "give it one tensor of [rows, steps, channels]")
    _refuse_projections(module)
    batch, *sizes = examples[0].shape
    shape = hints.shape if hints.shape and program.range_constraints else tuple(sizes)
    network = _Rows(module, steps_first=False)

    def predict(rows: Array) -> Array:
        # The program may hold its batch size fixed.
        padded = torch.tensor(np.resize(rows, (-(-len(rows) // batch) * batch, *rows.shape[1:])))
        with torch.no_grad():
            return np.asarray(torch.cat([network(part) for part in padded.split(batch)]).numpy()[: len(rows)])

    return _conversion(
        _Rows(_with_free_batch(program.module(), batch), steps_first=False), shape, False, batch, predict
    )


def _with_free_batch(module: Any, batch: int) -> Any:
    """A program saved for one batch size has that number written into its initial states and reshapes."""
    aten, graph = torch.ops.aten, module.graph
    rows = next(node for node in graph.nodes if node.op == "placeholder")
    for node in list(graph.nodes):
        if node.op == "call_module" and "guards" in str(node.target):
            graph.erase_node(node)
        elif node.target == aten.sym_size.int:
            node.op, node.target = "call_method", "size"
        elif node.target in (aten.zeros.default, aten.view.default, aten.reshape.default):
            place, axis = (0, 1) if node.target == aten.zeros.default else (1, 0)
            sizes = list(node.args[place])
            if len(sizes) > axis and sizes[axis] == batch:
                with graph.inserting_before(node):
                    sizes[axis] = graph.call_method("size", (rows, 0))
                node.update_arg(place, sizes)
            if node.target == aten.zeros.default:
                node.target = torch.zeros
            else:
                node.op, node.target = "call_method", "reshape"
    module.recompile()
    return module


def _conversion(network: Any, shape: tuple[int, ...], free_steps: bool, batch: int, predict: Any) -> Conversion:
    buffer = io.BytesIO()
    axes = {0: "rows", 1: "steps"} if free_steps else {0: "rows"}
    try:
        torch.onnx.export(
            network,
            (torch.zeros(batch, *shape),),
            buffer,
            dynamo=False,
            opset_version=OPSET,
            training=torch.onnx.TrainingMode.PRESERVE,
            input_names=["x"],
            output_names=["y"],
            dynamic_axes={"x": axes},
        )
    except Exception as error:  # The exporter raises whatever the network's own code does.
        raise unsupported(f"this network ({first_line(error)})") from None
    graph = onnx.load_from_string(buffer.getvalue())

    def apply(rows: Tensor, _refusals: Refusals) -> Tensor:
        return inline(graph, rows)

    layers = [node.op_type for node in graph.graph.node if node.op_type in RECURRENT]
    description = "PyTorch, " + (
        ", ".join(f"{layers.count(kind)} {kind} layers" for kind in sorted(set(layers))) or "no recurrent layer"
    )
    return never_nan(Conversion(description, apply, predict, np.float32, (None, shape[1]) if free_steps else shape))


def _refuse_projections(module: Any) -> None:
    if any("weight_hr_l" in name for name, _ in module.named_parameters()):
        raise unsupported("an LSTM with proj_size, which ONNX has no operator for,", "use a Linear layer after it")


def _find_shape(module: Any, hints: Hints) -> tuple[_Rows, tuple[int, ...]]:
    # If the shape that was given fails, the one that works makes the better complaint.
    for shape in [*filter(None, [hints.shape]), *_likely_shapes(module)]:
        for steps_first in (False, True)[: len(shape)]:
            network = _Rows(module, steps_first).eval()
            if _outputs(network, shape):
                return network, shape
    raise ModelError("the network takes none of the shapes tried; give its own with --shape STEPS,CHANNELS")


def _likely_shapes(module: Any) -> Iterator[tuple[int, ...]]:
    weights = [(name, value) for name, value in module.named_parameters() if value.dim() >= 2]
    recurrent = [value.shape[1] for name, value in weights if name.endswith("weight_ih_l0")]
    for channels in dict.fromkeys([value.shape[1] for _, value in weights[:1]] + recurrent[:1]):
        if not recurrent:
            yield (channels,)
        yield from ((steps, channels) for steps in USUAL_STEPS)


def _outputs(network: _Rows, shape: tuple[int, ...]) -> int:
    """How many numbers a row gives; 0 if the network fails on this shape, or lets one row affect another."""
    rows = torch.randn(ROWS + (shape[0] == ROWS), *shape, generator=torch.Generator().manual_seed(0))
    try:
        with torch.no_grad():
            result, without_first = network(rows), network(rows[1:])
        return (
            int(result.shape[1])
            if len(result) == len(rows) and torch.allclose(result[1:], without_first, rtol=1e-3, atol=1e-5)
            else 0
        )
    except (RuntimeError, ValueError, IndexError, TypeError, AssertionError):
        return 0
