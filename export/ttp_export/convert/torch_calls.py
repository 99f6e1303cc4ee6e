"""Finding out how a PyTorch network wants to be called, and calling it as a function of rows."""

import dis
import inspect
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, fields, is_dataclass
from itertools import product
from typing import Any

import torch

from ttp_edge.errors import first_line
from ttp_export.convert.conversion import ModelError, unsupported
from ttp_export.convert.torch_branches import refusing_branches

ROWS = 3
USUAL_STEPS = (24, 12, *range(2, 97), 1)
LAYOUTS: dict[str, Callable[[Any], Any]] = {
    "[rows, ...]": lambda rows: rows,
    "[steps, rows, channels]": lambda rows: rows.transpose(0, 1),
    "[rows, channels, steps]": lambda rows: rows.transpose(1, 2),
    "[rows, steps]": lambda rows: rows.squeeze(2),
    "one row at a time": lambda rows: rows[0],
    "one series at a time": lambda rows: rows[0].squeeze(1),
}
ROWS_FIRST, STEPS_FIRST, CHANNELS_FIRST, SERIES, ONE_ROW, ONE_SERIES = LAYOUTS
STATE_NAME = re.compile(r"(^|_)([hc][\dxcnst]?|hid\w*|states?|cell|mem\w*|carry)($|_)")


@dataclass(frozen=True)
class Call:
    """`batch` is the only number of rows that the network takes, if there is one. `state` fills its other arguments."""

    layout: str = ROWS_FIRST
    batch: int | None = None
    state: Callable[[Any, int], list[Any]] | None = None


class Rows(torch.nn.Module):  # type: ignore[misc]
    """The network as a function from [rows, steps, channels] to [rows, outputs]."""

    def __init__(self, network: Any, call: Call) -> None:
        super().__init__()
        self.network, self.call = network, call
        self.hidden_sizes = {size for _, size, _ in _recurrent_layers(network)}
        self.kept = list(_kept_states(network, self.hidden_sizes))
        self.joined: list[str] = []
        self.left_out: list[str] = []

    def forward(self, rows: Any) -> Any:
        count = rows.shape[0]
        parts = dict(_tensors(self._called(rows, count), "result"))
        self.left_out = [name for name, part in list(parts.items())[1:] if self._is_state(name, part, count)]
        self.joined = [name for name in parts if name not in self.left_out]
        if not self.joined:
            raise TypeError("it returns no tensor")
        return torch.cat([self._flat(parts[name], count).to(rows.dtype) for name in self.joined], dim=1)

    def _called(self, rows: Any, count: int) -> Any:
        # A trace has lost its checks of shape, and oneDNN's LSTM overruns its memory on a state that does not fit.
        accelerated, torch.backends.mkldnn.enabled = torch.backends.mkldnn.enabled, False
        try:
            for owner, name, value in self.kept:
                setattr(owner, name, _blank(value, count))
            state = self.call.state(self.network, count) if self.call.state else []
            return self.network(LAYOUTS[self.call.layout](rows), *state)
        finally:
            torch.backends.mkldnn.enabled = accelerated
            for owner, name, value in self.kept:
                setattr(owner, name, value)

    def _is_state(self, name: str, part: Any, count: int) -> bool:
        if part.dim() < 2 or int(part.shape[-1]) not in self.hidden_sizes:
            return False
        # A flat one may as well be a second prediction, unless it comes as LSTM's pair.
        return bool(part.shape[1] == count) if part.dim() == 3 else name.count("[") > 1

    def _flat(self, part: Any, count: int) -> Any:
        if self.call.batch != 1:
            if part.dim() == 3 and part.shape[0] != count:
                part = part.transpose(0, 1)
            if part.shape[0] != count:
                raise ValueError("a result does not have one entry for each row")
        return part.reshape(count, -1)

    def predict(self, rows: Any) -> Any:
        """Any number of rows. A batch is never of one, whose axis `squeeze()` would remove."""
        size = self.call.batch or max(len(rows), 2)
        padded = rows[torch.arange(-(-len(rows) // size) * size) % len(rows)]
        with torch.no_grad():
            return torch.cat([self(part) for part in padded.split(size)])[: len(rows)]


def _tensors(result: Any, name: str) -> Iterator[tuple[str, Any]]:
    if isinstance(result, torch.Tensor):
        yield name, result
    elif is_dataclass(result):
        yield from _tensors({field.name: getattr(result, field.name) for field in fields(result)}, name)
    elif isinstance(result, Mapping | tuple | list):
        for key, part in result.items() if isinstance(result, Mapping) else enumerate(result):
            yield from _tensors(part, f"{name}[{key!r}]")
    elif result is not None:
        raise TypeError(f"it returns a {type(result).__name__}, not a tensor")


def _recurrent_layers(network: Any) -> list[tuple[int, int, bool]]:
    """Each one's depth (0 for a cell), hidden size and whether it is an LSTM. TorchScript keeps only the weights."""
    layers = []
    for module in network.modules():
        weights = [(n, value) for n, value in module.named_parameters(recurse=False) if n.startswith("weight_hh")]
        if weights:
            name, (gates, size) = weights[0][0], map(int, weights[0][1].shape)
            layers.append((0 if name == "weight_hh" else len(weights), size, gates == 4 * size))
    return layers


def _kept_states(network: Any, hidden_sizes: set[int]) -> Iterator[tuple[Any, str, Any]]:
    """Attributes in which `forward` keeps its recurrent state for the next call. Notebooks zero them between calls."""
    for module in network.modules():
        if not isinstance(module, torch.jit.ScriptModule) and inspect.isfunction(type(module).forward):
            steps = dis.get_instructions(inspect.unwrap(type(module).forward))
            for name in {step.argval for step in steps if step.opname == "STORE_ATTR"} & vars(module).keys():
                value = vars(module)[name]
                parts = value if isinstance(value, tuple | list) else [value]
                if value is None or all(
                    torch.is_tensor(p) and p.dim() > 1 and p.shape[-1] in hidden_sizes for p in parts
                ):
                    yield module, name, value


def _blank(state: Any, count: int) -> Any:
    if isinstance(state, tuple | list):
        return type(state)(_blank(part, count) for part in state)
    if state is None:
        return None
    return state.new_zeros((state.shape[0], count, state.shape[2]) if state.dim() == 3 else state.shape)


def _own_state(network: Any, count: int) -> list[Any]:
    make = next(getattr(network, n) for n in dir(network) if re.match(r"(init|begin|zero)\w*(hidden|state)", n, re.I))
    state = make(count) if inspect.signature(make).parameters else make()
    return list(state) if len(_other_arguments(network)) > 1 else [state]


def _zero_state(network: Any, count: int) -> list[Any]:
    states = []
    for depth, size, paired in _recurrent_layers(network):
        zeros = next(network.parameters()).new_zeros((depth, count, size) if depth else (count, size))
        states.append((zeros, zeros) if paired else zeros)
    wanted = len(_other_arguments(network))
    if wanted == 1:
        return [states[0] if len(states) == 1 else states]
    return states if wanted == len(states) else [part for _, part in _tensors(states, "")]


def _no_state(network: Any, _count: int) -> list[Any]:
    return [None] * len(_other_arguments(network))


def _other_arguments(network: Any) -> list[str]:
    if isinstance(network, torch.jit.ScriptModule):
        return [given.name for given in network.forward.schema.arguments[2:] if not given.has_default_value()]
    others = list(inspect.signature(network.forward).parameters.values())[1:]
    return [p.name for p in others if p.default is p.empty and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]


def find_call(network: Any, given: tuple[int, ...] | None) -> tuple[Rows, tuple[int, ...]]:
    """The first way of calling the network that works, and in which no row affects another."""
    others = _other_arguments(network)
    if others and not (_recurrent_layers(network) and all(STATE_NAME.search(name.lower()) for name in others)):
        raise unsupported(
            f"a network that also takes {', '.join(others)}",
            "wrap it in a module that takes one tensor of [rows, steps, channels]",
        )
    states = [_own_state, _zero_state, _no_state] if others else [None]
    whole = [
        Rows(network, Call(layout, None, state))
        for layout, state in product((ROWS_FIRST, STEPS_FIRST, CHANNELS_FIRST, SERIES), states)
    ]
    stated = getattr(network, "batch_size", None)
    fixed = [(layout, 1) for layout in (ONE_ROW, ONE_SERIES, ROWS_FIRST, STEPS_FIRST, CHANNELS_FIRST)]
    fixed = [(layout, stated) for layout in (ROWS_FIRST, STEPS_FIRST) if isinstance(stated, int)] + fixed
    single = [Rows(network, Call(layout, batch, state)) for (layout, batch), state in product(fixed, states)]
    troubles: list[Exception] = []
    mixing: set[tuple[int, ...]] = set()
    # If the shape that was given fails, the one that works makes the better complaint.
    for shapes, callers in product([[given] if given else [], list(_likely_shapes(network))], [whole, single]):
        for shape, caller in product(shapes, callers):
            layout = caller.call.layout
            if (callers is single and shape in mixing) or not _applies(layout, shape):
                continue
            try:
                if _rows_are_apart(caller, shape):
                    return caller, shape
                if layout == ROWS_FIRST and callers is whole:
                    mixing.add(shape)
            except ModelError:
                raise
            except Exception as error:  # It is the user's code, on a shape that it may not expect.
                troubles.append(error)
    if mixing:
        raise ModelError(
            "the network's result for a row changes with the other rows of its batch, or from call to call; "
            "check batch_first, and that nothing in forward() is random"
        )
    why = f" ({first_line(troubles[0])})" if troubles else ""
    raise ModelError(f"the network takes none of the shapes tried{why}; give its own with --shape STEPS,CHANNELS")


def _applies(layout: str, shape: tuple[int, ...]) -> bool:
    if layout in (SERIES, ONE_SERIES):
        return shape[1:] == (1,)
    return len(shape) == 2 or layout in (ROWS_FIRST, ONE_ROW)


def _likely_shapes(network: Any) -> Iterator[tuple[int, ...]]:
    weights = [(name, value) for name, value in network.named_parameters() if value.dim() >= 2]
    recurrent = [value.shape[1] for name, value in weights if re.search(r"weight_ih(_l0)?$", name)]
    # Not a table of positions, nor the lengths that weight_norm keeps beside a kernel.
    kernels = [value for name, value in weights if "weight" in name and not name.endswith(("weight_g", "original0"))]
    first = [value.shape[1] for value in (kernels or [value for _, value in weights])[:1]]
    for channels in dict.fromkeys(first + recurrent[:1]):
        if not recurrent:
            yield (channels,)
        yield from ((steps, channels) for steps in USUAL_STEPS)


def trial_rows(count: int, shape: tuple[int, ...]) -> Any:
    return torch.randn(count, *shape, generator=torch.Generator().manual_seed(0))


def batch_for(shape: tuple[int, ...]) -> int:
    """A number of rows that cannot be mistaken for another axis."""
    return next(count for count in range(ROWS, ROWS + len(shape) + 1) if count not in shape)


def _rows_are_apart(caller: Rows, shape: tuple[int, ...]) -> bool:
    rows = trial_rows(max(batch_for(shape), caller.call.batch or 0), shape)
    result = caller.predict(rows)
    with refusing_branches(rows):
        without_first = caller.predict(rows[1:])
    return bool(torch.allclose(result[1:], without_first, rtol=1e-3, atol=1e-5, equal_nan=True))
