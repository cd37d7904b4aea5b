import csv
import io
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.station_rig import ANY_PORT, NOON, Command
from rtclassify.blocks import ACCELERATION
from rtclassify.recordings.options import ReadOptions
from rtclassify.recordings.sources import open_recordings
from rtclassify.replay.further_columns import with_further_columns
from tests.engine import zoo
from tests.station.helpers import decided


def test_samples_features_and_their_covariates_get_the_decisions_of_classify(tmp_path, cli):
    rng, model = np.random.default_rng(0), tmp_path / "model.json"
    model.write_text(json.dumps(zoo.content("covariates")))
    jittered = NOON + np.arange(900) / zoo.RATE + rng.uniform(0, 0.02, 900)
    gaps = np.repeat([0, 3, 600], 300)  # one is bridged, and one starts a new series
    tables = {
        "samples": (",".join(zoo.CHANNELS), jittered + gaps, zoo.stream(90)),
        "features": ("x,y,wind", NOON + np.arange(60), rng.normal(size=(60, 3))),
    }
    files = [tmp_path / f"{tag}.csv" for tag in tables]
    for file, (names, *columns) in zip(files, tables.values(), strict=True):
        np.savetxt(file, np.column_stack(columns), "%.4f", ",", header=f"time,{names}", comments="")

    with Command(tmp_path, "run", model, "--zmq-pull", ANY_PORT, "--lag", 2) as station:
        cli("replay", *files, "--to", station.address("zmq-pull"), "--speed", "max")
        station.stop()
    offline = list(csv.DictReader(io.StringIO(cli("classify", model, *files, "--lag", 2).stdout)))
    for tag in tables:
        rows, live = [row for row in offline if row["tag"] == tag], decided(station.messages(), tag)
        assert len(rows) >= 60
        assert [(row["time"], row["state"]) for row in rows] == [decision[:2] for decision in live]
        assert_allclose(
            [float(row["p_a"]) for row in rows], [probs[0] for *_, probs in live], rtol=0, atol=1e-9
        )


@pytest.mark.parametrize(
    ("names", "options", "channels"),
    [("x,y", {}, ("x", "y")), ("x,y", {"columns": "ax=x,ay=y"}, ACCELERATION), ("ay,az", {}, ACCELERATION)],
)
def test_two_columns_are_axes_if_their_names_or_the_flags_say_so(tmp_path, names, options, channels):
    rows = np.column_stack([np.arange(50) / 10, np.random.default_rng(0).normal(0.5, 0.1, (50, 2))])
    np.savetxt(path := tmp_path / "tag.csv", rows, "%.4f", ",", header=f"time,{names}", comments="")
    (recording,) = open_recordings([path], ReadOptions(**options))
    assert next(iter(with_further_columns(recording, ()).blocks())).channels == channels
