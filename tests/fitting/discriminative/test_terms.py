"""A classifier as the emission of every state process."""

import copy
import functools
import itertools
import operator

import numpy as np
import pytest

from rtclassify import Classifier, Decisions, InputError, draw_models
from rtclassify.model.files import from_builtins
from rtclassify.simulation.steps import simulate_steps
from tests.engine import zoo

NETWORK = {
    "kind": "network",
    "layers": [
        {"weights": [[1, -1, 0.5], [0.3, 0.2, -1]], "biases": [0, 0.1, 0.2]},
        {"weights": [[1, -1], [0.5, 2], [-1, 0]], "biases": [0, 0.3]},
    ],
}
STUMP = {"feature": [1], "threshold": [0.4], "left": [-1], "right": [-2], "leaves": [[0.9, 0.1], [0.2, 0.8]]}
MIXED = {"prior": [0.3, 0.7], "max_missing": 1, "members": [NETWORK, {"kind": "trees", "trees": [STUMP]}]}


def with_classifier(kind="covariates", **changes):
    return zoo.content(
        kind, emissions=[{"features": ["x", "y"], "classifier": copy.deepcopy(MIXED) | changes}]
    )


@pytest.mark.parametrize("kind", zoo.KINDS)
def test_the_classifier_that_normal_densities_imply_decides_as_they_do(kind):
    count = len(zoo.content(kind)["states"])
    means, prior = np.linspace(-1, 1.5, count), np.arange(1, count + 1) / sum(range(count + 1))
    layer = {"weights": [means.tolist()], "biases": (np.log(prior) - means**2 / 2).tolist()}
    members = [{"kind": "network", "layers": [layer]}]
    classifier = {"prior": prior.tolist(), "least_probability": 1e-100, "members": members}
    by_density, by_classifier = (
        zoo.whole(
            Classifier(zoo.model(kind, emissions=[term]), lag=4, channels=zoo.CHANNELS), zoo.stream(120)
        )
        for term in (zoo.normals("x", *means.tolist()), {"features": ["x"], "classifier": classifier})
    )
    assert np.ptp(by_density.probs[:, 0]) > 0.3
    np.testing.assert_allclose(by_classifier.probs, by_density.probs, rtol=0, atol=1e-9)


def test_the_documented_formula_with_scaling_clipping_and_missing_features():
    settings = {"centre": [1, 2], "scale": [2, 4], "clip": 1.5, "prior_power": 0.5, "temper": 0.4}
    content = with_classifier(**settings, least_probability=0.01)
    content["process"] = {"kind": "markov", "transitions": [[0.5, 0.5]] * 2}
    rows = np.array([[0.5, 7], [np.nan, 1], [90, -3]])
    z = np.clip(np.nan_to_num((rows - [1, 2]) / [2, 4]), -1.5, 1.5)
    first, last = NETWORK["layers"]
    odds = np.exp(np.maximum(z @ first["weights"] + first["biases"], 0) @ last["weights"] + last["biases"])
    mean = (odds / odds.sum(axis=1, keepdims=True) + np.where(z[:, 1:] <= 0.4, *STUMP["leaves"])) / 2
    expected = ((mean + 0.01) / np.sqrt([0.3, 0.7])) ** 0.4
    expected /= expected.sum(axis=1, keepdims=True)
    for max_missing, second_row in ((1, expected[1]), (0, [0.5, 0.5])):
        content["emissions"][0]["classifier"]["max_missing"] = max_missing
        out = zoo.whole(Classifier(from_builtins(content), channels=("x", "y")), rows)
        np.testing.assert_allclose(out.probs, [expected[0], second_row, expected[2]], rtol=0, atol=1e-12)


@pytest.mark.parametrize("kind", ["covariates", "short_table", "dives"])
def test_chunks_and_snapshots_do_not_matter(kind):
    misfit = {"window_s": 30, "threshold": -5, "emissions": [zoo.normals("x", 0)]}
    model, samples = from_builtins(with_classifier(kind) | {"misfit": misfit}), zoo.stream(200)
    samples[500:503] = np.nan
    unbroken, live = (Classifier(model, lag=6, channels=zoo.CHANNELS, residuals=True) for _ in range(2))
    parts = []
    for start, stop in itertools.pairwise(
        [0, *sorted(np.random.default_rng(0).integers(2000, size=60)), 2000]
    ):
        parts.append(live.push(samples[start:stop]))
        live = Classifier.restore(model, live.snapshot())
    expected = zoo.whole(unbroken, samples)
    assert zoo.everything(Decisions.concatenate([*parts, live.flush()])) == zoo.everything(expected)
    assert np.isnan(expected.residuals).all()
    assert np.nanmax(expected.log_density) == pytest.approx(-np.log(2 * np.pi) / 2, abs=0.01)


def test_an_input_without_one_of_the_classifiers_channels_is_refused():
    features = [zoo.FEATURES[0], {"name": "y", "statistic": "sd", "of": "depth"}]
    model = from_builtins(with_classifier() | {"features": features})
    with pytest.raises(InputError, match="The input lacks depth, which"):
        Classifier(model, channels=("ax", "ay", "az"))
    with pytest.raises(InputError, match="The input lacks y, which"):
        Classifier(from_builtins(with_classifier()), channels=("x",))


def test_what_needs_a_density_is_refused():
    content = with_classifier()
    with pytest.raises(InputError, match="cannot simulate"):
        simulate_steps(from_builtins(content), 10)
    with pytest.raises(InputError, match="no record of its uncertainty"):
        draw_models(from_builtins(content), 1)
    with pytest.raises(InputError, match="a classifier has no density"):
        from_builtins(
            content | {"misfit": {"window_s": 9, "threshold": 0, "emissions": content["emissions"]}}
        )


TREE = ("members", 1, "trees", 0)


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ((*TREE, "left"), [0], "a later split"),
        ((*TREE, "left"), [1], "a later split"),
        ((*TREE, "right"), [-3], "-1 to -2"),
        ((*TREE, "feature"), [2], "from 0 to 1"),
        ((*TREE, "feature"), [-1], "from 0 to 1"),
        ((*TREE, "threshold"), [], "one for each split"),
        ((*TREE, "leaves", 0), [1], "one for each state"),
        ((*TREE, "leaves", 0), [2, -1], "probabilities"),
        (("members", 0, "layers", 0, "weights"), [[1, 2, 3]], "one for each input"),
        (("members", 0, "layers", 1, "weights", 0), [1], "one for each bias"),
        (("prior",), [0.2, 0.3, 0.5], "one for each state"),
        (("scale",), [1], "one for each feature"),
    ],
)
def test_a_file_that_would_send_a_kernel_astray_is_refused(path, value, message):
    content = with_classifier()
    functools.reduce(operator.getitem, path[:-1], content["emissions"][0]["classifier"])[path[-1]] = value
    with pytest.raises(InputError, match=message):
        from_builtins(content)
