import json

import keras
import numpy as np
import onnx
import pytest
import torch
from keras import layers
from skl2onnx import to_onnx
from sklearn.ensemble import RandomForestRegressor

from tests.export.convert import networks
from tests.export.convert.networks import Net, WithStartingState
from tests.export.convert.tables import NEW, X, Y, assert_same
from tests.roads import ROOT
from ttp_edge.errors import InputError
from ttp_export.convert.model_files import load_model

pytestmark = pytest.mark.filterwarnings("ignore")
ROWS = np.random.default_rng(0).normal(size=(9, 12, 3)).astype(np.float32)
SHORT = ROWS[:, :4]  # torch.export takes its time over each step.


@pytest.fixture(autouse=True)
def seeded():
    keras.utils.set_random_seed(0)


def own(network, rows=ROWS):
    with torch.no_grad():
        return network.eval()(torch.tensor(rows)).numpy()


def save_pt2(network, path, dynamic):
    shapes = ({0: torch.export.Dim.AUTO},) if dynamic else None
    torch.export.save(torch.export.export(network, (torch.tensor(SHORT[: 1 + dynamic]),), dynamic_shapes=shapes), path)


SAVERS = {
    "pt2": lambda network, path: save_pt2(network, path, dynamic=False),
    "pt2-free-batch": lambda network, path: save_pt2(network, path, dynamic=True),
    "traced": lambda network, path: torch.jit.trace(network, torch.tensor(SHORT)).save(path),
    "scripted": lambda network, path: torch.jit.script(network).save(path),
    "pickled": torch.save,
}


@pytest.mark.parametrize("form", SAVERS)
@pytest.mark.parametrize(
    ("make", "operators"),
    [
        (Net, ["LSTM"]),
        (lambda: Net(torch.nn.GRU, num_layers=2, bidirectional=True), ["GRU", "GRU"]),
        (WithStartingState, ["LSTM", "LSTM"]),
    ],
    ids=["lstm", "stacked-bidirectional-gru", "starting-state"],
)
def test_torch_files(exported, tmp_path, form, make, operators):
    network, path = make().eval(), tmp_path / "network.pt2"
    SAVERS[form](network, path)
    with pytest.raises(InputError, match="add --trust"):
        load_model(path)
    run = exported(load_model(path, trust=True))
    assert_same(run(SHORT), own(network, SHORT))
    assert [name for name in run.operators if name in ("LSTM", "GRU")] == operators


def test_a_state_dict_needs_its_class_and_no_trust(exported, tmp_path):
    torch.save({"epoch": 3, "state_dict": (network := Net()).state_dict()}, path := tmp_path / "weights")
    with pytest.raises(InputError, match="--module"):
        load_model(path)
    with pytest.raises(InputError, match="do not go into the class"):
        load_model(path, module=f"{networks.__file__}:WithStartingState")
    assert_same(exported(load_model(path, module=f"{networks.__file__}:Net"))(ROWS), own(network))


def test_the_time_axis_is_free_and_the_users_module_is_left_in_training_mode(exported):
    network = WithStartingState().train()
    run = exported(network)
    assert network.training
    assert_same(run(ROWS[:, :5]), own(network, ROWS[:, :5]))


def test_a_network_that_takes_steps_first_gets_rows_first(exported):
    network = Net(batch_first=False)
    assert_same(exported(network)(ROWS), own(network, ROWS.transpose(1, 0, 2)))


def test_one_nan_in_the_window_gives_nan_and_not_a_plausible_number(exported):
    rows = ROWS.copy()
    rows[4, 2, 1] = np.nan
    assert np.isnan(exported(Net())(rows)).all(axis=1).tolist() == [row == 4 for row in range(9)]


def test_a_projection_is_refused_by_name(exported):
    with pytest.raises(InputError, match="proj_size"):
        exported(Net(proj_size=2))


def functional():
    rows = layers.Input((12, 3))
    states = layers.Conv1D(4, 3, padding="causal", activation="relu")(
        layers.Normalization(mean=[1, 2, 3], variance=[1, 4, 9])(rows)
    )
    states = layers.LayerNormalization()(layers.LSTM(4, return_sequences=True)(states))
    both = layers.Concatenate()([layers.GlobalAveragePooling1D()(states), layers.GRU(3)(states)])
    return keras.Model(rows, layers.Dense(2)(layers.BatchNormalization()(layers.Dropout(0.3)(both))))


def sequential(*stack, steps=12):
    return lambda: keras.Sequential([layers.Input((steps, 3)), *(layer() for layer in stack), layers.Dense(2)])


@pytest.mark.parametrize("suffix", ["keras", "h5"])
@pytest.mark.parametrize(
    "make",
    [
        sequential(lambda: layers.LSTM(5, return_sequences=True), lambda: layers.LSTM(4, use_bias=False)),
        sequential(lambda: layers.GRU(5), steps=None),
        sequential(lambda: layers.GRU(5, reset_after=False)),
        sequential(lambda: layers.LSTM(5, recurrent_activation="hard_sigmoid")),
        sequential(
            lambda: layers.Bidirectional(layers.GRU(4, return_sequences=True), merge_mode="sum"),
            lambda: layers.Bidirectional(layers.LSTM(3)),
        ),
        functional,
    ],
    ids=["stacked", "free-steps", "reset-before", "hard-sigmoid", "bidirectional", "functional"],
)
def test_keras_files(exported, tmp_path, suffix, make):
    model, rng = make(), np.random.default_rng(0)
    model.set_weights([weights + rng.uniform(0, 0.3, weights.shape) for weights in model.get_weights()])
    model.save(tmp_path / f"m.{suffix}")
    run = exported(load_model((tmp_path / f"m.{suffix}").rename(tmp_path / "no-suffix")))
    assert_same(run(ROWS), model.predict(ROWS, verbose=0))
    assert 0 < run.operators.count("LSTM") + run.operators.count("GRU") <= 2


@pytest.mark.parametrize("name", ["keras2.h5", "keras2.keras", "keras2_nested.h5"])
def test_keras_2_files_give_what_keras_2_gave(exported, name):
    saved = json.loads((ROOT / "tests/fixtures/keras2.json").read_text())
    assert_same(exported(load_model(ROOT / "tests/fixtures" / name))(saved["inputs"]), saved["outputs"])


def test_a_keras_layer_that_holds_code_is_refused_before_loading(tmp_path):
    sequential(lambda: layers.Lambda(lambda x: x * 2), lambda: layers.GRU(2))().save(tmp_path / "m.h5")
    with pytest.raises(InputError, match="the Keras layer Lambda"):
        load_model(tmp_path / "m.h5", trust=True)


def test_an_onnx_file_of_newer_versions_with_a_fixed_batch_and_outside_data(exported, tmp_path):
    network, path = Net().eval(), tmp_path / "theirs.onnx"
    torch.onnx.export(network, (torch.tensor(ROWS[:1]),), path, dynamo=False, opset_version=20)
    onnx.save(onnx.load(path), path, save_as_external_data=True, size_threshold=100, location="theirs.data")
    run = exported(load_model(path))
    (tmp_path / "theirs.data").unlink()
    assert_same(run(ROWS), own(network))


def test_an_onnx_file_of_trees(exported):
    model = RandomForestRegressor(3, random_state=0).fit(X, Y)
    assert_same(exported(to_onnx(model, X[:1].astype(np.float32)))(NEW), model.predict(NEW))
