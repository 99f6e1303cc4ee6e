"""ONNX graphs written as expressions.

A `Tensor` only records how it is computed. The same expression can therefore be run on history to give
training features, and then be built on to give the graph that ships.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import onnx
from numpy.typing import ArrayLike, DTypeLike, NDArray
from onnx import helper, numpy_helper

from ttp_edge import __version__

# The newest that Debian's onnxruntime 1.21 for 32-bit ARM is known to load.
IR_VERSION, OPSET, ML_OPSET = 8, 17, 3
ML = "ai.onnx.ml"

Array = NDArray[Any]
Shape = Sequence[int | str | None]


@dataclass(frozen=True, eq=False)
class Tensor:
    op: str
    inputs: tuple["Tensor | None", ...]
    dtype: np.dtype[Any]
    attributes: Mapping[str, Any] = field(default_factory=dict)
    output: int = 0
    name: str = ""

    __array_ufunc__ = None  # Makes numpy leave `array * tensor` to us.

    def __add__(self, other: "Operand") -> "Tensor":
        return op("Add", self, other)

    def __sub__(self, other: "Operand") -> "Tensor":
        return op("Sub", self, other)

    def __rsub__(self, other: "Operand") -> "Tensor":
        return op("Sub", self.like(other), self)

    def __mul__(self, other: "Operand") -> "Tensor":
        return op("Mul", self, other)

    def __truediv__(self, other: "Operand") -> "Tensor":
        return op("Div", self, other)

    def __rtruediv__(self, other: "Operand") -> "Tensor":
        return op("Div", self.like(other), self)

    def __matmul__(self, other: "Operand") -> "Tensor":
        return op("MatMul", self, other)

    __radd__ = __add__
    __rmul__ = __mul__

    def like(self, value: "Operand") -> "Tensor":
        return value if isinstance(value, Tensor) else constant(value, self.dtype)

    def cast(self, dtype: DTypeLike) -> "Tensor":
        wanted = np.dtype(dtype)
        source = self.inputs[0] if self.op == "Cast" and not self.name else None
        if source is not None and source.dtype == wanted == np.float32 and self.dtype == np.float64:
            return source  # There and back changes nothing.
        return (
            self if wanted == self.dtype else op("Cast", self, dtype=wanted, to=helper.np_dtype_to_tensor_dtype(wanted))
        )

    def take(self, indices: "Operand", axis: int = -1) -> "Tensor":
        return op("Gather", self, indices if isinstance(indices, Tensor) else ints(indices), axis=axis)

    def reshape(self, *shape: int) -> "Tensor":
        """A 0 keeps that axis as it is."""
        return op("Reshape", self, ints(shape))

    def reduce(self, kind: str, axis: int, keep: bool = False) -> "Tensor":
        """`kind` is Sum, Mean, Min or Max."""
        if kind == "Sum":
            return op("ReduceSum", self, ints([axis]), keepdims=int(keep))
        return op(f"Reduce{kind}", self, axes=[axis], keepdims=int(keep))

    def is_nan(self) -> "Tensor":
        return op("IsNaN", self, dtype=bool)

    def compare(self, kind: str, other: "Operand") -> "Tensor":
        """`kind` is Less, LessOrEqual, Equal, GreaterOrEqual or Greater."""
        return op(kind, self, other, dtype=bool)

    def or_else(self, other: "Operand") -> "Tensor":
        """`other` wherever this is NaN."""
        return where(self.is_nan(), self.like(other), self)

    def named(self, name: str) -> "Tensor":
        """Keep a name in the graph, for reports that look inside it."""
        return (
            op("Identity", self).named(name)
            if self.op in ("Input", "Constant", "Inline") or self.name
            else replace(self, name=name)
        )


Operand = Tensor | ArrayLike


def placeholder(name: str, dtype: DTypeLike) -> Tensor:
    return Tensor("Input", (), np.dtype(dtype), name=name)


def constant(value: ArrayLike, dtype: DTypeLike) -> Tensor:
    return Tensor("Constant", (), np.dtype(dtype), {"value": np.asarray(value, dtype)})


def ints(value: ArrayLike) -> Tensor:
    return constant(value, np.int64)


def op(
    kind: str, first: Tensor, *rest: Operand | None, dtype: DTypeLike | None = None, output: int = 0, **attributes: Any
) -> Tensor:
    """Plain numbers and arrays take the type of the first input."""
    inputs = (first, *(None if operand is None else first.like(operand) for operand in rest))
    return Tensor(kind, inputs, first.dtype if dtype is None else np.dtype(dtype), attributes, output)


def where(condition: Tensor, then: Operand, otherwise: Operand) -> Tensor:
    typed = then if isinstance(then, Tensor) else otherwise
    assert isinstance(typed, Tensor), "one branch must carry a type"
    return Tensor("Where", (condition, typed.like(then), typed.like(otherwise)), typed.dtype)


def concat(tensors: Sequence[Tensor], axis: int = -1) -> Tensor:
    return tensors[0] if len(tensors) == 1 else op("Concat", *tensors, axis=axis)


def any_in_row(condition: Tensor) -> Tensor:
    """[rows, ...] to [rows, 1]."""
    return condition.cast(np.float32).reshape(0, -1).reduce("Max", 1, keep=True).cast(bool)


def inline(model: onnx.ModelProto, *arguments: Tensor) -> Tensor:
    """The first output of another tool's graph, which must be at our opset."""
    dtype = helper.tensor_dtype_to_np_dtype(model.graph.output[0].type.tensor_type.elem_type)
    return Tensor("Inline", arguments, dtype, {"model": model})


def build(outputs: Mapping[str, tuple[Tensor, Shape | None]], shapes: Mapping[Tensor, Shape | None]) -> bytes:
    """A whole model, whose inputs are the keys of `shapes` whether or not the outputs use them."""
    names = {tensor: tensor.name for tensor in shapes}
    last = {
        tensor: name
        for name, (tensor, _) in outputs.items()
        if not tensor.name and tensor.op not in ("Constant", "Inline")
    }
    graph = onnx.GraphProto(name="ttp")
    for number, tensor in enumerate(_in_order([tensor for tensor, _ in outputs.values()])):
        if tensor.op != "Input":
            name = last.get(tensor) or tensor.name
            names[tensor] = name if name and name not in names.values() else f"t{number}"
            _emit(graph, tensor, names)
    for name, (tensor, _) in outputs.items():
        if names[tensor] != name:
            graph.node.append(helper.make_node("Identity", [names[tensor]], [name]))
    _share_constants(graph)
    graph.input.extend(_described(tensor.name, tensor, shape) for tensor, shape in shapes.items())
    graph.output.extend(_described(name, tensor, shape) for name, (tensor, shape) in outputs.items())
    opsets = [helper.make_opsetid("", OPSET), helper.make_opsetid(ML, ML_OPSET)]
    model = helper.make_model(
        graph, ir_version=IR_VERSION, opset_imports=opsets, producer_name="ttp-edge", producer_version=__version__
    )
    content: bytes = model.SerializeToString()
    return content


def _in_order(roots: Sequence[Tensor]) -> Iterator[Tensor]:
    seen: set[Tensor] = set()
    stack = [(root, False) for root in reversed(roots)]
    while stack:
        tensor, ready = stack.pop()
        if ready:
            yield tensor
        elif tensor not in seen:
            seen.add(tensor)
            stack.append((tensor, True))
            stack += [(source, False) for source in reversed(tensor.inputs) if source is not None]


def _emit(graph: onnx.GraphProto, tensor: Tensor, names: Mapping[Tensor, str]) -> None:
    name = names[tensor]
    inputs = ["" if source is None else names[source] for source in tensor.inputs]
    if tensor.op == "Constant":
        graph.initializer.append(numpy_helper.from_array(tensor.attributes["value"], name))
    elif tensor.op == "Inline":
        inner = onnx.compose.add_prefix_graph(tensor.attributes["model"].graph, f"{name}_")
        stored = {initializer.name for initializer in inner.initializer}
        arguments = [value.name for value in inner.input if value.name not in stored]
        graph.initializer.extend(inner.initializer)
        graph.node.extend(helper.make_node("Identity", [a], [b]) for a, b in zip(inputs, arguments, strict=True))
        graph.node.extend(inner.node)
        graph.node.append(helper.make_node("Identity", [inner.output[0].name], [name]))
    else:
        domain = ML if tensor.op == "TreeEnsembleRegressor" else None
        # TopK's indices are not optional.
        outputs = [name, f"{name}_indices"] if tensor.op == "TopK" else [""] * tensor.output + [name]
        graph.node.append(helper.make_node(tensor.op, inputs, outputs, domain=domain, **tensor.attributes))


def _share_constants(graph: onnx.GraphProto) -> None:
    """onnxruntime computes a repeated expression once, but only if its constants are the very same ones."""
    first: dict[tuple[Any, ...], onnx.TensorProto] = {}
    aliases = []
    for stored in graph.initializer:
        key = stored.data_type, *stored.dims, stored.raw_data or stored.name
        if (original := first.setdefault(key, stored)).name != stored.name:
            aliases.append(helper.make_node("Identity", [original.name], [stored.name]))
    repeated = {alias.output[0] for alias in aliases}
    for index in reversed([i for i, stored in enumerate(graph.initializer) if stored.name in repeated]):
        del graph.initializer[index]
    for alias in aliases:
        graph.node.insert(0, alias)


def _described(name: str, tensor: Tensor, shape: Shape | None) -> onnx.ValueInfoProto:
    return helper.make_tensor_value_info(name, helper.np_dtype_to_tensor_dtype(tensor.dtype), shape)
