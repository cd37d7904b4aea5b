"""Ensembles of decision trees: forests, which average, and boosted trees, which add up."""

from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from rtclassify.blocks import Floats
from rtclassify.emissions.network import Vote, add_softmax
from rtclassify.errors import InputError
from rtclassify.native.structs import IntMatrix, IntVector, Matrix, Scratch, Stages, Struct, Vector, stage
from rtclassify.native.vectors import fill
from rtclassify.schema import ROUNDING, Number, Spec, check_length

Index = Annotated[int, Meta(ge=-(2**31), le=2**31)]
FEATURE, LEFT, RIGHT = range(3)


class PackedTrees(Struct):
    x: Scratch[Vector]
    single_precision: int
    roots: IntVector
    splits: IntMatrix
    """Each is FEATURE, LEFT and RIGHT. Splits and leaves are numbered through all the trees."""
    thresholds: Vector
    leaves: Matrix
    out: Scratch[Vector]


def add_leaves(packed: PackedTrees) -> None:
    splits, out = packed.splits, packed.out
    for node in packed.roots:
        while node >= 0:
            value = packed.x[splits[node, FEATURE]]
            if packed.single_precision:
                value = np.float64(np.float32(value))
            node = splits[node, LEFT if value <= packed.thresholds[node] else RIGHT]
        for state in range(len(out)):
            out[state] += packed.leaves[-1 - node, state]


def clear_scores(packed: PackedTrees) -> None:
    fill(packed.out, 0.0)


class Tree(Spec, frozen=True, kw_only=True):
    """Starts at split 0, or is one leaf. A child is a later split, or is -1 for the first leaf, -2, ..."""

    feature: tuple[Index, ...] = ()
    threshold: tuple[Number, ...] = ()
    left: tuple[Index, ...] = ()
    """Taken if the feature is at most the threshold."""
    right: tuple[Index, ...] = ()
    leaves: Annotated[tuple[tuple[Number, ...], ...], Meta(min_length=1)]
    """A value for each state."""

    def __post_init__(self) -> None:
        count = len(self.feature)
        for name in ("threshold", "left", "right"):
            check_length(getattr(self, name), count, name, "split")
        children = np.array([self.left, self.right], np.int64)
        is_split = (children > np.arange(count)) & (children < count)
        if not (is_split | ((children < 0) & (children >= -len(self.leaves)))).all():
            raise InputError(f"left and right must each be a later split, or -1 to -{len(self.leaves)}")


class Trees(Spec, frozen=True, kw_only=True, tag_field="kind", tag="trees"):
    trees: Annotated[tuple[Tree, ...], Meta(min_length=1)]
    combine: Literal["mean", "softmax"] = "mean"
    """Leaves are probabilities to average, or scores whose sum goes through a softmax."""
    single_precision: bool = False
    """Features are rounded to 32 bits before they are compared, as scikit-learn's forests do."""

    def check_shape(self, inputs: int, states: int) -> None:
        for index, tree in enumerate(self.trees):
            if not all(0 <= feature < inputs for feature in tree.feature):
                raise InputError(f"trees[{index}].feature must count the features from 0 to {inputs - 1}")
            for leaf in tree.leaves:
                check_length(leaf, states, f"a leaf of trees[{index}]", "state")
                if self.combine == "mean" and (min(leaf) < 0 or abs(sum(leaf) - 1) > ROUNDING):
                    raise InputError(f"each leaf of trees[{index}] must be probabilities that sum to 1")

    def vote(self, x: Floats, votes: Floats) -> Stages:
        """Adds its probabilities, given one step's inputs, to `votes`."""
        roots, splits = [], []
        first_split = first_leaf = 0
        for tree in self.trees:
            children = np.array([tree.left, tree.right], np.int64)
            children += np.where(children < 0, -first_leaf, first_split)
            splits.append(np.column_stack([np.array(tree.feature, np.int64), *children]))
            roots.append(first_split if tree.feature else -1 - first_leaf)
            first_split, first_leaf = first_split + len(tree.feature), first_leaf + len(tree.leaves)
        is_mean = self.combine == "mean"
        packed = PackedTrees(
            x=x,
            single_precision=self.single_precision,
            roots=np.array(roots),
            splits=np.vstack(splits),
            thresholds=np.concatenate([tree.threshold for tree in self.trees]),
            leaves=np.vstack([tree.leaves for tree in self.trees]) / (len(self.trees) if is_mean else 1),
            out=votes if is_mean else np.empty(len(votes)),
        )
        if is_mean:
            return stage(add_leaves, packed)
        softmax = stage(add_softmax, Vote(scores=packed.out, votes=votes))
        return stage(clear_scores, packed) + stage(add_leaves, packed) + softmax
