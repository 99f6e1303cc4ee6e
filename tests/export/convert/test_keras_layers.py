import json

import h5py
import keras
import numpy as np
import pytest
from keras import layers

from tests.export.convert.tables import assert_same
from tests.roads import ROOT
from ttp_edge.errors import InputError
from ttp_export.convert.model_files import load_model

pytestmark = pytest.mark.filterwarnings("ignore")
ROWS = np.random.default_rng(0).normal(size=(6, 7, 2)).astype(np.float32)
ROWS[1, [0, 3]] = ROWS[2, 4:] = ROWS[3] = -9


def stacked(rows, *stack):
    for layer in stack:
        rows = layer(rows)
    return rows


def pooled(rows):
    return stacked(
        rows,
        layers.ZeroPadding1D((2, 1)),
        layers.Conv1D(3, 3, strides=2, padding="same", activation=layers.LeakyReLU(0.1)),
        layers.AveragePooling1D(2, padding="same"),
        layers.Permute((2, 1)),
        layers.MaxPooling1D(2, 1, padding="same"),
        layers.Cropping1D((1, 0)),
        layers.PReLU(),
    )


def over_subsequences(rows):
    return stacked(
        rows[:, 1:],
        layers.Reshape((2, 3, 2)),
        *map(layers.TimeDistributed, [layers.Conv1D(2, 1), layers.MaxPooling1D(2), layers.Flatten()]),
        layers.SimpleRNN(3, activation="relu", go_backwards=True),
    )


def masked(rows):
    states = stacked(
        rows,
        layers.Masking(-9.0),
        layers.Bidirectional(layers.SimpleRNN(2, return_sequences=True)),
        layers.GRU(2, return_sequences=True),
    )
    return [states, layers.LSTM(2, go_backwards=True)(states), layers.Attention()([states, states])]


def encoder_and_decoder(rows):
    states, *last = layers.LSTM(3, return_sequences=True, return_state=True)(rows)
    decoded = layers.LSTM(3, return_sequences=True)(layers.RepeatVector(2)(last[0]), initial_state=last)
    shares = layers.Activation("softmax")(layers.Dot(axes=(2, 2))([decoded, states]))
    return {
        "time": layers.Dot(axes=(2, 1))([shares, states]),
        "additive": layers.AdditiveAttention()([decoded, states]),
        "scaled": layers.Attention(use_scale=True, score_mode="concat")([decoded, states]),
    }


def transformer(rows):
    attended = layers.MultiHeadAttention(2, 3)(rows, rows, use_causal_mask=True)
    return keras.ops.mean(layers.Multiply()([attended + rows / 2, rows]), axis=1)


@pytest.mark.parametrize(
    ("make", "suffix"),
    [
        (pooled, "keras"),
        (over_subsequences, "keras"),
        (masked, "keras"),
        (masked, "h5"),
        (encoder_and_decoder, None),
        (transformer, "keras"),
    ],
)
def test_layers_give_kerass_numbers(exported, tmp_path, make, suffix):
    keras.utils.set_random_seed(0)
    model = keras.Model(rows := layers.Input(ROWS.shape[1:]), make(rows))
    model.set_weights(
        [weights + np.random.default_rng(0).uniform(0, 0.3, weights.shape) for weights in model.get_weights()]
    )
    result = model.predict(ROWS, verbose=0)
    parts = (
        [result[name] for name in ("time", "additive", "scaled")]
        if isinstance(result, dict)
        else result
        if isinstance(result, list)
        else [result]
    )
    if suffix:
        model.save(tmp_path / f"m.{suffix}")
    run = exported(load_model(tmp_path / f"m.{suffix}") if suffix else model)
    assert_same(run(ROWS), np.hstack([part.reshape(len(ROWS), -1) for part in parts]))


def test_a_keras_2_1_gru_has_that_releases_gates(exported, tmp_path):
    """Its config is a list, its sigmoid's slope is 0.2, and it resets before multiplying without saying so."""
    rng = np.random.default_rng(0)
    weights = {
        name: rng.normal(0, 0.4, size) for name, size in [("kernel", (2, 9)), ("recurrent", (3, 9)), ("bias", 9)]
    }
    config = {"name": "gru_1", "batch_input_shape": [None, 7, 2], "units": 3, "recurrent_activation": "hard_sigmoid"}
    config |= {"implementation": 1, "kernel_initializer": {"class_name": "SinceRenamed", "config": {}}}
    with h5py.File(tmp_path / "old.h5", "w") as file:
        file.attrs["keras_version"] = "2.1.4"
        file.attrs["model_config"] = json.dumps(
            {"class_name": "Sequential", "config": [{"class_name": "GRU", "config": config}]}
        )
        group = file.create_group("model_weights/gru_1")
        group.parent.attrs["layer_names"], group.attrs["weight_names"] = ["gru_1"], list(weights)
        group.update(weights)
    state = np.zeros((len(ROWS), 3))
    for step in ROWS.transpose(1, 0, 2):
        fed = step @ weights["kernel"] + weights["bias"]
        update, reset = np.hsplit(np.clip(0.2 * (fed[:, :6] + state @ weights["recurrent"][:, :6]) + 0.5, 0, 1), 2)
        state = update * state + (1 - update) * np.tanh(fed[:, 6:] + (reset * state) @ weights["recurrent"][:, 6:])
    assert_same(exported(load_model(tmp_path / "old.h5"))(ROWS), state)


@pytest.mark.parametrize("name", ["adapted.h5", "adapted.keras", "masked.h5", "attention.keras"])
def test_keras_2_15_layers_give_what_that_release_gave(exported, name):
    saved = json.loads((ROOT / "tests/fixtures/keras2_layers.json").read_text())[name.partition(".")[0]]
    assert_same(exported(load_model(ROOT / f"tests/fixtures/keras2_{name}"))(saved["inputs"]), saved["outputs"])


class Subclassed(keras.Model):
    def call(self, rows):
        return rows


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (Subclassed, "functional API"),
        (lambda: keras.Sequential([layers.Input((2,)), layers.Dense(3, "softmax")]), "classifier"),
        (lambda: keras.Sequential([layers.Input((7, 2), 1), layers.GRU(2, stateful=True)]), "stateful=False"),
    ],
)
def test_what_cannot_be_exported_is_named(exported, make, said):
    with pytest.raises(InputError, match=said):
        exported(make())
