"""An animal is not a file: parts, folders, and days out of order."""

import re
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from tests.batch.untidy.helpers import BEHAVIOURS, ewe, read, save
from tests.recordings.helpers import START


@pytest.mark.parametrize(
    "names", ["seal7 ({})", "w_part{}of2", "whale_{:03}", "mn_12_part{}", "whale{:03}", "{:03}"]
)
def test_parts_joined_as_suggested_give_the_decisions_of_the_whole(run, model, names):
    save("whole.csv", columns := ewe((*BEHAVIOURS,)))
    for part in range(3):
        name = names.format(part).removesuffix(" (0)")
        save(f"parts/{name}.csv", columns, rows=slice(605 * part, 605 * (part + 1)))
    flag = re.search("--tag-from '.*'", run(f"classify {model} parts -o apart.csv"))[0]
    assert not run(f"classify {model} parts {flag} -o joined.csv").strip()
    run(f"classify {model} whole.csv -o states.csv")
    joined, whole = read("joined.csv"), read("states.csv")
    assert len({row.pop("tag") for row in joined}) == len({row.pop("tag") for row in whole}) == 1
    assert joined == whole


def test_numbered_animals_are_not_taken_for_parts(run, model):
    for cow in range(3):
        save(f"herd/cow_{cow}.csv", ewe(("rest",)))
    assert not run(f"classify {model} herd -o states.csv").strip()


def test_folders_as_animals(run, model):
    for k, name in enumerate(["abbey/monday", "abbey/friday", "sly/monday"]):
        save(f"seals/{name}.csv", ewe(("rest",), start=START + 86400 * k))
    assert "--tag-from folder" in run(f"classify {model} seals -o states.csv")
    assert {row["tag"] for row in read("states.csv")} == {"abbey/monday", "friday", "sly/monday"}
    run(f"classify {model} seals --tag-from folder -o states.csv")
    assert Counter(row["tag"] for row in read("states.csv")) == {"abbey": 120, "sly": 60}
    run(f"classify {model} seals --tag-from folder -o each/")
    assert sorted(map(str, Path("each").rglob("*.csv"))) == [
        "each/abbey/friday.csv",
        "each/abbey/monday.csv",
        "each/sly.csv",
    ]


def test_files_of_one_animal_that_overlap(run, model):
    for name in ("monday", "friday"):
        save(f"abbey/{name}.csv", ewe(("rest",), start=0))
    assert "overlap in time" in run(f"classify {model} abbey --tag-from folder -o states.csv")
    assert len(read("states.csv")) == 120
    run(f"classify {model} abbey --tag-from folder -o each/")
    assert "abbey" in run("budget each/abbey/monday.csv")


def test_days_out_of_order_keep_every_step_and_its_label(run, model):
    days = [
        ewe((label,), start=START + 86400 * day) for label, day in zip(BEHAVIOURS, (2, 1, 0), strict=True)
    ]
    save("days.csv", {name: np.concatenate([day[name] for day in days]) for name in days[0]})
    assert "180 steps of 1 s in 3 series" in run("fit activity days.csv -o days.json")
    run(f"classify {model} days.csv -o states.csv")
    run("features activity days.csv --label label -o features.csv")
    expected = np.repeat(list(BEHAVIOURS), 60).tolist()
    assert [row["state"] for row in read("states.csv")] == expected
    assert [row["label"] for row in read("features.csv")] == expected
