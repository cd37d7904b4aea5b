"""scikit-learn's fitted classifiers as plain numbers. scikit-learn itself is not imported."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtclassify.blocks import Floats, Ints
from rtclassify.emissions.discriminative import Member
from rtclassify.emissions.network import Layer, Network
from rtclassify.emissions.trees import Tree, Trees
from rtclassify.errors import InputError
from rtclassify.schema import as_tuples, normalised, softmax

LARGEST = 1e100  # that a model file holds; scikit-learn splits missing values off at infinity


def of_every_class(scores: Floats) -> Floats:
    """With two classes, scikit-learn scores only the second, against 0 for the first."""
    return scores if scores.shape[-1] > 1 else np.concatenate([np.zeros_like(scores), scores], axis=-1)


def network_of(weights: list[Floats], biases: list[Floats], activation: Any = "relu") -> Network:
    weights, biases = ([*each[:-1], of_every_class(each[-1])] for each in (weights, biases))
    layers = (Layer(weights=as_tuples(w), biases=as_tuples(b)) for w, b in zip(weights, biases, strict=True))
    return Network(layers=tuple(layers), activation=activation)


def tree_of(
    is_leaf: NDArray[np.bool_], feature: Ints, threshold: Floats, children: list[Ints], values: Floats
) -> Tree:
    """From arrays with an entry for every node."""
    number = np.where(is_leaf, -np.cumsum(is_leaf, dtype=np.int64), np.cumsum(~is_leaf, dtype=np.int64) - 1)
    left, right = (tuple(number[each[~is_leaf]].tolist()) for each in children)
    return Tree(
        feature=tuple(feature[~is_leaf].tolist()),
        threshold=as_tuples(np.clip(threshold[~is_leaf], -LARGEST, LARGEST)),
        left=left,
        right=right,
        leaves=as_tuples(values[is_leaf]),
    )


def forest_of(fitted: Any, decimals: int | None = None) -> Trees:
    trees = [
        tree_of(
            tree.children_left < 0,
            tree.feature,
            tree.threshold.round(decimals) if decimals else tree.threshold,
            [tree.children_left, tree.children_right],
            normalised(tree.value[:, 0]).round(decimals or 12),
        )
        for tree in (each.tree_ for each in getattr(fitted, "estimators_", [fitted]))
    ]
    return Trees(trees=tuple(trees), single_precision=True)


def boosted_of(fitted: Any) -> Trees:
    if fitted.is_categorical_ is not None:
        raise InputError("Boosted trees with categorical features cannot be used. Fit them on numbers alone.")
    # scikit-learn has no public way to read these trees.
    trees = [Tree(leaves=as_tuples(of_every_class(fitted._baseline_prediction)))]
    for predictors in fitted._predictors:
        for own_class, predictor in zip(np.eye(len(predictors)), predictors, strict=True):
            nodes = predictor.nodes
            values = of_every_class(nodes["value"][:, None] * own_class)
            children = [nodes["left"], nodes["right"]]
            trees.append(
                tree_of(nodes["is_leaf"] > 0, nodes["feature_idx"], nodes["num_threshold"], children, values)
            )
    return Trees(trees=tuple(trees), combine="softmax")


def regression_of(fitted: Any) -> Network:
    """How its scores become probabilities depends on the solver and the version, so its answers decide."""
    coefficients = fitted.coef_.toarray() if hasattr(fitted.coef_, "toarray") else fitted.coef_
    weights = np.asarray(coefficients, np.float64).T
    size = weights.shape[1]
    biases = np.zeros(size) + fitted.intercept_
    x = (np.random.default_rng(0).normal(size=(20, size)) - biases) @ np.linalg.pinv(weights)
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # these columns have no names
        answers = fitted.predict_proba(x)
    scores = x @ weights + biases
    forms = [(softmax(of_every_class(scores)), network_of([weights], [biases]))]
    if size == 1:  # multinomial: the first class scores minus what the second does
        forms.append((softmax(of_every_class(2 * scores)), network_of([2 * weights], [2 * biases])))
    else:  # each class against the rest
        network = network_of([weights, np.eye(size)], [biases, np.zeros(size)], "log_logistic")
        forms.append((softmax(-np.logaddexp(0, -scores)), network))
    probs, network = min(forms, key=lambda form: np.abs(form[0] - answers).max())
    if not np.allclose(probs, answers, rtol=0, atol=1e-4):
        raise InputError(
            "This LogisticRegression makes its probabilities in an unknown way. Use solver='lbfgs'."
        )
    return network


READERS: dict[str, Callable[[Any], Member]] = {
    "RandomForestClassifier": forest_of,
    "ExtraTreesClassifier": forest_of,
    "DecisionTreeClassifier": forest_of,
    "HistGradientBoostingClassifier": boosted_of,
    "MLPClassifier": lambda fitted: network_of(fitted.coefs_, fitted.intercepts_, fitted.activation),
    "LogisticRegression": regression_of,
}


def member_of(fitted: Any) -> Member:
    """Its states are the estimator's `classes_`."""
    kind = type(fitted).__name__
    if kind not in READERS:
        raise InputError(f"A {kind} cannot be used. Give one of {', '.join(READERS)}.")
    if not hasattr(fitted, "classes_"):
        raise InputError(f"This {kind} has not been fitted. Call its `fit` first.")
    is_multilabel = getattr(fitted, "out_activation_", "") == "logistic" and fitted.n_outputs_ > 1
    if is_multilabel or isinstance(fitted.classes_, list) or len(fitted.classes_) < 2:
        raise InputError(f"Fit the {kind} to one column of labels, with two or more behaviours in it.")
    return READERS[kind](fitted)
