"""Opening XGBoost's files. XGBoost 3.1 dropped its old binary format, which is restated here as its JSON."""

import json
import math
import re
import struct
from typing import Any

import numpy as np

from ttp_edge.errors import InputError

FROM_FILE = "ttp_edge_from_file"
"""An attribute that tells a file's booster from a live one, whose own `predict` is known."""
UNCOUNTED = "before 1.6"
"""Its value for a file too old to say how many trees make a round."""
MAGIC = b"binf"
NODE = np.dtype([("parent", "<i4"), ("left", "<i4"), ("right", "<i4"), ("split", "<u4"), ("value", "<f4")])
LOG_LINK = ("reg:gamma", "reg:tweedie", "count:poisson")
RESAVE = (
    "with the XGBoost that wrote it, or any up to 3.0, "
    "run xgboost.Booster(model_file=FILE).save_model('model.json') and export that"
)


def is_old_binary(content: bytes) -> bool:
    """Not every release wrote a mark, but all put the objective's and the booster's names after 136 bytes."""
    names = content.removeprefix(MAGIC)[136:256]
    return content.startswith(MAGIC) or bool(re.match(rb"(?s).\0{7}\w+:[\w-]+.\0{7}(gbtree|gblinear|dart)", names))


def load(content: bytes) -> Any:
    import xgboost

    if is_old_binary(content):
        try:
            content = json.dumps(_restated(_Cursor(content.removeprefix(MAGIC)))).encode()
        except (ValueError, IndexError, OverflowError) as error:
            raise InputError(
                f"it is in XGBoost's old binary format, and cannot be read ({error}); copy it again or, {RESAVE}"
            ) from None
    content = content.removeprefix(b"\xef\xbb\xbf").lstrip()
    version = [1, 6]
    # Its own parser can crash the process on a file that is cut short.
    if content[1:2] not in b"LiUIl":
        version = json.loads(content).get("version", version)
    elif not re.search(rb"version\[.{3,40}\}\Z", content[-80:], re.DOTALL):
        raise ValueError("its end is missing")
    with xgboost.config_context(verbosity=0):
        booster = xgboost.Booster(model_file=bytearray(content))
    booster.set_attr(**{FROM_FILE: UNCOUNTED if version < [1, 6] else "1"})
    return booster


class _Cursor:
    def __init__(self, content: bytes) -> None:
        self.content, self.place = content, 0

    def take(self, size: int) -> bytes:
        if not 0 <= size <= len(self.content) - self.place:
            raise ValueError("its end is missing")
        self.place += size
        return self.content[self.place - size : self.place]

    def fields(self, layout: str, size: int) -> tuple[Any, ...]:
        """The leading fields of a record of `size` bytes. The rest of it is spare."""
        return struct.unpack_from(f"<{layout}", self.take(size))

    def run(self, item_size: int) -> bytes:
        return self.take(self.fields("Q", 8)[0] * item_size)

    def text(self) -> str:
        return self.run(1).decode()

    def floats(self) -> list[float]:
        return [float(value) for value in np.frombuffer(self.run(4), "<f4")]


def _restated(file: _Cursor) -> dict[str, Any]:
    base, width, classes, has_attributes, _, major, minor, targets = file.fields("fIiiiIII", 136)
    objective, kind, outputs = file.text(), file.text(), max(classes, targets, 1)
    if kind == "gblinear":
        file.take(136)
        booster: dict[str, Any] = {"name": kind, "model": {"weights": file.floats(), "boosted_rounds": 1}}
        if len(booster["model"]["weights"]) != (width + 1) * outputs:
            raise ValueError("its weights do not fit its columns")
    else:
        booster = _trees(file, width, outputs)
        if kind == "dart":
            booster = {"name": kind, "gbtree": booster, "weight_drop": file.floats()}
            if len(booster["weight_drop"]) != len(booster["gbtree"]["model"]["trees"]):
                raise ValueError("its weights do not fit its trees")
    attributes = {file.text(): file.text() for _ in range(file.fields("Q", 8)[0] if has_attributes else 0)}
    if major < 1:  # These releases stored the starting score after the link function.
        if objective in LOG_LINK or objective == "survival:cox":
            base = math.exp(base)
        elif "logi" in objective:
            base = 1 / (1 + math.exp(-base))
    settings = json.loads(attributes.pop("objective", "null")) or {
        "name": "reg:squarederror" if objective == "reg:linear" else objective,
        "reg_loss_param": {},
        "poisson_regression_param": {},
        "tweedie_regression_param": {},
        "softmax_multiclass_param": {"num_class": str(classes)},
    }
    sizes = {"base_score": base, "num_feature": width, "num_class": classes, "num_target": max(targets, 1)}
    learner = {
        "attributes": attributes,
        "gradient_booster": booster,
        "learner_model_param": {name: str(value) for name, value in sizes.items()},
        "objective": settings,
    }
    return {"learner": learner, "version": list(min(max((major, minor, 0), (1, 0, 0)), (1, 7, 0)))}


def _trees(file: _Cursor, width: int, outputs: int) -> dict[str, Any]:
    count, parallel = file.fields("ii", 160)
    trees = [_tree(file, width) | {"id": number} for number in range(count)]
    targets = np.frombuffer(file.take(4 * count), "<i4").tolist()
    if not trees or not all(0 <= target < outputs for target in targets):
        raise ValueError("its list of trees is damaged")
    sizes = {"num_trees": str(count), "num_parallel_tree": str(max(parallel, 1))}
    return {"name": "gbtree", "model": {"gbtree_model_param": sizes, "trees": trees, "tree_info": targets}}


def _tree(file: _Cursor, width: int) -> dict[str, Any]:
    _, count = file.fields("ii", 148)
    stored = np.frombuffer(file.take(count * NODE.itemsize), NODE)
    file.take(count * 16)  # Each node's training statistics.
    order, parents = [0], [2**31 - 1]  # Walking from the root leaves out the nodes that were pruned.
    left: list[int] = []
    children = stored[["left", "right"]].tolist()
    for place, node in enumerate(order):
        left.append(-1 if children[node][0] == -1 else len(order))
        if left[-1] > 0:
            order += children[node]
            parents += [place, place]
        if len(order) > count or node < 0:
            raise ValueError("a tree is damaged")
    nodes = stored[order]
    columns = np.where(np.array(left) < 0, 0, nodes["split"] & 0x7FFFFFFF)
    if columns.max() >= width:
        raise ValueError("a tree is damaged")
    return {
        "tree_param": {"num_nodes": str(len(order)), "num_feature": str(width), "size_leaf_vector": "1"},
        "parents": parents,
        "left_children": left,
        "right_children": [child + (child > 0) for child in left],
        "split_indices": columns.tolist(),
        "split_conditions": nodes["value"].tolist(),
        "default_left": (nodes["split"] >> 31).tolist(),
        **dict.fromkeys(["base_weights", "loss_changes", "sum_hessian"], [0.0] * len(order)),
    }
