"""A first opinion of what steps are, in a fraction of the time that a model takes to fit."""

import numpy as np
from sklearn.ensemble import ExtraTreesClassifier

from rtclassify.blocks import Floats, Ints

TREES = 60
MOST_STEPS = 1000  # of each behaviour


def guess(taught: Floats, labels: Ints, asked: Floats, seed: int) -> Floats:
    """The share of votes that each label gets, for each of the steps `asked`. Both are steps x features."""
    rng, count = np.random.default_rng(seed), labels.max() + 1
    rows = np.concatenate([rng.permutation(np.flatnonzero(labels == k))[:MOST_STEPS] for k in range(count)])
    trees = ExtraTreesClassifier(TREES, random_state=int(rng.integers(2**31)))
    trees.fit(np.nan_to_num(taught[rows]), labels[rows])
    votes = np.zeros((len(asked), count))
    votes[:, trees.classes_] = trees.predict_proba(np.nan_to_num(asked))
    return votes
