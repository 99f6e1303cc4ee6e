"""The LSTM and the gate of the `lstm` and `gated` recipes."""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch

from ttp_export.graph import Array
from ttp_export.training.recipe import Task

BATCH = 128
CHECK_EVERY = 100
PATIENCE = 6
GATE_UNITS = 16


class Lstm(torch.nn.Module):  # type: ignore[misc]
    def __init__(self, channels: int, units: int, start: Array) -> None:
        super().__init__()
        self.lstm = torch.nn.LSTM(channels, units, batch_first=True)
        self.head = torch.nn.Linear(units, len(start))
        self.head.bias.data = torch.tensor(start, dtype=torch.float32)

    def forward(self, window: Any) -> Any:
        return self.head(self.lstm(window)[0][:, -1])


class Gate(torch.nn.Module):  # type: ignore[misc]
    """From the window's statistics to the weights of the trees and of the LSTM."""

    def __init__(self, statistics: int) -> None:
        super().__init__()
        self.layers = torch.nn.Sequential(
            torch.nn.Linear(statistics, GATE_UNITS), torch.nn.ReLU(), torch.nn.Linear(GATE_UNITS, 2)
        )

    def forward(self, statistics: Any) -> Any:
        return torch.softmax(self.layers(statistics), dim=1)


class Mixture(torch.nn.Module):  # type: ignore[misc]
    def __init__(self, lstm: Lstm, gate: Gate) -> None:
        super().__init__()
        self.lstm, self.gate = lstm, gate

    def forward(self, window: Any, statistics: Any, by_trees: Any) -> Any:
        weights = self.gate(statistics)
        return weights[:, :1] * by_trees + weights[:, 1:] * self.lstm(window)


def fit_network(task: Task, make: Callable[[], Any], learning: Sequence[Array], held: Sequence[Array]) -> Any:
    """Each list is the network's inputs and then the truth. The weights that did best on `held` are kept."""
    settings = task.settings
    torch.set_num_threads(1)  # More gain nothing on a network this small, and make the result depend on the machine.
    torch.manual_seed(task.seed)
    network = make()
    (*inputs, truth), (*held_inputs, held_truth) = (
        [torch.tensor(a, dtype=torch.float32) for a in part] for part in (learning, held)
    )
    loss = torch.nn.HuberLoss(delta=settings["huber"]) if settings["loss"] == "huber" else torch.nn.MSELoss()
    optimizer = torch.optim.Adam(network.parameters(), settings["network_rate"])
    best, best_error, waited, checks = network, np.inf, 0, -(-settings["steps"] // CHECK_EVERY)
    for check in range(checks):
        for _ in range(min(CHECK_EVERY, settings["steps"])):
            batch = torch.randint(len(truth), (BATCH,))
            known = truth[batch].isfinite()
            optimizer.zero_grad()
            loss(network(*(part[batch] for part in inputs))[known], truth[batch][known]).backward()
            torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
            optimizer.step()
        with torch.no_grad():
            error = float((network(*held_inputs) - held_truth).abs().nanmean())
        best, best_error, waited = (
            (copy.deepcopy(network), error, 0) if error < best_error else (best, best_error, waited + 1)
        )
        task.advance((checks - check if waited == PATIENCE else 1) / checks)
        if waited == PATIENCE:
            break
    return best.eval()
