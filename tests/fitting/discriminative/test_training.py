"""The parts of training, each against a slow twin."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.spatial.transform import Rotation
from scipy.special import log_softmax

from rtclassify import Block, Classifier
from rtclassify.batch.recipe_files import load_recipe
from rtclassify.features.source import Source
from rtclassify.features.spec import Feature, Sampling
from rtclassify.features.steps import FEATURES
from rtclassify.fitting.discriminative.descent import random_layers, shaped_like, write_gradient
from rtclassify.fitting.discriminative.mirror import quarter_turns
from rtclassify.fitting.discriminative.monitor import contrast
from rtclassify.fitting.discriminative.variation import blurred, in_clips, posture_among
from rtclassify.fitting.methods import fit_dataset
from rtclassify.fitting.options import FitOptions
from rtclassify.pipeline.extraction import open_stream
from tests.engine.zoo import whole
from tests.fitting.discriminative.animals import BEHAVIOUR, RATE, accuracy, animal, dataset

CHANNELS = ("ax", "ay", "az", "gx", "gy", "gz", "mx", "my", "mz", "depth")
SAMPLES = np.random.default_rng(0).normal(0.3, 1, (200, 10))


def features_of(features, samples, rate=RATE, packet=37):
    source = Source(sampling=Sampling(features=tuple(features)), rate=rate)
    blocks = [
        Block("", CHANNELS, samples[k : k + packet], k / rate, rate) for k in range(0, len(samples), packet)
    ]
    stream = open_stream(source, [], blocks[0])
    return np.concatenate(list(map(stream.push_block, blocks)))[:, FEATURES:]


def turned(samples, matrix):
    return np.column_stack([*(samples[:, k : k + 3] @ matrix.T for k in (0, 3, 6)), samples[:, 9]])


def test_the_gradient_is_that_of_the_cross_entropy():
    rng = np.random.default_rng(0)
    layers, x, wanted = random_layers([4, 5, 3, 3], rng), rng.normal(size=(9, 4)), rng.dirichlet([1] * 3, 9)
    flat = np.concatenate([layer.ravel() for layer in layers]) + rng.normal(
        0, 0.1, sum(a.size for a in layers)
    )

    def loss(flat):
        *hidden, last = shaped_like(layers, flat)
        values = x
        for layer in hidden:
            values = np.maximum(values @ layer[:-1] + layer[-1], 0)
        return -(wanted * log_softmax(values @ last[:-1] + last[-1], axis=1)).sum() / len(x)

    gradient = np.empty_like(flat)
    write_gradient(shaped_like(layers, flat), x, wanted, shaped_like(layers, gradient))
    np.testing.assert_allclose(gradient, approx_fprime(flat, loss), atol=1e-6)


def test_a_fading_mean_weighs_the_whole_hops_so_far_by_their_age():
    samples = SAMPLES.copy()
    samples[55] = np.nan
    features = [Feature(name="a", statistic="fading_mean", of="ax", window_s=4, align="past")]
    hops = samples[:, 0].reshape(-1, RATE).mean(axis=1)
    age = np.subtract.outer(np.arange(20), np.arange(20))
    weights = np.exp(-age / 4) * (age >= 0) * np.isfinite(hops)
    expected = weights @ np.nan_to_num(hops) / weights.sum(axis=1) + 0 * hops
    np.testing.assert_allclose(features_of(features, samples)[:, 0], expected, rtol=0, atol=1e-12)


def test_no_feature_of_the_loose_recipe_depends_on_the_mounting():
    features, turn = load_recipe("behaviour:loose").features, Rotation.from_rotvec([1, 2, -0.5]).as_matrix()
    expected = features_of(features, SAMPLES)
    assert np.isfinite(expected[5:]).all()
    np.testing.assert_allclose(features_of(features, turned(SAMPLES, turn)), expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("variant", ["", ":loose", ":small"])
def test_every_feature_can_be_had_at_5_hz(variant):
    assert np.isfinite(features_of(load_recipe(f"behaviour{variant}").features, SAMPLES, rate=5)[5:]).all()


def test_quarter_turns_of_features_are_the_features_of_turned_samples():
    x = features_of(BEHAVIOUR.features, SAMPLES)[5:]
    cube = Rotation.create_group("O").as_matrix().round()
    truths = np.array([features_of(BEHAVIOUR.features, turned(SAMPLES, each))[5:] for each in cube])
    errors = np.array(
        [abs(truths - turn.reflect(x)).max(axis=(1, 2)) for turn in quarter_turns(BEHAVIOUR.features)]
    )
    assert errors.min(axis=1).max() < 1e-9
    assert len(set(errors.argmin(axis=1))) == 23
    assert quarter_turns([Feature(name="pitch", statistic="mean", of="pitch")]) is None


def test_a_tilt_turns_gravity_by_the_angle_asked_for_and_takes_the_extremes_along():
    level = np.tile([0.0, 0, 1, 0, 0, 0, 0, 0, 0, 0], (200, 1))
    x = np.tile(features_of(BEHAVIOUR.features, level)[-1], (4000, 1))
    posture_among(BEHAVIOUR.features).tilt(x, 10, np.random.default_rng(0))
    column = dict(zip(BEHAVIOUR.feature_names, x.T, strict=True))
    assert np.degrees(column["mean_ax_1s"].std()) == pytest.approx(10, rel=0.05)
    np.testing.assert_allclose(np.linalg.norm(x[:, :3], axis=1), 1, atol=0.05)
    np.testing.assert_allclose(column["max_ay_3s"], column["mean_ay_1s"], atol=1e-9)


def test_a_run_of_one_label_is_a_clip_and_a_labelled_stretch_of_a_longer_run_is_not():
    labels = np.array([1] * 10 + [-1] * 7 + [0] * 3 + [0] * 5 + [1] * 5)
    assert in_clips(np.repeat([1, 2, 3], 10), labels).tolist() == [True] * 10 + [False] * 20


def test_the_small_recipes_weights_are_bytes_times_a_scale(files):
    recipe = load_recipe("behaviour:small")
    small = fit_dataset(recipe, dataset(files[:2], recipe), FitOptions())
    (network,) = small.emissions[0].classifier.members
    for weights in (np.array(layer.weights) for layer in network.layers):
        whole_numbers = weights / abs(weights).max(axis=0) * 127
        np.testing.assert_allclose(whole_numbers, whole_numbers.round(), atol=1e-4)
    assert accuracy(small, *animal(9)) > 0.9


def test_the_engine_reports_the_clipped_ratio_of_the_monitors_densities(model):
    samples = animal(9, 60)[0]
    samples[300:] = samples[300:, [2, 1, 0, 3]]
    (worn,), (against,) = model.misfit.emissions, model.misfit.against
    columns = list(map(model.feature_names.index, worn.features))
    x = features_of(model.features, np.pad(samples[:, :3], ((0, 0), (0, 7))))[2:50, columns]
    reported = whole(Classifier(model), samples).log_density[2:50]
    np.testing.assert_allclose(reported, contrast(worn.by_state[0], against.by_state[0], x), atol=1e-9)
    assert (reported.max(), reported.min()) == (3, -3)


def test_blurred_steps_are_on_average_what_their_blended_labels_say():
    rng, means = np.random.default_rng(0), np.array([[1, -2], [3, 5]], np.float32)
    wanted = np.eye(2, dtype=np.float32)[rng.integers(2, size=20_000)]
    z, blended = blurred(wanted @ means, wanted, rng)
    assert z.dtype == blended.dtype == np.float32
    assert (z == 0).mean() == pytest.approx(0.2, abs=0.01)
    assert 0.1 < (blended.max(axis=1) < 0.9).mean() < 0.25
    np.testing.assert_allclose(np.linalg.lstsq(blended, z)[0], means, rtol=0.03)
