"""Warnings that a recording does not suit the model. Each one's advice is followed."""

import re

import numpy as np
import pytest

import rtclassify
from rtclassify.batch.doubts import Misfits
from tests.batch.untidy.helpers import ewe, save


def test_recordings_like_the_training_data_get_no_warning(run, model):
    save("new.csv", ewe(seed=1))
    assert not run(f"classify {model} new.csv -o states.csv").strip()


@pytest.mark.parametrize("lag", ["10", "full"])
def test_recordings_unlike_the_training_data(run, model, lag):
    columns = ewe(seed=1)
    save("turned.csv", columns | {"ax": columns["az"], "az": -columns["ax"]})
    assert "unlike those the model was fitted to" in run(f"classify {model} turned.csv --lag {lag} -o s.csv")
    assert not run(f"classify {model} turned.csv --axes -z,y,x --lag {lag} -o s.csv").strip()


def test_a_clip_too_short_for_a_window_must_be_clearly_unlike(model):
    loaded = rtclassify.load(model)

    def warning(log_density):
        misfits = Misfits(loaded)
        misfits.add(loaded.misfit.threshold + np.array(log_density))
        return misfits.warning()

    assert not warning([0.5] * 19 + [-12])
    assert "For 50% of the time" in warning([0.5] * 20 + [-12] * 20)


def test_recordings_far_slower_than_the_model(run, model):
    save("slow.csv", ewe(), rows=slice(None, None, 10))
    said = run(f"classify {model} slow.csv -o states.csv")
    assert "its rate is 1 Hz, and the model's is 10 Hz" in said
    assert "log_vedba, log_pitch_sd, log_wiggliness" in said


@pytest.mark.parametrize("reading", [np.nan, 0.0, 0.37])
@pytest.mark.parametrize("until", [5400, 7200])
def test_a_sensor_that_dies(run, model, reading, until):
    columns = ewe()
    columns["ay"][3600:until] = reading
    save("dying.csv", columns)
    said = run(f"classify {model} dying.csv -o states.csv")
    assert re.search(r"ay of 'dying' is blank or stuck for [36].0 min from 2024-03-15T10:0(5:59|6:00)Z", said)
    assert "stuck" not in run(f"classify {model} dying.csv --end 360 -o states.csv")


def test_continuous_recordings_for_a_recipe_of_bursts(run):
    save("continuous.csv", columns := ewe())
    save("bursts.csv", columns, rows=np.arange(7200) % 1120 < 10)
    assert "only 1 s in every 112 s is used" in run("features eagle continuous.csv -o features.csv")
    assert "continuous" not in run("features eagle bursts.csv -o features.csv")
