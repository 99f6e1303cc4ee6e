import numpy as np
import onnx
import onnxruntime
import pytest

from ttp_export import export


@pytest.fixture
def exported(tmp_path):
    """Export a model, and get back a function that runs the file as a user would."""

    def run_export(model, **options):
        path = tmp_path / "model.onnx"
        verdict = export(model, path, **options)
        graph = onnx.load(path)
        onnx.checker.check_model(graph)
        assert (graph.ir_version, len(graph.graph.input), len(graph.graph.output)) == (8, 1, 1)
        session = onnxruntime.InferenceSession(path)

        def run(rows):
            return session.run(None, {"input": np.asarray(rows, verdict.dtype)})[0]

        run.verdict, run.operators = verdict, [node.op_type for node in graph.graph.node]
        return run

    return run_export
