"""Keras's attention layers. Each gives its output, then its weights."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from ttp_export.convert.conversion import unsupported
from ttp_export.convert.keras_layers import expanded
from ttp_export.graph import Tensor, constant, op, where


def attention(
    layer: Any, inputs: Sequence[Tensor], mask: Sequence[Tensor | None] | None = None, use_causal_mask: bool = False
) -> list[Tensor]:
    query, value, key = (*inputs, inputs[1])[:3]
    query_mask, value_mask = (mask or [None, None])[:2]
    weights = layer.get_weights()
    scale = weights[0] if layer.use_scale else 1.0
    if type(layer).__name__ == "AdditiveAttention":
        scores = (op("Tanh", expanded(query, -2) + expanded(key, -3)) * scale).reduce("Sum", -1)
    elif layer.score_mode == "concat":
        scores = op("Tanh", (expanded(query, -2) + expanded(key, -3)) * scale).reduce("Sum", -1) * weights[-1]
    elif len(layer._inbound_nodes[0].input_tensors[0].shape) != 3:
        raise unsupported("Attention on rows without steps, which mixes the rows of a batch,", "return sequences to it")
    else:
        scores = (query @ op("Transpose", key, perm=[0, 2, 1])) * scale
    shares = _shares(scores, [None if value_mask is None else expanded(value_mask, -2)], use_causal_mask)
    result = shares @ value
    return [result if query_mask is None else where(expanded(query_mask, -1), result, 0), shares]


def multi_head_attention(
    layer: Any,
    query: Tensor,
    value: Tensor,
    key: Tensor | None = None,
    query_mask: Tensor | None = None,
    value_mask: Tensor | None = None,
    key_mask: Tensor | None = None,
    use_causal_mask: bool = False,
) -> list[Tensor]:
    def projected(dense: Any, rows: Tensor, equation: str = "rsc,chd->rshd") -> Tensor:
        kernel, *bias = dense.get_weights()
        result = op("Einsum", rows, kernel, equation=equation)
        return result + bias[0] if bias else result

    if tuple(layer._attention_axes) != (1,):
        raise unsupported("MultiHeadAttention over any axis but the steps")
    queries = projected(layer._query_dense, query) * layer._key_dim**-0.5
    scores = op("Einsum", queries, projected(layer._key_dense, key or value), equation="rqhd,rkhd->rhqk")
    masks = [mask and mask.reshape(0, 1, 1, -1) for mask in (value_mask, key_mask)]
    shares = _shares(scores, [*masks, query_mask and query_mask.reshape(0, 1, -1, 1)], use_causal_mask)
    mixed = op("Einsum", shares, projected(layer._value_dense, value), equation="rhqk,rkhd->rqhd")
    return [projected(layer._output_dense, mixed, "rqhd,hdc->rqc"), shares]


def _shares(scores: Tensor, masks: Sequence[Tensor | None], causal: bool) -> Tensor:
    allowed = [mask for mask in masks if mask is not None]
    if causal:
        ones = op("Expand", constant(1, np.float32), op("Shape", scores, dtype=np.int64, start=-2))
        allowed.append(op("Trilu", ones, upper=0).cast(bool))
    if not allowed:
        return op("Softmax", scores, axis=-1)
    mask = reduce(lambda a, b: op("And", a, b), allowed)
    return where(mask, op("Softmax", where(mask, scores, -1e9), axis=-1), 0)
