"""Budgets by animal and across animals, and their intervals."""

import csv
import io

import numpy as np
import pytest
from msgspec.structs import replace
from typer.testing import CliRunner

import rtclassify
from rtclassify.budgets.intervals import Margins
from rtclassify.cli.main import build_app
from rtclassify.fitting.discriminative.budget_errors import budget_errors
from rtclassify.model.model import Fit
from tests.engine import zoo

# Each tag's first minute after 10:00, and its state in each minute from there.
TAGS = {"ann/mon": (0, "aaab"), "ann/tue": (58, "abbb"), "bo/mon": (0, "bb")}


@pytest.fixture
def decisions(tmp_path):
    rows = [
        f"{tag},{np.datetime64('2026-05-01T10:00:00') + np.timedelta64(first + minute, 'm')}Z,{state}"
        for tag, (first, states) in TAGS.items()
        for minute, state in enumerate(states)
    ]
    (path := tmp_path / "states.csv").write_text("\n".join(["tag,time,state", *rows]))
    return path


def model_with(path, states=("b", "a"), **details):
    fit = Fit(log_likelihood=0, method="unsupervised", details=details)
    rtclassify.save(replace(zoo.model("covariates"), own_states=states, fit=fit), path)
    return path


def budget(*arguments):
    output = arguments[0].with_name("budget.csv")
    result = CliRunner().invoke(
        build_app(["budget"]), ["budget", *map(str, arguments), "-o", str(output)], catch_exceptions=False
    )
    assert result.exit_code == 0, result.output
    return {
        (row["tag"], row["start"][11:13], row["state"]): row
        for row in csv.DictReader(io.StringIO(output.read_text()))
    }


def numbers(row, *columns):
    return [float(row[name]) for name in columns]


def test_an_animals_tags_are_added_up_in_each_period(decisions):
    rows = budget(decisions, "--tag-from", "folder", "--by", "hour")
    assert numbers(rows["ann", "10", "a"], "seconds", "bouts", "longest_bout_s") == [240, 2, 180]
    assert numbers(rows["ann", "10", "a"], "share", "share_of_observed") == pytest.approx([4 / 6] * 2)
    assert numbers(rows["ann", "11", "b"], "seconds", "share_of_observed") == [120, 1]
    assert {tag for tag, *_ in rows} == {"ann", "bo"}


def test_across_animals_each_counts_alike_however_long_its_record(decisions):
    rows = budget(decisions, "--tag-from", "folder", "--across", "--by", "all")
    found = numbers(rows["(all)", "10", "b"], "seconds", "share_of_observed", "animals", "share_sd")
    assert found == pytest.approx([360, 0.75, 2, np.std([0.5, 1], ddof=1)], abs=1e-6)
    assert budget(decisions, "--across", "--by", "hour")["(all)", "11", "b"]["share_sd"] == ""


def test_an_interval_has_its_states_width_for_the_time_observed(decisions, tmp_path):
    errors = {
        "held_out": "files",
        "individuals": 5,
        "periods_s": [60, 960],
        "half_widths": [[0, 0.3], [0, 0.1]],
    }
    rows = budget(decisions, "--by", "all", "--model", model_with(tmp_path / "m.json", budget_errors=errors))
    expected = np.sin(np.pi / 3 + np.array([-0.2, 0.2])) ** 2
    assert numbers(rows["ann/mon", "10", "a"], "share_low", "share_high") == pytest.approx(expected, abs=1e-6)
    assert numbers(rows["ann/mon", "10", "b"], "share_low", "share_high") == [0.25, 0.25]


def test_a_model_without_labels_gives_no_interval_and_says_so(decisions, tmp_path, caplog):
    rows = budget(decisions, "--model", model_with(tmp_path / "m.json"))
    assert {row["share_low"] + row["share_high"] for row in rows.values()} == {""}
    assert "was fitted without labels" in caplog.text


def test_another_model_or_a_pattern_that_misses_is_refused(decisions, tmp_path):
    errors = {"held_out": "files", "individuals": 5, "periods_s": [60], "half_widths": [[0.1, 0.1]]}
    with pytest.raises(rtclassify.InputError, match="Give the model that made them"):
        budget(decisions, "--model", model_with(tmp_path / "m.json", ("b", "c"), budget_errors=errors))
    with pytest.raises(rtclassify.InputError, match="does not match the states"):
        budget(
            decisions, "--model", model_with(tmp_path / "m.json", budget_errors=errors | {"periods_s": []})
        )
    with pytest.raises(rtclassify.InputError, match="finds no animal in the tag 'ann/mon'"):
        budget(decisions, "--tag-from", "{tag}_*")


def test_intervals_cover_nine_in_ten_of_new_individuals_that_each_err_in_their_own_way():
    rng = np.random.default_rng(0)

    def individual():
        truth = rng.choice(3, 600, p=rng.dirichlet([5, 3, 2]))
        wrong = rng.random(600) < rng.uniform(0, 0.3)
        return truth, np.where(wrong, rng.integers(3), truth)

    truth, decided = np.hstack([individual() for _ in range(40)])
    who = np.repeat(np.arange(40), 600)
    assert budget_errors(truth[:1800], decided[:1800], who[:1800], 3, 1.0, "files") is None
    errors = budget_errors(truth, decided, who, 3, 1.0, "files")
    new = np.eye(3)[np.array([individual() for _ in range(300)])].mean(axis=2)
    low, high = Margins("abc", errors["periods_s"], errors["half_widths"]).around(
        "abc", new[:, 1], np.full(300, 600)
    )
    assert 0.85 < ((low <= new[:, 0]) & (new[:, 0] <= high)).mean() < 0.95
