"""Simulated recordings that do not suit a recipe or model as they are. Each message's advice is followed."""

import csv
import json
import logging
import re
import shlex
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace

import rtclassify
from rtclassify.batch.binning import binned
from rtclassify.batch.doubts import Misfits
from rtclassify.batch.recipe_files import load_recipe
from rtclassify.batch.slow_tags import samples_in, suited_to
from rtclassify.batch.unworn import Wear
from rtclassify.blocks import Block
from rtclassify.budgets.sleep import unworn
from rtclassify.cli.main import build_app
from rtclassify.errors import InputError
from rtclassify.features.plan import Plan
from rtclassify.features.source import Source
from rtclassify.fitting.api import described
from rtclassify.fitting.data.loading import load_dataset
from rtclassify.recordings.notes import Notes
from tests.recordings.helpers import START

BEHAVIOURS = {"rest": (0.01, 0.0), "walk": (0.25, 0.0), "graze": (0.1, -0.6)}
COUNTS = """
hop_s = {}
states = 2
starts = 1
unworn_s = 5400
features = [{{ name = "log_count", statistic = "mean", of = "activity", transform = "log1p" }}]
"""


def ewe(labels=(*BEHAVIOURS,) * 4, rate=10.0, rows=600, start=START, seed=0):
    label = np.repeat(labels, rows)
    size, pitch = np.array([BEHAVIOURS[each] for each in label]).T
    x, y, z = np.random.default_rng(seed).normal(size=(3, len(label))) * size
    times = start + np.arange(len(label)) / rate
    return {"time": times, "ax": x + np.sin(pitch), "ay": y, "az": z + np.cos(pitch), "label": label}


def save(name, columns, without=(), rows=slice(None)):
    kept = {name: np.asarray(own)[rows] for name, own in columns.items() if name not in without}
    cells = [own.round(4).astype(str) if own.dtype.kind == "f" else own.astype(str) for own in kept.values()]
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text("\n".join(map(",".join, [kept, *zip(*cells, strict=True)])) + "\n")


def read(name):
    with Path(name).open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("model")
    save(folder / "ewe.csv", ewe())
    build_app(["fit"])(
        ["fit", "activity", str(folder / "ewe.csv"), "-o", str(folder / "m.json")], standalone_mode=False
    )
    return folder / "m.json"


@pytest.fixture(autouse=True)
def run(tmp_path, monkeypatch, caplog, capsys):
    """A command, in this process. Returns all that it said."""
    monkeypatch.chdir(tmp_path)
    caplog.set_level(logging.INFO)

    def command(line):
        caplog.clear()
        capsys.readouterr()
        arguments = shlex.split(line)
        build_app(arguments)(arguments, standalone_mode=False)
        return "\n".join([*(m for m in caplog.messages if "Compiling" not in m), capsys.readouterr().out])

    return command


def advised(run, line, pattern):
    with pytest.raises(InputError) as error:
        run(line)
    return re.search(pattern, str(error.value))[1]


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


@pytest.mark.parametrize(("rate", "step_s"), [(1, 5), (1 / 30, 120)])
def test_slow_tags_are_fitted_at_a_longer_step(run, rate, step_s):
    save("slow.csv", ewe(rate=rate, rows=60))
    assert f"a step is {step_s} s" in run("fit activity slow.csv -o slow.json")
    assert rtclassify.load("slow.json").step_s == step_s
    assert json.loads(run("evaluate slow.json slow.csv --json"))["accuracy"] > 0.9


@pytest.mark.parametrize("name", ["activity", "behaviour", "sheep", "blacktip", "two-axes"])
@pytest.mark.parametrize("rate", [1 / 900, 1 / 45, 0.1, 0.5, 0.99, 1, 2, 2.5, 3, 4, 5, 25])
def test_general_recipes_can_be_computed_at_any_rate(name, rate):
    recipe, note = suited_to(load_recipe(name), rate)
    assert bool(note) == (recipe != load_recipe(name))
    assert not note or rate < 5
    assert suited_to(recipe, rate)[0] == recipe
    samples = samples_in(recipe.hop_s, rate)
    assert samples / recipe.hop_s == pytest.approx(rate, rel=0.21)
    Plan(recipe, recipe.features, samples / recipe.hop_s)


def test_a_recipe_that_is_wrong_at_any_rate_is_not_mended():
    recipe = load_recipe("activity")
    wrong = replace(recipe, features=tuple(replace(each, window_s=0.3) for each in recipe.features))
    assert suited_to(wrong, 10) == (wrong, "")


@pytest.mark.parametrize(("missing", "blank"), [("ax", False), ("az", True)])
def test_a_missing_axis_is_named_with_a_recipe_that_works(run, model, missing, blank):
    columns = ewe() | {missing: np.full(7200, "")}
    save("two.csv", {name: own for name, own in columns.items() if blank or name != missing})
    recipe = advised(run, "fit activity two.csv -o m.json", f"no readings of {missing}.*`(.*)`")
    assert advised(run, f"classify {model} two.csv", "`(.*)`") == recipe
    run(f"fit {recipe} two.csv -o m.json")
    assert json.loads(run("evaluate m.json two.csv --json"))["accuracy"] > 0.95


def test_counts_of_different_epochs_are_summed(run):
    Path("counts.toml").write_text(COUNTS.format(60))
    counts = np.random.default_rng(0).poisson(40, 400)
    save("wrists/a.csv", {"time": START + 30 * np.arange(400), "activity": counts})
    save("wrists/b.csv", {"time": START + 60 * np.arange(200), "activity": counts[::2] + counts[1::2]})
    assert "summed to 60 s" in run("features counts.toml wrists -o features.csv")
    values = np.array([float(row["log_count"]) for row in read("features.csv")]).reshape(2, 200)
    np.testing.assert_allclose(np.expm1(values), [counts[::2] + counts[1::2]] * 2)


def test_irregular_readings_are_averaged_within_each_step(run):
    Path("counts.toml").write_text(COUNTS.format(600))
    rng = np.random.default_rng(0)
    times, values = START + np.cumsum(rng.integers(60, 700, 300)), rng.integers(1, 255, 300)
    save("fish.csv", {"time": times, "activity": values})
    assert "averaged" in run("features counts.toml fish.csv -o features.csv")
    expected = [values[times // 600 == step].mean() for step in np.unique(times // 600)]
    np.testing.assert_allclose([np.expm1(float(row["log_count"])) for row in read("features.csv")], expected)


@pytest.mark.parametrize("chunk", [3, 7, 100])
def test_sums_do_not_depend_on_blocks_and_a_partial_epoch_is_unobserved(chunk):
    times = np.delete(15.0 * np.arange(24), 5)
    blocks = [
        Block("a", ("activity",), np.ones((len(own), 1)), own[0], 1 / 15, own)
        for own in np.split(times, range(chunk, len(times), chunk))
    ]
    source = Source(sampling=load_recipe("sleep").source().sampling, rate=1 / 60)
    sums = np.concatenate([block.samples[:, 0] for block in binned(blocks, source, Notes("", quiet=True))])
    np.testing.assert_array_equal(sums, [4, np.nan, 4, 4, 4, 4])


@pytest.fixture
def wrist(run):
    """Counts with three hours off the wrist and one asleep, and a model of them."""
    Path("counts.toml").write_text(COUNTS.format(60))
    counts = np.random.default_rng(0).poisson(np.tile(np.repeat([3, 200], 60), 8))
    counts[200:380], counts[290], counts[600:660] = 0, 5, 0
    counts[[199, 380]] = 9
    save("wrist.csv", {"time": START + 60 * np.arange(960), "activity": counts})
    run("fit counts.toml wrist.csv -o wrist.json")
    return counts


def test_unworn_time_is_unobserved_in_budgets(run, wrist):
    assert "3.0 h have no decisions, as not worn" in run("classify wrist.json wrist.csv -o states.csv")
    assert len(read("states.csv")) == 960 - 180
    assert re.search(r"\b10800\b", run("budget states.csv --by all"))


@pytest.mark.parametrize("chunk", [1, 50, 960])
def test_wear_is_judged_alike_however_counts_arrive(wrist, chunk):
    model = rtclassify.load("wrist.json")
    live, worn = rtclassify.Classifier(model), []
    blocks = [
        Block("a", ("activity",), wrist[k : k + chunk, None].astype(float), START + 60 * k, 1 / 60)
        for k in range(0, 960, chunk)
    ]
    wear = Wear(model, blocks[0])
    for block in [*blocks, None]:
        worn += [own for _, own in wear.push(block, live.push_block(block) if block else live.flush())]
    np.testing.assert_array_equal(~np.concatenate(worn), unworn(wrist, np.zeros(960, int), 60, 5400))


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


def test_a_table_of_labels_given_as_a_recording_is_pointed_to_its_flag(run):
    Path("diary.csv").write_text("start,end,label\n0,60,rest\n60,120,walk\n")
    assert advised(run, "fit activity diary.csv -o m.json", r"give it as (.*)\.$") == "--labels diary.csv"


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
