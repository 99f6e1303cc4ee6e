"""Keeping the numbers of rows and steps out of a trace. The gate compares the result with the untouched network."""

from functools import partial
from types import FunctionType, MethodType
from typing import Any

import torch


def free_sizes(network: Any) -> None:
    """Python's `len` gives a plain number, and PyTorch's attention writes its sizes into its reshapes."""
    for layer in network.modules():
        own = None if isinstance(layer, torch.jit.ScriptModule) else type(layer).forward
        if isinstance(own, FunctionType) and "len" in own.__code__.co_names and not own.__module__.startswith("torch."):
            traced = FunctionType(
                own.__code__, own.__globals__ | {"len": _len}, None, own.__defaults__, own.__closure__
            )
            traced.__kwdefaults__ = own.__kwdefaults__
            layer.forward = MethodType(traced, layer)
        plain = type(layer) is torch.nn.MultiheadAttention and layer.in_proj_weight is not None
        if plain and layer.bias_k is None and not layer.add_zero_attn:
            layer.forward = partial(_attend, layer)


def _len(value: Any) -> Any:
    return value.size(0) if torch.is_tensor(value) else len(value)


def _attend(
    layer: Any,
    query: Any,
    key: Any,
    value: Any,
    key_padding_mask: Any = None,
    need_weights: bool = True,
    attn_mask: Any = None,
    average_attn_weights: bool = True,
    is_causal: bool = False,
) -> Any:
    if query.dim() != 3 or key_padding_mask is not None or (attn_mask is not None and attn_mask.dim() != 2):
        return type(layer).forward(
            layer, query, key, value, key_padding_mask, need_weights, attn_mask, average_attn_weights, is_causal
        )

    def heads(part: Any, place: int) -> Any:
        span = slice(place * layer.embed_dim, (place + 1) * layer.embed_dim)
        bias = None if layer.in_proj_bias is None else layer.in_proj_bias[span]
        part = part if layer.batch_first else part.transpose(0, 1)
        part = torch.nn.functional.linear(part, layer.in_proj_weight[span], bias)
        return torch.stack(part.split(layer.head_dim, dim=2), dim=1)

    scores = heads(query, 0) @ heads(key, 1).transpose(2, 3) * layer.head_dim**-0.5
    if attn_mask is not None:
        scores = scores.masked_fill(attn_mask, -torch.inf) if attn_mask.dtype == torch.bool else scores + attn_mask
    weights = scores.softmax(dim=3)
    mixed = weights @ heads(value, 2)
    result = layer.out_proj(torch.cat([mixed[:, head] for head in range(layer.num_heads)], dim=2))
    weights = weights.mean(dim=1) if average_attn_weights else weights
    return result if layer.batch_first else result.transpose(0, 1), weights if need_weights else None
