"""Slips on the command line. Each message's advice is followed."""

import re
from pathlib import Path

import numpy as np
import pytest

from tests.batch.untidy.helpers import advised, ewe, read, save
from tests.recordings.helpers import START


def test_a_table_of_labels_given_as_a_recording_is_pointed_to_its_flag(run):
    Path("diary.csv").write_text("start,end,label\n0,60,rest\n60,120,walk\n")
    assert advised(run, "fit activity diary.csv -o m.json", r"give it as (.*)\.$") == "--labels diary.csv"


@pytest.mark.parametrize(
    ("recipe", "name"), [("sleep", "ewe"), ("whale", "ewe"), ("activity", "counts"), ("activity", "features")]
)
def test_a_recipe_that_does_not_suit_names_one_that_does(run, recipe, name):
    save("ewe.csv", ewe())
    save("counts.csv", {"time": START + 60 * np.arange(99), "activity": np.arange(99)})
    save("features.csv", dict.fromkeys(["hf", "p5", "sh"], np.linspace(1, 2, 99)))
    other = advised(run, f"fit {recipe} {name}.csv -o m.json", r"The recipe `(\w+)` suits")
    run(f"features {other} {name}.csv -o out.csv")
    assert len(read("out.csv")) >= 99


def test_label_and_labels_suggest_each_other(run):
    save("ewe.csv", (columns := ewe()) | {"type": columns["label"]}, without=["label"])
    Path("diary.csv").write_text("start,end,label\n0,720,swim\n")
    flag = advised(run, "inspect ewe.csv --labels type", r"pass (.*)\.$")
    assert "rest 33.3%" in run(f"inspect ewe.csv {flag}")
    flag = advised(run, "inspect ewe.csv --label diary.csv", r"pass (.*)\.$")
    assert "swim 100.0%" in run(f"inspect ewe.csv {flag}")


@pytest.mark.parametrize(
    ("line", "missing"),
    [
        ("fit ewe.csv", "recipe"),
        ("fit . -o m.json", "recipe"),
        ("evaluate ewe.csv", "recipe"),
        ("classify ewe.csv", "model"),
    ],
)
def test_a_forgotten_first_argument(run, line, missing):
    assert advised(run, line, r"The (\w+) is missing") == missing


def test_help_groups_every_command(run):
    said = run("--help")
    assert re.findall(r"(?m)^(\w[\w ]+):$", said) == [
        "Options", "Look and label", "Fit", "Run on files", "Run on a station", "Run on the tag"
    ]  # fmt: skip


def test_a_model_of_ready_made_features_says_how_to_make_them(run):
    save("ewe.csv", ewe())
    run("features activity ewe.csv --label label -o training.csv")
    run("fit activity training.csv -o m.json")
    advice = advised(run, "classify m.json ewe.csv", r"'rtclassify (features .*\.csv)'")
    run(advice.replace("RECIPE FILE", "activity ewe.csv"))
    run("classify m.json features.csv -o states.csv")
    assert [row["state"] for row in read("states.csv")][30:200:60] == ["rest", "walk", "graze"]
