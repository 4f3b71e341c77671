"""Fits a forest: one for each column of labels, or one for them all."""

from functools import cache, partial
from importlib import import_module
from typing import Any

import numpy as np
import torch

from pyg_relprop.auto.learners.forest import Forest, Tree
from pyg_relprop.auto.targets import Target, Truth
from pyg_relprop.linalg.devices import row_chunks
from pyg_relprop.utils.seeding import random_stream
from pyg_relprop.utils.torch_state import CPU

LEAVES = 16
# More labels bear a closer fit. Past so many, the learning rate and the number of bins
# grow with their root, up to three times.
RATE, BINS, FEW_LABELS = 0.1, 63, 3000
# A tree for all columns has more leaves. Its splits see a few mixtures of the columns'
# gradients, at a sample of the labels.
JOINT_LEAVES, JOINT_RATE, MIXTURES, SPLIT_LABELS = 64, 0.2, 16, 16_384
_THREADED_CELLS = 2_000_000  # On smaller tables, threads mostly wait for each other.


def boost(
    table: np.ndarray, y: np.ndarray, is_numeric: bool, trees: int, seed: int
) -> Forest | None:
    """For one column of labels, unless they are all alike. The intercept is left out."""
    from sklearn.ensemble import HistGradientBoostingClassifier as Classifier
    from sklearn.ensemble import HistGradientBoostingRegressor as Regressor

    if len(np.unique(y := y if is_numeric else y > 0.5)) < 2:
        return None
    table[:, np.isnan(table).all(0)] = 0  # scikit-learn cannot bin a column of gaps.
    closeness = min(max(len(y) / FEW_LABELS, 1) ** 0.5, 3)
    model = (Regressor if is_numeric else Classifier)(
        max_iter=trees,
        learning_rate=RATE * closeness,
        max_leaf_nodes=LEAVES,
        min_samples_leaf=min(20, len(y) // 20 + 2),
        max_features=0.6,
        max_bins=int(BINS * closeness),
        l2_regularization=1,
        early_stopping=False,
        random_state=seed,
    )
    threads = torch.get_num_threads() if table.size > _THREADED_CELLS else 1
    with _thread_pools().limit(limits=threads, user_api="openmp"):
        return forest_of(model.fit(table, y))


def forest_of(model: Any) -> Forest:
    """Of a fitted ``HistGradientBoosting`` model with one output."""
    trees: list[Tree] = []
    for (predictor,) in model._predictors:
        nodes = predictor.nodes
        shift = model.n_features_in_ * nodes["missing_go_to_left"].astype(int)
        tree = {name: nodes[name] for name in ("left", "right", "value")}
        tree["column"] = nodes["feature_idx"] + shift
        trees.append(tree | {"threshold": nodes["num_threshold"]})
    return Forest.of(trees, LEAVES)


def boost_jointly(
    table: np.ndarray, truth: Truth, target: Target, trees: int, seed: int
) -> Forest:
    """SketchBoost (Iosipoi and Vakhrushev 2022) with extremely randomised trees (Geurts
    et al. 2006). A leaf has a value for every column. The intercepts are left out."""
    from sklearn.tree import ExtraTreeRegressor

    # Thresholds are drawn among the ranks, so no unit or outlier has a say. Gaps rank last.
    ranked = (np.unique(column, return_inverse=True) for column in table.T)
    levels, places = zip(*ranked, strict=True)
    # A threshold must not be NaN.
    scales = [
        (np.arange(len(some), dtype=float), np.fmax.accumulate(some)) for some in levels
    ]
    ranks, stream = np.stack(places, 1, dtype=np.float32), random_stream("trees", seed)
    logits = target.logits(truth.rows.mean(0), 0.01).cpu().repeat(len(table), 1)
    # Whole new arrays for each tree would fragment the heap, and take several times the memory.
    parts = [*row_chunks(len(table), CPU)]
    truths = [Truth(truth.rows[part].cpu(), truth.given[part].cpu()) for part in parts]
    gradient, curvature = torch.empty_like(logits), torch.empty_like(logits)
    fitted: list[Tree] = []
    for _ in range(trees):
        for part, known in zip(parts, truths, strict=True):
            gradient[part], curvature[part], _ = target.derivatives(logits[part], known)
        some = stream.permutation(len(table))[:SPLIT_LABELS]
        mixtures = stream.standard_normal((target.width, MIXTURES), np.float32)
        model = ExtraTreeRegressor(
            max_leaf_nodes=JOINT_LEAVES,
            min_samples_leaf=3,
            random_state=stream.integers(1 << 31),
        )
        sketch = gradient @ torch.from_numpy(mixtures)
        nodes = model.fit(ranks[some], sketch.numpy()[some]).tree_
        leaf = torch.from_numpy(nodes.apply(ranks))
        zeros = logits.new_zeros(nodes.node_count, target.width)
        slope, weight = map(partial(zeros.index_add, 0, leaf), (gradient, curvature))
        # Newton's step, damped: it overshoots by far for a rare class.
        value = -JOINT_RATE * (slope / (weight + 1)).asinh()
        for part in parts:
            logits[part] += value[leaf[part]]
        columns = nodes.feature.clip(min=0)
        thresholds = [
            np.interp(rank, *scales[column])
            for column, rank in zip(columns, nodes.threshold, strict=True)
        ]
        tree = {"left": nodes.children_left, "right": nodes.children_right}
        tree.update(column=columns, threshold=thresholds, value=value.numpy())
        fitted.append(tree)
    return Forest.of(fitted, JOINT_LEAVES)


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    import_module("sklearn.ensemble")  # Only loaded libraries are found.
    return ThreadpoolController()
