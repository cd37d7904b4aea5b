"""Whole pages: every kind of process, and the command."""

from pathlib import Path

import numpy as np
import pytest

import rtclassify
from rtclassify.report.context import Context
from tests.engine import zoo
from tests.report.helpers import Page, page_of, simulated_context

EXAMPLES = Path(__file__).parents[2] / "replay_data"
ALWAYS = {"summary", "what-the-states-look-like", "dwell-times", "parameters"}
WITH_DATA = {"time-budget", "a-decoded-stretch", "pseudo-residuals", "lag-plots"}
AWKWARD = ["<script>alert(1)</script>", "_$x^{$ & 休息\x07"]


@pytest.mark.parametrize("kind", ["semi_markov", "dives", "segments", "conditional"])
def test_each_kind_of_process_with_data(kind):
    model = zoo.model(kind)
    wind = {"wind": np.sin(np.arange(400) / 20)}
    page = page_of(simulated_context(model, covariates=wind))
    assert set(page.sections) >= ALWAYS | WITH_DATA
    assert ("covariates" in page.sections) == bool(model.covariates)
    assert "against-the-labels" not in page.sections
    assert set(page.drawn) >= {*model.states, *(model.coarse_states if kind != "conditional" else ())}
    assert "nan" not in " ".join(page.sections.values()).split()


def test_a_model_alone_with_awkward_names():
    page = page_of(Context(zoo.model("covariates", states=AWKWARD, description="</p><script>")))
    assert set(page.sections) == ALWAYS | {"covariates"}
    assert "no standard errors" in page.sections["parameters"]
    assert "script" not in page.tags
    assert AWKWARD[0] in page.sections["parameters"]
    assert {AWKWARD[0], "_$x^{$ & 休息?"} <= set(page.drawn)


def test_the_command_with_labels(cli, tmp_path):
    model, recording = EXAMPLES / "sheep.json", EXAMPLES / "simulated-sheep-1.csv.gz"
    result = cli("report", model, recording, "-o", tmp_path / "report.html")
    page = Page((tmp_path / "report.html").read_text(encoding="utf-8"))
    scores = rtclassify.evaluate(model, recording)
    assert "Warning" not in result.stderr
    assert set(page.sections) >= ALWAYS | WITH_DATA | {"feature-correlations"}
    assert f"{scores['accuracy']:.1%} are decided as labelled" in page.sections["against-the-labels"]
    assert "unlike those" not in page.sections["summary"]
    assert "acceleration (g)" in page.drawn
    assert page.tags.count("figcaption") == page.tags.count("img") > 8
    assert all(link.startswith(("#", "data:image/svg+xml")) for link in page.links)
