"""What `evaluate` says of each behaviour, of each individual and of turned tags."""

import json

import numpy as np
import pytest
from sklearn.metrics import precision_recall_fscore_support

from rtclassify.fitting.methods import fit_dataset
from rtclassify.fitting.metrics import agreement
from rtclassify.fitting.options import FitOptions
from tests.fitting.discriminative.animals import QUICK, animal, dataset, write


def test_precision_recall_and_f1_are_scikit_learns():
    truth, decided = np.random.default_rng(0).integers([3, 2], size=(100, 2)).T
    found = agreement(("a", "b", "c", "unused"), truth, decided)
    expected = precision_recall_fscore_support(truth, decided, zero_division=0)
    for measure, values in zip(("precision", "recall", "f1"), expected, strict=False):
        assert found[measure] == pytest.approx(dict(zip("abc", values, strict=True)))


def test_the_command_scores_turned_tags_and_writes_a_page(cli, tmp_path):
    """Only its posture tells lying from resting, so turning the tag must do harm."""
    for seed in range(2):
        samples, labels = animal(seed, 180)
        samples[labels == "swim"] = samples[labels == "rest"][:, [2, 1, 0, 3]]
        write(tmp_path / "animals" / f"{seed}.csv", samples, np.where(labels == "swim", "<b>lie", labels))
    page = tmp_path / "page.html"
    found = json.loads(
        cli("evaluate", "behaviour:small", tmp_path / "animals", "--turned", "-o", page, "--json").stdout
    )
    tilted, turned = found["turned"].values()
    assert turned["accuracy"] < 0.8 < tilted["accuracy"] <= found["accuracy"] + 0.02
    each = [group["f1"]["rest"] for group in found["by_group"]]
    assert found["spread"]["f1"]["rest"] == {
        "groups": 2,
        "min": min(each),
        "median": np.mean(each),
        "max": max(each),
    }
    text = page.read_text()
    assert all(
        words in text for words in ("leaving out each of 2", "Confusion matrix", "&lt;b&gt;lie", "as worn")
    )
    assert "<b>lie" not in text


def test_four_individuals_leave_their_budget_errors_in_the_model(model, files):
    assert "budget_errors" not in model.details
    errors = fit_dataset(QUICK, dataset(files), FitOptions()).details["budget_errors"]
    assert (errors["held_out"], errors["individuals"], errors["periods_s"]) == ("files", 4, [60, 300])
    assert np.shape(errors["half_widths"]) == (2, 3)
