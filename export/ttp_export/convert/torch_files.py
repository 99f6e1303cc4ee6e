"""Opening what `torch.save` and safetensors write, and putting saved weights into the user's network."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import torch

from ttp_edge.errors import InputError

USUAL_KEYS = ("state_dict", "model_state_dict", "model")
WRAPPERS = ("module", "_orig_mod")
"""What DataParallel and torch.compile call the network inside them."""


def load(path: Path, network: Callable[[], Any] | None, trust: bool, safetensors: bool) -> Any:
    if safetensors:
        from safetensors.torch import load as load_safetensors

        saved: Any = load_safetensors(path.read_bytes())
    else:
        with path.open("rb") as file:
            saved = torch.load(file, map_location="cpu", weights_only=not trust)
    if not isinstance(saved, Mapping):
        return saved
    whole = [
        part for part in saved.values() if isinstance(part, torch.nn.Module) and any(True for _ in part.parameters())
    ]
    found = dict(_weight_sets(saved, ""))
    if len(whole) == 1 and not found:
        return whole[0]
    if network is None and len(whole) != 1:
        raise InputError("it holds weights but no network; name the network's class with --module FILE.py:Class")
    try:
        model = network() if network else whole[0]
        model.load_state_dict(_weights_for(list(model.state_dict()), found))
    except (TypeError, RuntimeError) as error:
        raise InputError(
            f"the weights do not go into the class given ({' '.join(str(error).split())[:200]}); "
            "--module may name a function that builds the network with the right sizes"
        ) from None
    return model


def _weight_sets(saved: Mapping[Any, Any], place: str) -> Iterator[tuple[str, dict[str, Any]]]:
    if weights := {key: value for key, value in saved.items() if isinstance(key, str) and torch.is_tensor(value)}:
        yield place, weights
    for key, value in saved.items():
        if isinstance(value, Mapping) and isinstance(key, str):
            yield from _weight_sets(value, f"{place}/{key}".removeprefix("/"))


def _weights_for(wanted: list[str], found: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """The set with exactly the network's names, once the prefix that they all share is removed."""
    names = {_unwrapped(name): name for name in wanted}
    fitting = {}
    for place, weights in found.items():
        plain = {_unwrapped(key): value for key, value in weights.items()}
        for start in {key.removesuffix(name) for key in plain for name in list(names)[:1]}:
            if plain.keys() == {start + name for name in names}:
                fitting[place] = {name: plain[start + short] for short, name in names.items()}
    usual = [place for place in USUAL_KEYS if place in fitting]
    if len(fitting) > 1 and not usual:
        raise InputError(f"it holds several sets of weights ({', '.join(fitting)}); save the one to export by itself")
    # With no fit, PyTorch's own complaint about the largest set names what is missing.
    return fitting[(usual or list(fitting))[0]] if fitting else max(found.values(), key=len, default={})


def _unwrapped(name: str) -> str:
    return ".".join(part for part in name.split(".") if part not in WRAPPERS)
