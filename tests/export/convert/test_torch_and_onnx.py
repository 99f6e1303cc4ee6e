import numpy as np
import onnx
import onnx.parser
import pytest
import safetensors.torch
import torch

from tests.export.convert import networks
from tests.export.convert import notebook_networks as notebook
from tests.export.convert.tables import assert_same
from ttp_edge.errors import InputError
from ttp_export.convert.model_files import load_model

pytestmark = pytest.mark.filterwarnings("ignore")
ROWS = np.random.default_rng(0).normal(size=(9, 12, 3)).astype(np.float32)


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def assert_equals(run, network):
    with torch.no_grad():
        expected = network.eval().expected(torch.tensor(ROWS)).numpy()
    assert_same(run(ROWS), expected)
    assert_same(run(ROWS[:1]), expected[:1])


@pytest.mark.parametrize(
    "name",
    [
        "Squeezed",
        "StateFromLen",
        "TakesState",
        "MakesItsState",
        "OneSequence",
        "Unbatched",
        "TwoHeads",
        "Named",
        "Attends",
        "Transformer",
        "ChannelsFirst",
    ],
)
def test_a_notebooks_network_needs_no_options(exported, name):
    network = getattr(notebook, name)()
    assert_equals(exported(network), network)


def test_a_trace_with_one_row_written_into_it(exported):
    network = notebook.StateFromLen().eval()
    assert_equals(exported(torch.jit.trace(network, torch.tensor(ROWS[:1]))), network)


def test_a_network_of_one_channel_may_take_no_axis_for_it(exported):
    network = notebook.OneChannel()
    assert_same(exported(network)(ROWS[..., :1]), network(torch.tensor(ROWS[..., 0])).detach())


def test_what_was_joined_and_left_out_is_said(exported):
    assert "in order: result['time'], result['range']" in str(exported(notebook.Named()).verdict)
    assert "recurrent state: result[1][0], result[1][1]" in str(exported(notebook.TakesState()).verdict)


def test_a_loop_over_the_steps_asks_for_their_number(exported):
    network = notebook.StepByStep()
    with pytest.raises(InputError, match="--shape STEPS,3"):
        exported(network)
    assert_equals(exported(torch.nn.DataParallel(network), shape=(12, 3)), network)


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("Branches", r"branches on its input's values.*notebook_networks.py, line \d+.*torch.where"),
        ("ScalesByItem", "takes them out of PyTorch"),
        ("ForgotBatchFirst", "check batch_first"),
        ("SecondInput", "also takes weather"),
    ],
)
def test_a_network_that_a_trace_would_get_wrong_is_refused(exported, name, said):
    with pytest.raises(InputError, match=said):
        exported(getattr(notebook, name)())


def prefixed(weights, prefix):
    return {prefix + name: value for name, value in weights.items()}


@pytest.mark.parametrize(
    "save",
    [
        lambda weights, path: torch.save(prefixed(weights, "module."), path),
        lambda weights, path: torch.save(
            {"loss": torch.ones(1), "run": {"net": prefixed(weights, "_orig_mod.")}}, path
        ),
        lambda weights, path: torch.save(
            {"ema": networks.Net().state_dict(), "state_dict": prefixed(weights, "model.")}, path
        ),
        safetensors.torch.save_file,
    ],
    ids=["parallel", "nested", "lightning", "safetensors"],
)
def test_weights_are_found_in_a_checkpoint(tmp_path, save):
    save(weights := networks.Net().state_dict(), tmp_path / "saved")
    loaded = load_model(tmp_path / "saved", module=f"{networks.__file__}:Net")
    torch.testing.assert_close(loaded.state_dict(), weights, rtol=0, atol=0)


def test_a_checkpoint_with_two_sets_of_weights_is_not_guessed_at(tmp_path):
    torch.save({"best": networks.Net().state_dict(), "last": networks.Net().state_dict()}, tmp_path / "saved")
    with pytest.raises(InputError, match=r"several sets of weights \(best, last\)"):
        load_model(tmp_path / "saved", module=f"{networks.__file__}:Net")


class ReturnsState(notebook.TakesState):
    def forward(self, rows, state=None):
        return super().forward(rows, state)


@pytest.mark.parametrize(
    ("make", "batch"), [(notebook.TwoHeads, 1), (notebook.StateFromLen, 4), (notebook.Squeezed, 1), (ReturnsState, 1)]
)
def test_onnx_files_with_several_outputs_or_their_batch_written_in(exported, tmp_path, make, batch):
    network = make().eval()
    torch.onnx.export(network, (torch.tensor(ROWS[:batch]),), tmp_path / "theirs.onnx", dynamo=False)
    assert_equals(exported(load_model(tmp_path / "theirs.onnx")), network)


@pytest.mark.parametrize(
    ("body", "said"),
    [
        ("s = Constant<value=int64[1]{7}>() y = Reshape(x, s)", "its Reshape step does not fit"),
        ("y = Nothing(x)", "lacks the operator Nothing"),
    ],
)
def test_onnxruntimes_complaints_are_put_plainly(exported, body, said):
    model = onnx.parser.parse_model(
        f'<ir_version: 8, opset_import: ["": 17]> g (float[N,3] x) => (float[M] y) {{{body}}}'
    )
    with pytest.raises(InputError, match=said) as refusal:
        exported(model)
    assert "ONNXRuntimeError" not in str(refusal.value)
