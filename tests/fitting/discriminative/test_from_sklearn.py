"""Our kernels against scikit-learn's own predictions."""

import numpy as np
import pytest
from scipy.special import expit
from sklearn.ensemble import ExtraTreesClassifier, HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler, normalize
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

from rtclassify import Classifier, InputError, from_sklearn
from rtclassify.model.files import dumps, loads
from tests.engine.zoo import whole

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

ESTIMATORS = {
    "forest": lambda: RandomForestClassifier(7),
    "extra trees": lambda: ExtraTreesClassifier(5, min_samples_leaf=3, class_weight="balanced"),
    "one leaf": lambda: DecisionTreeClassifier(min_samples_split=10_000),
    "boosted": lambda: HistGradientBoostingClassifier(max_iter=4),
    "logistic regression": LogisticRegression,
    "scaled": lambda: make_pipeline(StandardScaler(), MLPClassifier(5, max_iter=20)),
    "uncentred": lambda: make_pipeline(StandardScaler(with_mean=False), RandomForestClassifier(3)),
    **{
        name: lambda name=name: MLPClassifier((37, 6), activation=name, max_iter=20)
        for name in ("relu", "tanh", "logistic", "identity")
    },
}


def table(classes=3, columns=5):
    rng = np.random.default_rng(0)
    labels = np.repeat(rng.integers(classes, size=20), 15)
    return rng.normal(labels[:, None], 2, (300, columns)), np.array(["walk", "rest", "eat"])[labels]


def probabilities(model, x, **options):
    return whole(Classifier(model, **options), x).probs


@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize("name", ESTIMATORS)
def test_probabilities_are_scikit_learns_after_saving_and_loading(name, classes):
    x, labels = table(classes)
    np.random.seed(0)
    fitted = ESTIMATORS[name]().fit(x[::2], labels[::2])
    model = loads(dumps(from_sklearn(fitted)))
    assert model.states == tuple(fitted.classes_)
    np.testing.assert_allclose(probabilities(model, x), fitted.predict_proba(x), rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("classes", "of_scores"),
    [(3, expit), (2, lambda z: np.exp(np.column_stack([-z, z])))],
    ids=["one against the rest", "multinomial of two"],
)
def test_the_regressions_of_older_versions(classes, of_scores):
    """Newer versions cannot fit these, so the formulae of version 1.5 are put in by hand."""
    x, labels = table(classes)
    fitted = LogisticRegression().fit(x, labels)
    fitted.predict_proba = lambda x: normalize(of_scores(fitted.decision_function(x)), "l1")
    model = loads(dumps(from_sklearn(fitted)))
    np.testing.assert_allclose(probabilities(model, x), fitted.predict_proba(x), rtol=0, atol=1e-8)
    fitted.predict_proba = lambda x: normalize(fitted.decision_function(x).reshape(len(x), -1) ** 2, "l1")
    with pytest.raises(InputError, match="an unknown way"):
        from_sklearn(fitted)


def test_values_beside_a_threshold_go_the_way_that_single_precision_sends_them():
    fitted = DecisionTreeClassifier().fit([[1.0], [2.0]], ["low", "high"])
    x = 1.5 + np.array([[-1e-6], [0], [1e-9], [1e-6]])
    assert fitted.predict(x).tolist() == ["low", "low", "low", "high"]
    np.testing.assert_allclose(probabilities(from_sklearn(fitted), x), fitted.predict_proba(x), atol=1e-8)


def test_smoothing_over_bouts_beats_the_classifier_alone():
    x, labels = table()
    fitted = LogisticRegression().fit(x, labels)
    smoothed = probabilities(from_sklearn(fitted, bout_s=15), x, lag=10)
    assert (fitted.classes_[smoothed.argmax(axis=1)] == labels).mean() > fitted.score(x, labels) + 0.15


@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (SVC, {}, "A SVC cannot be used"),
        (lambda: make_pipeline(MinMaxScaler(), LogisticRegression()), {}, "Only one StandardScaler"),
        (LogisticRegression, {"recipe": "activity", "rate": 25}, "trained on 5 columns, but there are 4"),
        (LogisticRegression, {"recipe": "activity", "features": list("abcde")}, "no feature a, b"),
        (LogisticRegression, {"rate": 25}, "A rate needs a recipe"),
        (LogisticRegression, {"bout_s": 0.5}, "longer than a step"),
    ],
)
def test_what_cannot_be_wrapped_is_refused(make, options, message):
    with pytest.raises(InputError, match=message):
        from_sklearn(make().fit(*table()), **options)


def test_an_unfitted_or_multilabel_classifier_is_refused():
    with pytest.raises(InputError, match="has not been fitted"):
        from_sklearn(RandomForestClassifier())
    x, _ = table()
    for fitted in (RandomForestClassifier(2), MLPClassifier(2, max_iter=1)):
        with pytest.raises(InputError, match="one column of labels"):
            from_sklearn(fitted.fit(x, x[:, :3] > 0))
