import copy
import json
from pathlib import Path

import jsonschema
import pytest

import rtclassify
from rtclassify import InputError
from rtclassify.model.files import dumps, json_schema, loads
from tests.engine import zoo

ROOT = Path(__file__).parents[2]
SCHEMA = ROOT / "docs" / "model.schema.json"


@pytest.mark.parametrize("kind", zoo.KINDS)
def test_a_model_survives_its_file_and_fits_the_published_schema(kind, tmp_path):
    model = zoo.model(kind)
    rtclassify.save(model, tmp_path / "model.json")
    again = rtclassify.load(tmp_path / "model.json")
    assert (again, again.digest) == (model, model.digest)
    jsonschema.validate(json.loads(dumps(model)), json.loads(SCHEMA.read_text()))


def test_the_published_schema_is_current():
    assert json.loads(SCHEMA.read_text()) == json.loads(json.dumps(json_schema())), "run `make schema`"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_loads(encoding):
    text = dumps(zoo.model("markov", states=["repos", "marche", "pâture"])).decode()
    assert loads(text.replace("\n", "\r\n").encode(encoding)).states[2] == "pâture"


def test_text_that_looks_like_a_list_of_numbers_is_left_alone():
    model = zoo.model("markov", description="[\n 1,\n 2\n]")
    assert loads(dumps(model)).description == model.description


@pytest.mark.parametrize(
    ("kind", "path", "value", "message"),
    [
        ("markov", "emissions.0.by_state.1.sd", -1, r"emissions\[0\].by_state\[1\].sd: Expected `float` >="),
        ("markov", "emissions.0.by_state.1.mean", float("nan"), r"emissions\[0\].by_state\[1\].mean"),
        ("markov", "emissions.0.by_state.1.family", "normla", "Did you mean `normal`"),
        ("markov", "lags_s", 3, "Unknown field `lags_s`. Did you mean `lag_s`"),
        ("markov", "emissions.0.by_state.1.means", 3, "Did you mean `mean`"),
        ("markov", "process.hop_s", 3, r"process: Unknown field `hop_s`\.$"),
        ("markov", "process.transitions.1", [0.5, 0.1, 0.1], r"process: transitions\[1\] sums to 0.7"),
        ("markov", "states", ["a", "b"], "transitions has 3 entries; it needs 2"),
        ("markov", "states", ["a", "b", "a"], "states names 'a' twice"),
        ("markov", "emissions.0.features", ["z"], "'z' is not among the features"),
        ("markov", "emissions.0.features", ["y"], "emissions names 'y' twice"),
        (
            "markov",
            "emissions.0.by_state.0",
            {"family": "poisson", "mean": 1},
            "mixes counts with continuous",
        ),
        ("markov", "features.0.statistic", "average", "Feature 'x': there is no statistic 'average'"),
        ("markov", "features.1.low_hz", 9, "Feature 'y'.*resolves no frequency"),
        ("markov", "hop_s", 0.25, "hop_s x rate is 2.5 samples"),
        ("markov", "version", 2, "newer than 1. Upgrade"),
        ("covariates", "covariates", [], "'wind' is not among the covariates"),
        ("covariates", "timezone", "Mars/Olympus", "timezone is 'Mars/Olympus'"),
        ("semi_markov", "process.transitions.0", [0.5, 0.5, 0], "zeros on the diagonal"),
        ("dives", "burst_interval_s", 60, "dives cannot be found in bursts"),
        ("dives", "process.coarse_emissions.0", zoo.normals("duration", 1, 2), "its survival is needed"),
        ("segments", "process.segment_s", 2.5, "whole number of steps"),
        ("conditional", "process.within", "rest", "within is 'rest'; it must be one of short, long"),
    ],
)
def test_a_fault_is_named(kind, path, value, message):
    content = place = copy.deepcopy(zoo.content(kind))
    *parents, last = (int(part) if part.isdigit() else part for part in path.split("."))
    for part in parents:
        place = place[part]
    place[last] = value
    with pytest.raises(InputError, match=message):
        loads(json.dumps(content).encode())


@pytest.mark.parametrize("data", [b"", b"time,ax\n1,2", b"[1]", b"\x80\x04\x95", b"[" * 100_000])
def test_other_files_are_not_models(data):
    with pytest.raises(InputError, match="not a model file"):
        loads(data)
