"""Every library's trees in one form, and the one way from that form to ONNX.

Stock converters go wrong where a library's rule differs from ONNX's. Here each split is restated as
"left if value <= threshold", in the precision that the library compares in. A rule that cannot be
restated (a set of categories, zero as missing) becomes an extra column computed before the trees.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from onnx import numpy_helper

from ttp_export.convert.conversion import Labels, Probe, fed_values
from ttp_export.graph import Array, Tensor, concat, constant, ints, op, where

ZERO = float(np.float32(1e-35))
"""LightGBM takes anything this small for zero."""
MOST_PROBES = 3000
WIDE_LEAF = 3
"""From so many outputs on, leaves take less room in a table of their own."""


@dataclass(frozen=True)
class Linear:
    """A leaf's own model. If any of its columns is missing, the leaf's plain value stands instead."""

    intercept: float
    columns: Sequence[int]
    weights: Sequence[float]


@dataclass
class Tree:
    """Arrays by node, the root first. A leaf has `left` below 0, and adds `values` to outputs from `target` on."""

    column: Array
    threshold: Array
    left: Array
    right: Array
    missing_left: Array
    values: Array
    target: int = 0
    members: dict[int, frozenset[int]] = field(default_factory=dict)
    """For a categorical split, the codes that go left."""
    zero_missing: set[int] = field(default_factory=set)
    linear: dict[int, Linear] = field(default_factory=dict)
    visits: Array | None = None
    """How much of the training data reached each node. It orders the nodes in memory, and changes no result."""

    def reachable(self) -> Array:
        """Pruning leaves dead nodes behind."""
        levels = [np.array([0])]
        while len(splits := levels[-1][self.left[levels[-1]] >= 0]):
            levels.append(np.concatenate([self.left[splits], self.right[splits]]))
        return np.concatenate(levels)


@dataclass(frozen=True)
class Forest:
    trees: Sequence[Tree]
    width: int
    base: Array
    dtype: type
    negative_is_invalid: bool = True
    """False where a category's code is cut toward zero first, so that -0.5 is code 0."""
    adds_in: type | None = None
    """Set where later trees split on the result: the leaves are then added in order and in the library's precision,
    because the tree operator's own sum can differ in the last bit, and so fall on the other side of a split."""

    def tensor(self, rows: Tensor) -> Tensor:
        rows = rows.cast(self.dtype)
        extended, plain = self._with_rule_columns(rows)
        if any(tree.linear for tree in self.trees):
            return self._with_linear_leaves(rows, plain._leaves(extended))
        if self.adds_in:
            return self._added_in_order(plain._leaves(extended), self.adds_in)
        if all(tree.values.shape[1] == len(self.base) >= WIDE_LEAF for tree in self.trees):
            return plain._with_wide_leaves(extended)
        return plain._ensemble(extended, [(tree.values, tree.target) for tree in self.trees], self.base)

    def probes(self, labels: Labels) -> list[Probe]:
        leaves = [(tree, leaf) for tree in self.trees for leaf in tree.reachable() if tree.left[leaf] < 0]
        rng = np.random.default_rng(0)
        parents: dict[int, dict[int, int]] = {}
        probes = []
        for index in np.sort(rng.permutation(len(leaves))[:MOST_PROBES]):
            tree, node = leaves[index]
            if id(tree) not in parents:
                splits = [split for split in tree.reachable().tolist() if tree.left[split] >= 0]
                parents = {id(tree): {int(side[split]): split for split in splits for side in (tree.left, tree.right)}}
            probe: Probe = {}
            # From the leaf up, because a column's last split is its tightest.
            while node:
                child, node = node, parents[id(tree)][node]
                probe.setdefault(int(tree.column[node]), self._edge(tree, node, tree.left[node] == child, rng))
            probes.append(probe)
        return _as_fed(probes, labels)

    def _edge(self, tree: Tree, node: int, left: bool, rng: np.random.Generator) -> float:
        if (members := tree.members.get(node)) is not None:
            codes = members if left else set(range(max(members, default=0) + 2)) - members
            return float(rng.choice(sorted(codes))) if codes else np.nan
        threshold = self._rounded_down(tree.threshold[node : node + 1])[0]
        if not abs(threshold) < 1e37:  # Such a split only parts the missing from the rest.
            return np.nan if left == tree.missing_left[node] else 0.0
        return float(threshold if left else np.nextafter(threshold, self.dtype(np.inf)))

    def _rounded_down(self, thresholds: Array) -> Array:
        with np.errstate(over="ignore"):
            rounded: Array = thresholds.astype(self.dtype)
            return np.where(rounded > thresholds, np.nextafter(rounded, self.dtype(-np.inf)), rounded)

    def _with_rule_columns(self, rows: Tensor) -> tuple[Tensor, "Forest"]:
        """Wider rows, and the forest that reads them with thresholds alone."""
        columns = [tree.column.copy() for tree in self.trees]
        thresholds = [tree.threshold.astype(np.float64) for tree in self.trees]
        parts, width = [rows], self.width
        if any(tree.zero_missing for tree in self.trees):
            parts.append(where(op("Abs", rows).compare("LessOrEqual", ZERO), np.nan, rows))
            for tree, column in zip(self.trees, columns, strict=True):
                column[list(tree.zero_missing)] += width
            width += self.width
        rules: dict[int, dict[tuple[frozenset[int], bool], list[tuple[int, int]]]] = {}
        for number, tree in enumerate(self.trees):
            for node, members in tree.members.items():
                rule = members, bool(tree.missing_left[node])
                rules.setdefault(int(tree.column[node]), {}).setdefault(rule, []).append((number, node))
        for source, users in rules.items():
            parts.append(self._goes_right(rows.take(source), list(users)))
            for nodes in users.values():
                for number, node in nodes:
                    columns[number][node], thresholds[number][node] = width, 0.5
                width += 1
        trees = [
            replace(tree, column=column, threshold=self._rounded_down(threshold), members={}, zero_missing=set())
            for tree, column, threshold in zip(self.trees, columns, thresholds, strict=True)
        ]
        return concat(parts), replace(self, trees=trees, width=width)

    def _goes_right(self, code: Tensor, rules: Sequence[tuple[frozenset[int], bool]]) -> Tensor:
        unseen = max(max(members, default=0) for members, _ in rules) + 1
        table = np.ones((unseen + 2, len(rules)))
        for index, (members, missing_left) in enumerate(rules):
            table[list(members), index] = 0
            table[-1, index] = not missing_left
        above = code.compare("GreaterOrEqual", 0) if self.negative_is_invalid else code.compare("Greater", -1)
        row = where(code.is_nan(), unseen + 1, where(op("And", above, code.compare("Less", unseen)), code, unseen))
        return constant(table, self.dtype).take(row.cast(np.int64), axis=0)

    def _leaves(self, rows: Tensor) -> Tensor:
        """[rows, trees]: the leaf reached, numbered through the whole forest."""
        sizes = [len(tree.left) for tree in self.trees]
        numbers = [(np.arange(size, dtype=np.float64)[:, None], number) for number, size in enumerate(sizes)]
        found = self._ensemble(rows, numbers, np.zeros(len(sizes)))
        return found.cast(np.int64) + np.cumsum([0, *sizes[:-1]])

    def _with_wide_leaves(self, rows: Tensor) -> Tensor:
        """The tree operator finds each leaf's row in a table, where a value takes 4 bytes and not the operator's 16."""
        numbers, table, count = [], [], 0
        for place, tree in enumerate(self.trees):
            is_leaf = tree.left < 0
            numbers.append(((count + np.cumsum(is_leaf) - 1)[:, None], place))
            table.append(tree.values[is_leaf] + (0 if place else self.base))
            count += is_leaf.sum()
        found = self._ensemble(rows, numbers, np.zeros(len(numbers))).cast(np.int32)
        return constant(np.concatenate(table), self.dtype).take(found, axis=0).reduce("Sum", 1).cast(np.float32)

    def _added_in_order(self, leaves: Tensor, dtype: type) -> Tensor:
        outputs = len(self.base)
        values = [np.pad(t.values, [(0, 0), (t.target, outputs - t.target - t.values.shape[1])]) for t in self.trees]
        table = np.concatenate([self.base[None], *values])
        terms = constant(table, dtype).take(op("Pad", leaves + 1, ints([0, 1, 0, 0])), 0)
        return op("CumSum", terms, ints(1)).take(-1, axis=1)

    def _with_linear_leaves(self, rows: Tensor, leaves: Tensor) -> Tensor:
        """The tree operator only finds each tree's leaf. Tables then give that leaf's columns and weights."""
        sizes = [len(tree.left) for tree in self.trees]
        starts = np.cumsum([0, *sizes])
        most = max(1, *(len(leaf.columns) for tree in self.trees for leaf in tree.linear.values()))
        used, weights = np.full((starts[-1], most), self.width), np.zeros((starts[-1], most))
        plain = np.concatenate([tree.values[:, 0] for tree in self.trees])
        intercepts = plain.copy()
        for start, tree in zip(starts, self.trees, strict=False):
            for node, leaf in tree.linear.items():
                count = len(leaf.columns)
                used[start + node, :count], weights[start + node, :count] = leaf.columns, leaf.weights
                intercepts[start + node] = leaf.intercept
        padded = op("Pad", rows, constant([0, 0, 0, 1], np.int64))  # The spare column of zeros fills short leaves.
        picked = op("GatherElements", padded, constant(used, np.int64).take(leaves, 0).reshape(0, -1), axis=1)
        products = picked.reshape(0, len(sizes), most) * rows.like(weights).take(leaves, 0)
        each = (products.reduce("Sum", 2) + rows.like(intercepts).take(leaves, 0)).or_else(
            rows.like(plain).take(leaves, 0)
        )
        return each @ np.eye(len(self.base))[[tree.target for tree in self.trees]] + self.base

    def _ensemble(self, rows: Tensor, leaves: Sequence[tuple[Array, int]], base: Array) -> Tensor:
        trees = [_usually_right(tree, self.width) for tree in self.trees]
        if any(tree.column.max() >= self.width for tree in trees):
            rows = concat([rows, op("Neg", rows)])
        lists: dict[str, list[Array]] = {}
        for number, tree in enumerate(trees):
            nodes = tree.reachable()
            place = np.zeros(len(tree.left), dtype=np.int64)
            place[nodes] = np.arange(len(nodes))
            split = tree.left[nodes] >= 0
            values, target = leaves[number]
            ends, count = nodes[~split], values.shape[1]
            for name, array in {
                "nodes_treeids": np.full(len(nodes), number),
                "nodes_nodeids": place[nodes],
                "nodes_featureids": tree.column[nodes] * split,
                "nodes_truenodeids": place[tree.left[nodes]] * split,
                "nodes_falsenodeids": place[tree.right[nodes]] * split,
                "nodes_missing_value_tracks_true": tree.missing_left[nodes].astype(np.int64) * split,
                "nodes_modes": np.where(split, "BRANCH_LEQ", "LEAF"),
                "nodes_values": np.where(split, tree.threshold[nodes], 0),
                "target_treeids": np.full(len(ends) * count, number),
                "target_nodeids": place[ends].repeat(count),
                "target_ids": np.tile(np.arange(count) + target, len(ends)),
                "target_weights": values[ends].ravel(),
            }.items():
                lists.setdefault(name, []).append(array)
        joined = {name: np.concatenate(arrays) for name, arrays in lists.items()} | {"base_values": base}
        attributes: dict[str, Any] = {}
        for name, array in joined.items():
            if name in ("nodes_values", "target_weights", "base_values"):
                attributes[f"{name}_as_tensor"] = numpy_helper.from_array(array.astype(self.dtype))
            else:
                attributes[name] = array.tolist()
        return op("TreeEnsembleRegressor", rows, dtype=np.float32, n_targets=len(base), **attributes)


def _usually_right(tree: Tree, width: int) -> Tree:
    """The same tree, with each split's busier side on the right. Column `width + c` is column `c` negated.

    onnxruntime keeps a right child next to its parent. Between predictions the trees leave the CPU's cache,
    so a walk that mostly goes right waits for memory far less often.
    """
    if tree.visits is None:
        return tree
    with np.errstate(over="ignore"):
        above = np.nextafter(tree.threshold, tree.threshold.dtype.type(np.inf))
    # "x > t" is "-x <= -above", unless nothing lies above t, or so little that a CPU may take it for zero.
    exact = np.isfinite(above) & (np.abs(above) >= np.finfo(above.dtype).tiny)
    splits = np.flatnonzero((tree.left >= 0) & exact)
    turned = np.zeros(len(above), bool)
    turned[splits] = tree.visits[tree.left[splits]] > tree.visits[tree.right[splits]]
    return replace(
        tree,
        column=tree.column + width * turned,
        threshold=np.where(turned, -above, tree.threshold),
        left=np.where(turned, tree.right, tree.left),
        right=np.where(turned, tree.left, tree.right),
        missing_left=tree.missing_left.astype(bool) ^ turned,
    )


def tree_from(nodes: Sequence[tuple[int, float, int, int, bool, Sequence[float]]], **rest: Any) -> Tree:
    """From rows of column, threshold, left, right, missing goes left, and values."""
    column, threshold, left, right, missing_left, values = (np.array(part) for part in zip(*nodes, strict=True))
    return Tree(column, threshold.astype(np.float64), left, right, missing_left, values.astype(np.float64), **rest)


def _as_fed(probes: Sequence[Probe], labels: Labels) -> list[Probe]:
    """Turn category codes into the numbers that stand for them in the input."""
    fed = {column: fed_values(categories) for column, categories in labels.items()}
    return [
        {c: (fed[c][int(v)] if 0 <= v < len(fed[c]) else np.nan) if c in fed else v for c, v in probe.items()}
        for probe in probes
    ]
