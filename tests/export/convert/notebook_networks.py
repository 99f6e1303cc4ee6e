"""The ways in which notebooks write `forward`. Each `expected` is the notebook's own way of calling it."""

import torch
from torch import nn


class Base(nn.Module):
    def __init__(self, kind=nn.LSTM, batch_first=True):
        super().__init__()
        self.recurrent, self.head, self.other = kind(3, 6, batch_first=batch_first), nn.Linear(6, 1), nn.Linear(6, 2)

    def last(self, rows, state=None):
        return self.recurrent(rows, state)[0][:, -1]

    def expected(self, rows):
        return self(rows)


class Squeezed(Base):
    def forward(self, rows):
        return self.head(self.recurrent(rows)[1][0].squeeze()).squeeze()


class StateFromLen(Base):
    def forward(self, rows):
        assert not torch.isnan(rows).any()
        return self.head(self.last(rows, (torch.zeros(1, len(rows), 6), torch.zeros(1, len(rows), 6))))


class TakesState(Base):
    def forward(self, rows, state):
        states, state = self.recurrent(rows, state)
        return self.head(states[:, -1]), state

    def expected(self, rows):
        return self(rows, None)[0]


class MakesItsState(TakesState):
    def __init__(self):
        super().__init__(nn.GRU)

    def init_hidden(self, batch_size):
        return torch.ones(1, batch_size, 6) * 3

    def expected(self, rows):
        return self(rows, self.init_hidden(len(rows)))[0]


class OneSequence(Base):
    def __init__(self):
        super().__init__(batch_first=False)
        self.hidden = None
        self(torch.ones(4, 3))  # As training leaves it.

    def forward(self, sequence):
        states, self.hidden = self.recurrent(sequence.view(len(sequence), 1, -1), self.hidden)
        return self.head(states.view(len(sequence), -1))[-1]

    def expected(self, rows):
        results = []
        for row in rows:
            self.hidden = (torch.zeros(1, 1, 6), torch.zeros(1, 1, 6))
            results.append(self(row))
        return torch.stack(results)


class Unbatched(Base):
    def forward(self, sequence):
        return self.other(self.recurrent(sequence)[0][-1])

    def expected(self, rows):
        return torch.stack([self(row) for row in rows])


class TwoHeads(Base):
    def forward(self, rows):
        return self.other(self.last(rows)), self.head(self.last(rows)).squeeze(-1)

    def expected(self, rows):
        return torch.column_stack(self(rows))


class Named(Base):
    def forward(self, rows):
        return {"time": self.head(self.last(rows)), "range": self.other(self.last(rows))}

    def expected(self, rows):
        return torch.column_stack([self(rows)["time"], self(rows)["range"]])


class Attends(Base):
    def __init__(self):
        super().__init__()
        self.attention = nn.MultiheadAttention(6, 2, batch_first=True)

    def forward(self, rows):
        states = self.recurrent(rows)[0]
        return self.head(self.attention(states, states, states)[0].mean(1))


class Transformer(nn.Module):
    expected = Base.expected

    def __init__(self):
        super().__init__()
        self.places = nn.Parameter(torch.randn(1, 50, 4))
        self.embed, self.head = nn.Linear(3, 4), nn.Linear(4, 1)
        self.encoder = nn.TransformerEncoder(nn.TransformerEncoderLayer(4, 2, 8, batch_first=True), 1)

    def forward(self, rows):
        return self.head(self.encoder(self.embed(rows) + self.places[:, : rows.size(1)])[:, -1]) + 3


class ChannelsFirst(nn.Sequential):
    def __init__(self):
        super().__init__(nn.Conv1d(3, 4, 3), nn.ReLU(), nn.Flatten(), nn.Linear(40, 1))

    def expected(self, rows):
        return self(rows.transpose(1, 2))


class OneChannel(nn.Module):
    def __init__(self):
        super().__init__()
        self.recurrent = nn.GRU(1, 2, batch_first=True)

    def forward(self, series):
        return self.recurrent(series.unsqueeze(-1))[0][:, -1]


class StepByStep(Base):
    def forward(self, rows):
        state = None
        for step in range(rows.size(1)):
            states, state = self.recurrent(rows[:, step : step + 1], state)
        return self.head(states[:, 0])


class Branches(Base):
    def forward(self, rows):
        if rows.max() > 50:
            rows = rows / 100
        return self.head(self.last(rows))


class ScalesByItem(Base):
    def forward(self, rows):
        return self.head(self.last(rows / max(50.0, rows.max().item())))


class ForgotBatchFirst(Base):
    def __init__(self):
        super().__init__(batch_first=False)

    def forward(self, rows):
        return self.head(self.last(rows))


class SecondInput(Base):
    def forward(self, rows, weather):
        return self.head(self.last(rows)) + weather
