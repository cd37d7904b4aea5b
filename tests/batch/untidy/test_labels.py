"""Labels from tables, spellings and the names of folders."""

import json
from pathlib import Path

import numpy as np

import rtclassify
from rtclassify.batch.recipe_files import load_recipe
from rtclassify.fitting.api import described
from rtclassify.fitting.data.loading import load_dataset
from tests.batch.untidy.helpers import BEHAVIOURS, ewe, read, save


def test_features_take_labels_from_a_table_and_can_be_fitted(run):
    save("ewe.csv", ewe(), without=["label"])
    Path("diary.csv").write_text("start,end,label\n0,50,rest\n60,110,walk\n")
    run("features activity ewe.csv --labels diary.csv --labels-offset 5 -o features.csv")
    assert [row["label"] for row in read("features.csv")][:66] == [""] * 5 + ["rest"] * 50 + [""] * 10 + [
        "walk"
    ]
    assert rtclassify.fit("activity", "features.csv").states == ("rest", "walk")


def test_spellings_in_different_files_are_one_state():
    columns = ewe()
    save("a.csv", columns)
    save("b.csv", columns | {"label": np.char.upper(columns["label"])}, rows=slice(1800))
    assert rtclassify.fit("activity", ["a.csv", "b.csv"]).states == ("graze", "rest", "walk")


def save_clips(folders=BEHAVIOURS):
    for cow in range(3):
        for folder, label in zip(folders, BEHAVIOURS, strict=True):
            save(
                f"clips/{folder}/cow{cow}_{folder}.csv", ewe((label,), rows=200, seed=cow), without=["label"]
            )


def test_clips_take_labels_from_folders_and_animals_from_names(caplog):
    save_clips()
    data = load_dataset(load_recipe("behaviour"), *described("clips"))
    assert data.label_names == ("graze", "rest", "walk")
    assert {part.tag for part in data.parts} == {"cow0", "cow1", "cow2"}
    assert "--label-from folder" in caplog.text


def test_folders_of_animals_are_not_taken_for_labels():
    save_clips(["abbey", "sly", "mav"])
    assert not load_dataset(load_recipe("behaviour"), *described("clips")).label_names


def test_a_label_that_one_group_alone_has(run):
    save_clips()
    said = run("evaluate activity clips --label-from folder --group folder --json")
    assert "graze, rest, walk" in said
    assert "never trained on" in said
    said = run("evaluate activity clips --label-from folder --tag-from '{tag}_*' --group tag --json")
    assert json.loads(said)["accuracy"] > 0.95
