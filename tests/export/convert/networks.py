"""Networks as users write them."""

import torch
from torch import nn


class Net(nn.Module):
    def __init__(self, kind=nn.LSTM, batch_first=True, **options):
        super().__init__()
        self.recurrent = kind(3, 6, batch_first=batch_first, **options)
        self.head = nn.Linear(options.get("proj_size", 6) * (1 + self.recurrent.bidirectional), 2)

    def forward(self, rows):
        states, _ = self.recurrent(rows)
        return self.head(states[:, -1] if self.recurrent.batch_first else states[-1])


class WithStartingState(nn.Module):
    def __init__(self):
        super().__init__()
        self.recurrent, self.drop, self.head = nn.LSTM(3, 6, 2, batch_first=True), nn.Dropout(0.5), nn.Linear(6, 1)

    def forward(self, rows):
        start = torch.zeros(2, rows.size(0), 6)
        _, (hidden, _) = self.recurrent(rows, (start, start))
        return self.head(self.drop(hidden[-1])).view(rows.size(0))
