"""Real recordings through the features stage."""

import msgspec
import numpy as np
import pytest

from rtclassify.batch.inputs import Inputs
from rtclassify.batch.recipe_files import load_recipe
from rtclassify.batch.reduction import reduction_for
from rtclassify.features.steps import FEATURES, KIND, SURFACE, TIME
from rtclassify.recordings.options import ReadOptions
from tests.engine import twin


def reduced(recipe, folder, rate=None):
    inputs, blocks = Inputs(files=[folder], reading=ReadOptions(rate=rate)), []
    reduction = reduction_for(recipe, inputs, every_feature=True)
    (recording,) = inputs.recordings(reduction.source)
    return np.hstack([part.table for part in reduction.run(recording, blocks.append)]), blocks


@pytest.mark.parametrize(("animal", "rate"), [("vulture", 25), ("swordfish", 16)])
def test_the_albatross_features_match_numpy_on_the_whole_file(real_data, animal, rate):
    recipe = load_recipe("albatross")
    table, blocks = reduced(recipe, real_data / animal, rate)
    columns = zip(blocks[0].channels, np.vstack([block.samples for block in blocks]).T, strict=True)
    signals = twin.signals({name: x for name, x in columns if name[0] in "am"}, rate, despike_s=0.2)
    # A few blips in a still window give a spectrum of equal peaks, among which rounding decides.
    heave = signals["az"][: table.shape[1] * 30 * rate].reshape(table.shape[1], -1)
    moving = (heave != np.median(heave, axis=1, keepdims=True)).sum(axis=1) > 5
    assert moving.mean() > 0.9
    for feature, found in zip(msgspec.to_builtins(recipe.features), table[FEATURES:], strict=False):
        if feature["of"] in signals:
            expected = twin.feature_column(signals, rate, 30, feature)
            np.testing.assert_allclose(found[moving], expected[moving], rtol=1e-8, atol=1e-9)
        else:
            assert (animal, feature["name"]) == ("vulture", "sh")
            assert np.isnan(found).all()


def test_the_blue_whales_dives_are_found(real_data):
    table, _ = reduced(load_recipe("whale"), real_data / "blue-whale")
    edges = np.flatnonzero(np.diff(table[KIND] != SURFACE, prepend=False, append=False))
    durations = np.diff(np.append(table[TIME], table[TIME, -1] + 2)[edges])[::2]
    assert abs(len(durations) - 67) <= 2
    assert (durations > 480).sum() == 10
