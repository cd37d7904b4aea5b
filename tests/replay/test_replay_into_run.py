import csv
import io
import json

import numpy as np
from numpy.testing import assert_allclose

from benchmarks.station_rig import ANY_PORT, NOON, Command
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
