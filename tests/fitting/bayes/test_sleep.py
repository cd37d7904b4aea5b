import numpy as np
import pytest

import rtclassify
from rtclassify.budgets.sleep import SLOTS, dichotomy_index, rest_centre, rhythm_index, unworn
from rtclassify.errors import InputError
from rtclassify.fitting.api import described
from rtclassify.fitting.data.loading import load_dataset
from rtclassify.pipeline.offline import decode
from rtclassify.report.context import Context, Decoded
from rtclassify.report.figures import styled
from rtclassify.report.sections import sleep, splines
from tests.fitting.bayes.helpers import BRIEF, dataset, fit, recipe_like, switching, wrist


def from_awd(folder, counts, epoch_s=60, name="sleep", **changes):
    header = ["simulated", "01-Mar-2024", "00:00", {30: "2", 60: "4"}[epoch_s], "00", "V0", "X"]
    (folder / "wrist.awd").write_text("\n".join([*header, *(f"{count:.0f}" for count in counts)]) + "\n")
    recipe = recipe_like(name, **BRIEF | changes)
    data = load_dataset(recipe, *described(folder / "wrist.awd"))
    return fit(recipe, data), data


@pytest.fixture(scope="module")
def four_days(tmp_path_factory):
    """The last of them on a table."""
    counts, at_rest = wrist(3)
    return *from_awd(tmp_path_factory.mktemp("sleep"), np.append(counts, np.zeros(1440))), counts, at_rest


def test_rest_and_its_two_kinds_are_found_despite_a_day_unworn(four_days):
    model, data, _, at_rest = four_days
    out = decode(model, data.steps_for(model))[0]
    assert ((out.coarse_state[: len(at_rest)] == 0) == at_rest).mean() > 0.98
    assert [each.probabilities[0] for each in model.emissions[0].by_state] == pytest.approx(
        [0.95, 0.4], abs=0.08
    )
    assert "h were left out as not worn" in model.fit.details["notes"][0]


def test_a_live_stream_of_counts_gives_the_decisions_of_the_file(four_days):
    model, data, counts, _ = four_days
    live = rtclassify.Classifier(model)
    probs = np.vstack([live.push(part[:, None]).probs for part in np.array_split(counts, 500)])
    assert len(probs) > len(counts) - 20
    assert probs == pytest.approx(decode(model, data.steps_for(model), 10)[0].probs[: len(probs)], abs=1e-9)


@pytest.mark.parametrize(("name", "step_s"), [("sleep", 60), ("sleep:30s", 30)])
def test_epochs_of_thirty_seconds(tmp_path, name, step_s):
    counts, at_rest = wrist(1, 30)
    model, data = from_awd(tmp_path, counts, 30, name, starts=2, sampler={"chains": 1, "iterations": 200})
    decided = decode(model, data.steps_for(model))[0].coarse_state == 0
    assert (decided == at_rest[:: step_s // 30]).mean() > 0.98


def test_a_device_that_was_never_worn_is_refused(tmp_path):
    with pytest.raises(InputError, match="never to have been worn"):
        from_awd(tmp_path, np.zeros(500))


def test_the_report_shows_the_rhythm_and_the_posterior(four_days):
    model, data, *_ = four_days
    context = Context(model, Decoded(model, data))
    with styled():
        rhythm, posterior = ("".join(each.section(context).parts) for each in (sleep, splines))
    assert all(
        text in rhythm for text in ("no medical device", "Actogram of wrist", "<td>100.0%</td>", "<td>03:0")
    )
    assert all(text in posterior for text in ("Traces of the main model", "Densities and knots within rest"))


def test_parametric_stages_recover_a_sub_model_whose_errors_allow_for_the_main_path():
    rng, normal = np.random.default_rng(0), {"family": "normal"}
    main, sub = switching(rng, 500, 0.05).repeat(5), switching(rng, 2500, 0.1)
    coarse = {
        "step_s": 300,
        "states": ["rest", "up"],
        "emissions": [{"features": ["log_mean_count"]} | normal],
    }
    recipe = recipe_like(
        "sleep",
        method="likelihood",
        starts=2,
        coarse=coarse,
        emissions=[{"features": ["log_count"]} | normal],
    )
    noise, own = rng.normal(size=500).repeat(5), rng.normal(np.where(main, 7, 4 * sub))
    sure, unsure = (fit(recipe, dataset(recipe, own, apart * main + noise)) for apart in (20, 3))
    assert [each.mean for each in sure.emissions[0].by_state] == pytest.approx([0, 4], abs=0.15)
    assert sure.process.fine.transitions[0][1] == pytest.approx(0.1, abs=0.03)
    assert sure.process.coarse.transitions[0][1] == pytest.approx(0.05, abs=0.03)
    path = "emissions[0].by_state[1].sd"
    assert unsure.fit.standard_errors[path] > 1.5 * sure.fit.standard_errors[path]


def test_the_measures_on_profiles_whose_answers_are_known():
    hours = (np.arange(SLOTS) + 0.5) * 24 / SLOTS
    night = 1.0 * ((hours + 1) % 24 < 8)
    assert (rhythm_index(night), 24 * rest_centre(night)) == pytest.approx((1, 3))
    assert rhythm_index(np.full(SLOTS, 1 / 3)) == pytest.approx(0)
    assert rhythm_index((night + 1 / 3) / 2) == pytest.approx(0.5)
    assert np.isnan(rhythm_index(np.where(hours < 1, np.nan, night)))
    assert dichotomy_index(np.array([0, 1, 2, 9, 4, 5, 6.0]), np.arange(7) < 4) == 0.75


def test_unworn_time_bridges_a_knock_but_not_a_break():
    counts = np.concatenate([np.zeros(50), [9], np.zeros(50), [9, 9, 9], np.zeros(89)])
    assert unworn(counts, np.zeros(193, int), 60, 5400).tolist() == [True] * 101 + [False] * 92
    assert not unworn(counts, np.arange(193) // 60, 60, 5400).any()
