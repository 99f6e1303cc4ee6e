"""A small network that every leg shares, so that it has as many rows to learn from as legs times intervals.

It corrects a first guess at the time that a trip will spend on each leg. It is fitted with numpy, because
the default recipe must not need torch. Several are fitted side by side, and ship as one wider network.
"""

from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from ttp_export.convert.conversion import Conversion, Refusals
from ttp_export.graph import Array, Tensor, op

BATCH = 64
RATE = 5e-3
DECAY = 1.0
OUTPUT_SCALE = 0.2
OWN_SCALE = 3.0
LEG_LOSS = 1.0


@dataclass(frozen=True)
class LegRows:
    """`features` is [examples, legs, k]. `guess` and `truth` are [examples, legs, horizons].

    Both are in units of the route's time at the speed limit.
    """

    features: Array
    guess: Array
    truth: Array


@threadpool_limits.wrap(limits=1, user_api="blas")  # type: ignore[untyped-decorator]
def fit_leg_network(data: LegRows, networks: int, units: int, steps: int, seed: int) -> Conversion:
    """The result maps [rows, legs, k] to the factor that corrects each leg's time, [rows, legs * horizons]."""
    rng = np.random.default_rng(seed)
    _, legs, width = data.features.shape
    horizons = data.truth.shape[2]
    mean, deviation = (
        data.features.mean(axis=(0, 1), dtype=np.float64),
        data.features.std(axis=(0, 1), dtype=np.float64) + 1e-3,
    )
    features = (data.features - mean.astype(np.float32)) / deviation.astype(np.float32)
    known = np.isfinite(data.truth).all(axis=1, keepdims=True)
    truth = np.nan_to_num(data.truth)
    # Near horizons have small errors, and would otherwise hardly count. A jam's count by their share of its time.
    usual = np.sqrt(
        (np.abs((truth - data.guess).sum(axis=1, keepdims=True)) * known).sum(axis=0) / known.sum(axis=0) + 1e-6
    )
    weight = (known / (usual * usual.mean()) / data.guess.sum(axis=1, keepdims=True)).astype(np.float32)

    def layer(inputs: int, outputs: int) -> Array:
        return rng.uniform(-(inputs**-0.5), inputs**-0.5, (networks, inputs, outputs))

    start = [
        layer(width, units),
        np.zeros((networks, legs, units)),
        layer(units, units),
        np.zeros((networks, 1, units)),
        layer(units, horizons),
        np.zeros((networks, 1, horizons)),
    ]
    flat = np.concatenate([part.ravel() for part in start]).astype(np.float32)
    ends = np.cumsum([part.size for part in start])
    parameters = [flat[end - part.size : end].reshape(part.shape) for part, end in zip(start, ends, strict=True)]
    momentum, energy = np.zeros_like(flat), np.zeros_like(flat)
    for step in range(1, steps + 1):
        batch = rng.integers(len(features), size=(networks, BATCH))
        gradient = _gradient(parameters, features[batch], data.guess[batch], truth[batch], weight[batch])
        # AdamW, warming up for a tenth of the steps and then cooling along a cosine.
        rate = RATE * min(10 * step / steps, 1) * (1 + float(np.cos(np.pi * step / steps))) / 2
        momentum += 0.1 * (gradient - momentum)
        energy += 0.001 * (gradient**2 - energy)
        flat -= rate * (momentum / (1 - 0.9**step) / (np.sqrt(energy / (1 - 0.999**step)) + 1e-8) + DECAY * flat)
    return _conversion(parameters, mean, deviation)


def _forward(parameters: list[Array], features: Array) -> tuple[Array, Array, Array]:
    w1, own, w2, b2, w3, b3 = parameters
    networks, rows, legs, width = len(w1), *features.shape[-3:]
    first = (features.reshape(-1, rows * legs, width) @ w1).reshape(networks, rows, legs, -1) + OWN_SCALE * own[:, None]
    first = np.maximum(first, 0).reshape(networks, rows * legs, -1)
    second = np.maximum(first @ w2 + b2, 0)
    return first, second, OUTPUT_SCALE * (second @ w3 + b3).reshape(networks, rows, legs, -1)


def _gradient(parameters: list[Array], features: Array, guess: Array, truth: Array, weight: Array) -> Array:
    """Of the absolute error of the whole trip, plus that of each leg."""
    _, _, w2, _, w3, _ = parameters
    networks, rows, legs, width = features.shape
    first, second, correction = _forward(parameters, features)
    predicted = guess * np.exp(np.minimum(correction, 3))
    error = predicted - truth
    signs = np.sign(error.sum(axis=2, keepdims=True)) + LEG_LOSS * np.sign(error)
    d3 = (signs * weight * predicted * (OUTPUT_SCALE / rows)).reshape(networks, rows * legs, -1)
    d2 = d3 @ w3.swapaxes(1, 2) * (second > 0)
    d1 = d2 @ w2.swapaxes(1, 2) * (first > 0)
    parts = [
        features.reshape(networks, -1, width).swapaxes(1, 2) @ d1,
        OWN_SCALE * d1.reshape(networks, rows, legs, -1).sum(axis=1),
        first.swapaxes(1, 2) @ d2,
        d2.sum(axis=1),
        second.swapaxes(1, 2) @ d3,
        d3.sum(axis=1),
    ]
    return np.concatenate([part.ravel() for part in parts])


def _conversion(parameters: list[Array], mean: Array, deviation: Array) -> Conversion:
    w1, own, w2, b2, w3, b3 = (part.astype(np.float64) for part in parameters)
    networks, legs, units = own.shape
    wide1 = np.hstack(list(w1)) / deviation[:, None]
    wide2 = np.einsum("ab,aij->aibj", np.eye(networks), w2).reshape(networks * units, -1)

    def apply(rows: Tensor, _refusals: Refusals) -> Tensor:
        first = op("Relu", rows @ wide1 + (OWN_SCALE * np.hstack(list(own)) - mean @ wide1))
        second = op("Relu", first @ wide2 + b2.ravel())
        last = op("MatMul", second, OUTPUT_SCALE * np.vstack(list(w3)) / networks)
        return op("Exp", last + OUTPUT_SCALE * b3.mean(axis=(0, 1))).reshape(0, -1)

    def predict(rows: Array) -> Array:
        factors: Array = np.exp(_forward([w1, own, w2, b2, w3, b3], (rows - mean) / deviation)[2].mean(axis=0))
        return factors

    return Conversion("leg network", apply, predict, np.float32, (legs, len(mean)))
