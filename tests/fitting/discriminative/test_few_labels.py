"""Fitting to a few short stretches, and adapting a model to them."""

import dataclasses

import numpy as np
import pytest
from msgspec.structs import replace

from rtclassify import Classifier, InputError
from rtclassify.batch.recipe_files import load_recipe
from rtclassify.fitting.discriminative.folds import by_stretch
from rtclassify.fitting.discriminative.method import are_picked_stretches
from rtclassify.fitting.discriminative.transitions import counted_chain
from rtclassify.fitting.methods import fit_dataset
from rtclassify.fitting.options import FitOptions
from tests.engine.zoo import whole
from tests.fitting.discriminative.animals import QUICK, RATE, accuracy, animal, dataset, write


def sparse(labels, seconds=4):
    """Only the middle of each bout keeps its label."""
    return np.where(
        abs(np.arange(len(labels)) % (20 * RATE) - 10 * RATE + 0.5) < seconds * RATE / 2, labels, ""
    )


def odd_animal(seed):
    """It swims as fast as the others shake, and on its side."""
    samples, labels = animal(seed)
    shaking = samples[labels == "shake"]
    samples[labels == "swim"] = shaking[:, [0, 2, 1, 3]]
    return samples, labels


def adapted(model, tmp_path, samples, labels):
    return fit_dataset(QUICK, dataset(write(tmp_path / "own.csv", samples, labels)), FitOptions(init=model))


def test_a_minute_of_stretches_that_show_no_change_is_enough(tmp_path):
    samples, labels = animal(0)
    model = fit_dataset(QUICK, dataset(write(tmp_path / "a.csv", samples, sparse(labels))), FitOptions())
    assert model.fit.steps == 60
    assert accuracy(model, *animal(9)) > 0.9
    assert model.details["validation"]["held_out"] == "labelled stretches"
    assert np.sum(model.details["confusion"], axis=1).tolist() == [20, 20, 20]
    assert "budget_errors" not in model.details


def test_hard_stretches_do_not_make_the_model_doubt_the_rest(tmp_path):
    """Two in five stretches are wrongly labelled, so that they score as the doubtful ones do."""
    samples, labels = animal(0)
    wrong = np.arange(len(labels)) // (20 * RATE) % 5 < 2
    hard = sparse(np.where(wrong, np.roll(labels, 20 * RATE), labels))
    data = dataset(write(tmp_path / "a.csv", samples, hard))
    model = fit_dataset(QUICK, data, FitOptions())
    assert model.details["validation"]["accuracy"] < 0.8
    assert (model.details["persistence"], model.emissions[0].classifier.temper) == (0.85, 0.35)
    assert not are_picked_stretches(dataset(write(tmp_path / "b.csv", samples, labels)))


def test_short_stretches_stay_whole_and_each_behaviour_goes_round_the_folds():
    labels = np.column_stack([np.tile([0, 1, 1], 4)] * 3 + [np.full(12, -1)] * 4).ravel()
    folds = by_stretch(labels).of_step.reshape(12, 7)[:, :3]
    assert (folds == folds[:, :1]).all()
    assert sorted(folds[::3, 0]) == [0, 1, 2, 3]


def test_clips_give_a_chain_that_can_change_and_that_starts_near_their_shares():
    labels = np.repeat([0, 0, 0, 1], 1000)
    chain = counted_chain(labels, np.arange(4000) % 1000 == 0.0, 2, None)
    assert 1e-4 < chain.matrix()[0, 1] < chain.matrix()[1, 0] < 0.01
    assert 0.5 < chain.initial[0] < 0.75


@pytest.mark.parametrize("reminders", [True, False], ids=["with reminders", "as released"])
def test_adapting_learns_the_new_and_keeps_what_its_labels_lack(model, tmp_path, reminders):
    model = model if reminders else replace(model, fit=replace(model.fit, details={}))
    samples, labels = odd_animal(7)
    new = adapted(model, tmp_path, samples, np.where(labels == "swim", sparse(labels, 10), ""))
    assert new.states == model.states
    assert accuracy(model, *odd_animal(8)) < 0.75
    assert accuracy(new, *odd_animal(8)) > 0.9
    assert accuracy(new, *animal(9)) > 0.9


def test_an_adapted_model_takes_the_new_mounting_for_usual(model, tmp_path):
    samples, labels = animal(7)
    samples = samples[:, [0, 2, 1, 3]]
    before, after = (
        np.nanmean(whole(Classifier(each), samples).log_density)
        for each in (model, adapted(model, tmp_path, samples, sparse(labels)))
    )
    assert before < model.misfit.threshold < after


def test_a_new_label_becomes_a_state_and_the_result_adapts_again(model, tmp_path):
    samples, labels = odd_animal(7)
    new = adapted(model, tmp_path, samples, sparse(np.where(labels == "swim", "roll", labels), 10))
    assert new.states == (*model.states, "roll")
    again = adapted(new, tmp_path, animal(6)[0], sparse(animal(6)[1]))
    samples, labels = odd_animal(8)
    for each in (new, again):
        assert accuracy(each, samples, np.where(labels == "swim", "roll", labels)) > 0.9
        assert accuracy(each, *animal(9)) > 0.9


def test_one_stretch_adapts_though_nothing_can_be_held_out(model, data):
    one = dataclasses.replace(data, labels=np.where(np.arange(len(data)) // 6 == 1, data.labels, -1))
    new = fit_dataset(QUICK, one.subset(np.ones(len(data), bool)), FitOptions(init=model))
    assert accuracy(new, *animal(9)) > 0.9


def test_what_cannot_be_adapted_is_refused(model, data, files):
    loose = load_recipe("behaviour:loose")
    with pytest.raises(InputError, match="Give the recipe that it was fitted with, `behaviour`"):
        fit_dataset(loose, dataset(files[0], loose), FitOptions(init=model))
    with pytest.raises(InputError, match="Only 0 steps have a label"):
        fit_dataset(QUICK, dataset(files[0], unsupervised=True), FitOptions(init=model))
    term = model.emissions[0]
    members = tuple(replace(each, activation="tanh") for each in term.classifier.members)
    foreign = replace(model, emissions=(replace(term, classifier=replace(term.classifier, members=members)),))
    with pytest.raises(InputError, match="only from a model of networks"):
        fit_dataset(QUICK, data, FitOptions(init=foreign))
