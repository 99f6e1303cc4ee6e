"""PyTorch networks. Its tracing exporter writes LSTM and GRU layers as ONNX's own operators."""

import copy
import io
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import onnx
import torch
from torch.utils._pytree import tree_leaves

from ttp_edge.errors import first_line
from ttp_export.convert.conversion import (
    FREE_STEPS,
    Conversion,
    Hints,
    ModelError,
    Refusals,
    never_nan,
    outputs_said,
    unsupported,
)
from ttp_export.convert.onnx_rows import RECURRENT, results, row_by_row
from ttp_export.convert.torch_calls import ROWS_FIRST, Call, Rows, batch_for, find_call, trial_rows
from ttp_export.convert.torch_sizes import free_sizes
from ttp_export.graph import OPSET, Array, Tensor, inline


def convert(model: Any, hints: Hints) -> Conversion:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if isinstance(model, torch.export.ExportedProgram):
            return _exported_program(model, hints)
        if not isinstance(model, torch.nn.Module):
            raise unsupported(f"a PyTorch {type(model).__name__}", "give the network itself")
        original = _copied(model).cpu().eval()
        _refuse_projections(original)
        network, shape = find_call(_copied(original).float(), hints.shape)
        reference = Rows(original, network.call)
        precision = next(original.parameters(), torch.zeros(1)).dtype
        free = hints.shape is None and len(shape) == 2 and _takes_any_steps(network, shape)
        if not isinstance(model, torch.jit.ScriptModule):
            # Without gradients, PyTorch runs transformers in a fused kernel that it cannot export.
            free_sizes(network.requires_grad_(True))
        return _conversion(network, shape, free, lambda rows: reference.predict(rows.to(precision)))


def _copied(model: Any) -> Any:
    while isinstance(model, torch.nn.DataParallel | torch.nn.parallel.DistributedDataParallel):
        model = model.module
    model = getattr(model, "_orig_mod", model)
    # State left on a module by training is still tied to its gradients, and deepcopy refuses such tensors.
    left = [part for module in model.modules() for part in tree_leaves(vars(module)) if torch.is_tensor(part)]
    try:
        return copy.deepcopy(model, {id(part): part.detach().cpu().clone() for part in left if not part.is_leaf})
    except Exception as error:  # It is the user's object.
        raise unsupported(f"a network that cannot be copied ({first_line(error)})", "export its state dict") from None


def _takes_any_steps(network: Rows, shape: tuple[int, ...]) -> bool:
    try:
        shapes = [(steps, shape[1]) for steps in (shape[0], shape[0] + 5, *FREE_STEPS)]
        return len({network.predict(trial_rows(2, each)).shape for each in shapes}) == 1
    except Exception:  # It is the user's code.
        return False


def _exported_program(program: Any, hints: Hints) -> Conversion:
    (examples, _), module = program.example_inputs, program.module()
    if len(examples) != 1:
        raise unsupported(f"a network with {len(examples)} inputs", "give it one tensor of [rows, steps, channels]")
    _refuse_projections(module)
    batch, *sizes = examples[0].shape
    shape = hints.shape if hints.shape and program.range_constraints else tuple(sizes)
    call = Call(batch=batch)  # The program may hold its batch size fixed.
    return _conversion(Rows(_with_free_batch(program.module(), batch), call), shape, False, Rows(module, call).predict)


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


def _conversion(network: Rows, shape: tuple[int, ...], free_steps: bool, original: Callable[[Any], Any]) -> Conversion:
    def predict(rows: Array) -> Array:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return np.asarray(original(torch.tensor(rows)).numpy())

    def holds(graph: onnx.ModelProto, shapes: list[tuple[int, ...]]) -> bool:
        """Only whether a size is written into the graph. The gate judges its numbers."""
        batches = [trial_rows(count, each).numpy() for each in shapes for count in (1, 6)]
        got = results(graph, batches)
        return got is not None and all(
            ours.shape == theirs.shape and np.allclose(ours, theirs, rtol=1e-2, atol=1e-3, equal_nan=True)
            for ours, theirs in zip(got, map(predict, batches), strict=True)
        )

    batch = network.call.batch or batch_for(shape)
    graph = _traced(network, shape, batch, {0: "rows", 1: "steps"} if free_steps else {0: "rows"})
    description = _described(network, graph)
    if not holds(graph, [shape]):
        batch = network.call.batch or (1 if _takes_one_row(network, shape) else batch)
        alone = Rows(network.network, Call(network.call.layout, batch, network.call.state))
        graph = row_by_row(_traced(alone, shape, batch, {1: "steps"} if free_steps else {}), batch)
    if free_steps and not holds(graph, [(steps, shape[1]) for steps in FREE_STEPS]) and holds(graph, [shape]):
        raise ModelError(
            f"the network can be exported for only one number of steps; give it with --shape STEPS,{shape[1]}"
        )

    def apply(rows: Tensor, _refusals: Refusals) -> Tensor:
        return inline(graph, rows)

    return never_nan(Conversion(description, apply, predict, np.float32, (None, shape[1]) if free_steps else shape))


def _takes_one_row(network: Rows, shape: tuple[int, ...]) -> bool:
    rows = trial_rows(1, shape)
    try:
        alone = Rows(network.network, Call(network.call.layout, 1, network.call.state)).predict(rows)
        return bool(torch.allclose(alone, network.predict(rows), rtol=1e-3, atol=1e-5))
    except Exception:  # It is the user's code.
        return False


def _traced(network: Rows, shape: tuple[int, ...], batch: int, free_axes: dict[int, str]) -> onnx.ModelProto:
    buffer, rows = io.BytesIO(), trial_rows(batch, shape)
    try:
        with torch.enable_grad():
            # TorchScript can only be traced into again once it has been scripted or traced whole.
            scripted = any(isinstance(module, torch.jit.ScriptModule) for module in network.modules())
            network.training = False
            torch.onnx.export(
                torch.jit.trace(network, rows, check_trace=False) if scripted else network,
                (rows,),
                buffer,
                dynamo=False,
                opset_version=OPSET,
                training=torch.onnx.TrainingMode.PRESERVE,
                input_names=["x"],
                output_names=["y"],
                dynamic_axes={"x": free_axes},
            )
    except Exception as error:  # The exporter raises whatever the network's own code does.
        raise unsupported(f"this network ({first_line(error)})") from None
    return onnx.load_from_string(buffer.getvalue())


def _described(network: Rows, graph: onnx.ModelProto) -> str:
    layers = [node.op_type for node in graph.graph.node if node.op_type in RECURRENT]
    kinds = ", ".join(f"{layers.count(kind)} {kind} layers" for kind in sorted(set(layers))) or "no recurrent layer"
    layout = "" if network.call.layout == ROWS_FIRST else f"; called with {network.call.layout}"
    state = "; every row starts from a fresh state" if network.call.state or network.kept else ""
    return f"PyTorch, {kinds}{layout}{state}{outputs_said(network.joined, network.left_out)}"


def _refuse_projections(module: Any) -> None:
    if any("weight_hr_l" in name for name, _ in module.named_parameters()):
        raise unsupported("an LSTM with proj_size, which ONNX has no operator for,", "use a Linear layer after it")
