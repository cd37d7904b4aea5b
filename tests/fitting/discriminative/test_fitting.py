"""The discriminative method, on simulated recordings."""

import dataclasses
import subprocess
import sys

import numpy as np
import pytest
from msgspec.structs import replace
from sklearn.ensemble import RandomForestClassifier

import rtclassify
from rtclassify import Block, Classifier, InputError
from rtclassify.batch.recipe_files import load_recipe
from rtclassify.features.source import Source
from rtclassify.features.spec import Feature, Sampling
from rtclassify.features.steps import FEATURES
from rtclassify.fitting.discriminative.folds import choose_folds
from rtclassify.fitting.discriminative.mirror import mirror_across
from rtclassify.fitting.evaluation.scoring import evaluate_dataset
from rtclassify.fitting.methods import fit_dataset
from rtclassify.fitting.options import FitOptions
from rtclassify.model.files import dumps
from rtclassify.pipeline.extraction import open_stream
from tests.engine.zoo import whole
from tests.fitting.discriminative.animals import (
    BEHAVIOUR,
    CHANNELS,
    QUICK,
    RATE,
    accuracy,
    animal,
    dataset,
    write,
)


def test_a_new_animal_is_recognised_within_the_delay(model, files):
    found = evaluate_dataset(model, dataset(files[3], model), FitOptions())
    assert found["accuracy"] > 0.95
    assert found["calibration_error"] < 0.05
    assert found["delay_s"] <= 12
    assert model.channels == CHANNELS
    assert model.fit.details["validation"]["held_out"] == "files"


def test_shuffled_labels_give_a_model_that_says_it_does_not_know(data):
    labels = np.random.default_rng(0).permutation(data.labels)
    guesser = fit_dataset(QUICK, dataclasses.replace(data, labels=labels), FitOptions())
    assert guesser.fit.details["validation"]["accuracy"] < 0.45
    assert whole(Classifier(guesser), animal(9)[0]).probs.max(axis=1).mean() < 0.5


def test_the_seed_decides_the_file(data, model):
    same, other = (dumps(fit_dataset(QUICK, data, FitOptions(seed=seed))) for seed in (0, 1))
    assert dumps(model) == same != other


def test_gaps_and_a_dead_depth_sensor_are_borne(model):
    samples, labels = animal(9)
    samples[1000:, 3] = samples[:: 13 * RATE + 1] = np.nan
    assert accuracy(model, samples, labels) > 0.9


def test_a_forest_in_a_semi_markov_process(data):
    recipe = replace(QUICK, process="semi_markov", classifier=replace(QUICK.classifier, networks=0, trees=5))
    assert accuracy(fit_dataset(recipe, data, FitOptions()), *animal(9)) > 0.9


def test_a_turned_tag_falls_below_the_misfit_threshold(model):
    samples = animal(9)[0]
    upright, turned = (
        np.nanmean(whole(Classifier(model), rows).log_density) for rows in (samples, samples[:, [0, 2, 1, 3]])
    )
    assert turned < model.misfit.threshold < upright


def test_a_channel_that_one_recording_lacks_is_left_out_and_is_then_not_needed(files, model, tmp_path):
    dry = write(tmp_path / "dry.csv", *animal(5), channels=CHANNELS[:3])
    both = fit_dataset(QUICK, dataset([files[0], dry]), FitOptions())
    assert both.channels == CHANNELS[:3]
    assert "dry.csv does not give depth" in both.fit.details["notes"][0]
    with pytest.raises(InputError, match="The input lacks depth"):
        rtclassify.evaluate(model, dry)


def test_behaviours_that_are_each_others_mirror_image_are_not_mirrored(tmp_path):
    samples, labels = animal(1, 900)
    rare = np.arange(len(labels)) // (20 * RATE) % 5 == 0
    side = np.where(np.arange(len(labels)) // (100 * RATE) % 2, 1, -1)[rare]
    samples[rare] = np.random.default_rng(0).normal([0, 0, 1, 5], 0.2, (rare.sum(), 4))
    samples[rare, 1] += 0.1 * side
    labels[rare] = np.where(side > 0, "right", "left")
    fitted = fit_dataset(QUICK, dataset(write(tmp_path / "a.csv", samples, labels)), FitOptions())
    assert fitted.fit.details["mirror"] != "y"


@pytest.mark.parametrize("axis", "xyz")
def test_mirrored_features_are_those_of_mirrored_samples(axis):
    more = [
        Feature(name="pitch", statistic="mean", of="pitch"),
        Feature(name="skew", statistic="skewness", of="ay"),
        *(Feature(name=f"q{q}", statistic="quantile", of="dynamic_x", q=q) for q in (0.1, 0.9)),
    ]
    source = Source(sampling=Sampling(features=(*BEHAVIOUR.features, *more)), rate=RATE)
    samples, flip = np.random.default_rng(0).normal(size=(200, 10)), 1 - 2 * np.eye(3)["xyz".index(axis)]

    def features(rows):
        block = Block("", source.input_channels, rows, 0.0, RATE)
        return open_stream(source, [], block).push_block(block)[:, FEATURES:]

    # Rotation is an axial vector: a mirror reverses it about the other two axes.
    signs = [
        1 if name == "depth" else flip["xyz".index(name[1])] * (-1 if name[0] == "g" else 1)
        for name in source.input_channels
    ]
    mirror = mirror_across(source.sampling.features, axis)
    np.testing.assert_allclose(
        mirror.reflect(features(samples)), features(samples * signs), rtol=0, atol=1e-9
    )


def test_there_is_no_mirror_if_a_features_image_is_not_at_hand():
    for statistic, signal in (("min", "ay"), ("mean", "heading"), (None, ())):
        assert mirror_across([Feature(name="a", statistic=statistic, of=signal)], "y") is None


def test_folds_keep_groups_whole_unless_a_group_is_a_behaviour(data):
    by_file = choose_folds(data, data.labels)
    assert len(set(zip(by_file.of_step, data.part_of, strict=True))) == len(set(by_file.of_step)) == 3
    assert choose_folds(data, data.part_of).unit == "stretches of time"


@pytest.mark.parametrize(
    ("reading", "options", "message"),
    [
        ({"unsupervised": True}, {}, "found none"),
        ({"ignore_labels": ["swim", "shake"]}, {}, "found only 'rest'"),
        ({}, {"states": 5}, "Leave out --states"),
        ({}, {"semi_supervised": True}, "--semi-supervised"),
        ({"end": "15"}, {}, "found only|needs 20"),
    ],
)
def test_what_cannot_be_learnt_is_refused(files, reading, options, message):
    with pytest.raises(InputError, match=message):
        fit_dataset(QUICK, dataset(files[0], **reading), FitOptions(**options))


def test_a_saved_model_runs_without_scikit_learn(model, tmp_path):
    rtclassify.save(model, tmp_path / "model.json")
    script = (
        "import sys; sys.modules['sklearn'] = None; import numpy, rtclassify;"
        "live = rtclassify.Classifier(rtclassify.load('model.json'));"
        "print(len(live.push(numpy.ones((300, 4)))))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True) == "20\n"


def test_a_users_forest_trained_on_the_features_command_runs_on_samples(cli, files, tmp_path):
    import pandas

    cli("features", "activity", files[0], "-o", tmp_path / "features.csv")
    table = pandas.read_csv(tmp_path / "features.csv").dropna()
    x, steps = table[["pitch", "log_wiggliness", "log_vedba"]], table["time"].to_numpy(int)
    samples, labels = animal(0)
    forest = RandomForestClassifier(5, random_state=0).fit(x, labels[steps * RATE])
    wrapped = rtclassify.from_sklearn(forest, recipe="activity", rate=RATE)
    out = whole(Classifier(wrapped), samples[:, :3].round(4))
    np.testing.assert_allclose(
        out.probs[np.isin(out.time, steps)], forest.predict_proba(x), rtol=0, atol=1e-6
    )


def test_the_real_sheeps_unlike_files_do_not_mislead_the_tuning(real_data):
    labels = load_recipe("sheep").labels
    found = rtclassify.evaluate("behaviour", real_data / "sheep", label="Behaviours", label_map=labels)
    assert found["accuracy"] > 0.81  # a Gaussian hidden Markov model's
    assert found["calibration_error"] < 0.08
