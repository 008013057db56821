"""Making the compiled forests, saving their state, and reading their nodes."""

import numpy as np

from cpbart._data.rows import Rows
from cpbart._forest.priors import TreePrior, VariancePrior
from cpbart._native.bins import Bins
from cpbart._native.draws import ForestDraws
from cpbart._native.leaves import FittedForest, GammaForest, NormalForest
from cpbart._utils.types import Floats, Mask, Saved

_N_STAND_INS = 32

NODE = np.dtype(
    [(field, "i4") for field in ("tree", "left", "right", "column", "leaf")]
    + [("value", "f8"), ("left_bins", "?", 256)]
)


def new_mean_forest(
    bins: Bins, n_trees: int, rng: np.random.Generator, trees: TreePrior, usable: Mask | None = None
) -> NormalForest:
    """It splits only the `usable` columns, which by default are all that vary."""
    forest = NormalForest(bins, n_trees, rng.bit_generator, *_tree_arguments(bins, trees, usable))
    if usable is not None:
        forest.splitter.set_odds(usable)
    return forest


def new_variance_forest(
    bins: Bins,
    prior: VariancePrior,
    rng: np.random.Generator,
    trees: TreePrior,
    usable: Mask | None = None,
) -> GammaForest:
    arguments = (*_tree_arguments(bins, trees, usable), prior.shape, prior.rate)
    forest = GammaForest(bins, prior.n_trees, rng.bit_generator, *arguments)
    if usable is not None:
        forest.splitter.set_odds(usable)
    return forest


def _tree_arguments(bins: Bins, trees: TreePrior, usable: Mask | None) -> tuple[Floats, int, float]:
    probabilities = trees.split_probabilities()
    # Odds of 0 for every column would be read as even ones.
    if usable is not None and not usable.any() and bins.splittable().any():
        probabilities = 0 * probabilities
    return probabilities, trees.min_samples_leaf, trees.informed_share(bins.n_rows)


def forest_to_saved(forest: FittedForest) -> Saved:
    return {
        "splits": forest.nodes.splits(),
        "values": forest.nodes.leaves()[0],
        "fitted": forest.fitted,
        "n_sweeps": forest.n_sweeps,
    }


def restore_forest(forest: FittedForest, saved: Saved) -> None:
    forest.restore(saved["splits"], saved["values"], saved["fitted"], saved["n_sweeps"])


def values_at(forest: FittedForest, rows: Rows) -> Floats:
    splits = forest.nodes.splits()
    n_moves = np.array([len(splits)], np.int64)
    values = forest.nodes.leaves()[0]
    one_draw = ForestDraws(forest.nodes.n_trees, len(rows.codes), splits, n_moves, values)
    versions = list(rows.with_stand_ins(_N_STAND_INS)) if rows.unknown else [rows]
    out = np.empty((len(versions), 1, len(rows)), np.float32)
    for version, own in zip(versions, out, strict=True):
        one_draw.evaluate(version.codes, own)
    return out.mean(axis=(0, 1), dtype=float)


def node_records(forest: FittedForest) -> np.ndarray:
    """One `NODE` for each node: the roots, and then the two children of each split in turn."""
    splits = forest.nodes.splits()
    n_trees = forest.nodes.n_trees
    nodes = np.zeros(n_trees + 2 * len(splits), NODE)
    nodes["tree"] = np.r_[np.arange(n_trees), np.repeat(splits["tree"], 2)]
    nodes[["left", "right", "column", "leaf"]] = -1

    # Replay the splits, keeping track of the node that each (tree, leaf label) stands for.
    node_of = {(tree, 0): tree for tree in range(n_trees)}
    for child, split in zip(range(n_trees, len(nodes), 2), splits, strict=True):
        tree, left, right = (int(split[field]) for field in ("tree", "left", "right"))
        node = nodes[node_of[tree, left]]
        node["left"] = child
        node["right"] = child + 1
        node["column"] = split["variable"]
        if split["is_set"]:
            node["left_bins"] = np.unpackbits(split["levels"], bitorder="little")
        else:
            node["left_bins"][split["low"] : int(split["high"]) + 1] = True
        node_of[tree, left] = child
        node_of[tree, right] = child + 1

    labels = sorted(node_of)
    leaves = [node_of[label] for label in labels]
    nodes["leaf"][leaves] = [leaf for _, leaf in labels]
    nodes["value"][leaves] = forest.nodes.leaves()[0]
    return nodes
