"""States at any scale, their examples, and the report's sections that draw them."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import rtclassify
from rtclassify.fitting.api import described
from rtclassify.fitting.data.loading import load_dataset
from rtclassify.report.context import Context, Decoded
from rtclassify.report.figures import styled
from rtclassify.report.sections import gallery, timeline
from rtclassify.report.traces.examples import typical_examples
from rtclassify.report.traces.states import StateTrack
from tests.report.helpers import Page

EXAMPLES = Path(__file__).parents[3] / "replay_data"


def track_of(time, state, sure=1.0):
    state = np.array(state, np.int16)
    sure = np.broadcast_to(sure, len(state))
    probs = np.where(np.eye(3)[state] > 0, sure[:, None], (1 - sure[:, None]) / 2).astype(np.float32)
    return StateTrack(1.0, np.array(time, float), state, np.full_like(state, -1), probs, np.zeros(len(state)))


def test_bins_hold_the_commonest_state_and_leave_gaps_open():
    track = track_of([0, 1, 2, 3, 4, 5, 20, 21], [0, 0, 0, 1, 2, 2, 1, 1])
    bins = track.binned(0, 24, 6)
    assert (bins.start.tolist(), bins.end.tolist()) == ([0, 4, 20], [4, 6, 22])
    assert bins.state.tolist() == [0, 2, 1]
    assert bins.probs[0].tolist() == [0.75, 0.25, 0]
    assert track.merged(np.array([0, 0, 1])).binned(0, 24, 6).probs.tolist() == [[1, 0], [0, 1], [1, 0]]
    assert len(track.binned(10, 15, 6).start) == 0


def test_a_dive_is_of_one_kind_and_lasts_until_the_surface():
    kinds = np.array([-1, 0, 0, 1, -1, 1, 0], np.int16)
    track = replace(track_of([0, 1, 2, 3, 4.8, 5, 6], [0] * 7), coarse_state=kinds).with_whole_dives()
    assert track.coarse_state.tolist() == [-1, 1, 1, 1, -1, 0, 0]
    assert track.binned(0, 7, 700).end[3] == 4.8


def test_examples_are_sure_and_spread_over_the_tags():
    state, sure = np.repeat([0, 1, 0, 1], 80), np.repeat([0.5, 1, 0.99, 1], 80)
    tracks = {tag: track_of(np.arange(320), state, sure) for tag in "ab"}
    examples = typical_examples(tracks, 0, 4)
    assert [example.tag for example in examples] == ["a", "a", "b", "b"]
    assert all(160 <= start < end <= 240 and end - start == 8 for _, start, end in examples)
    assert typical_examples(tracks, 2, 4) == []


@pytest.mark.parametrize(("name", "recording"), [("sheep", "sheep-1"), ("whale", "whale")])
def test_the_report_has_a_timeline_and_a_gallery(name, recording):
    model = rtclassify.load(EXAMPLES / f"{name}.json")
    inputs, labelling = described(EXAMPLES / f"simulated-{recording}.csv.gz")
    context = Context(model, Decoded(model, load_dataset(model, inputs, labelling)), inputs)
    with styled():
        whole, examples = (Page("".join(own.section(context).parts)) for own in (timeline, gallery))
    assert set(whole.drawn) >= {*model.states, "acceleration (g)", "ODBA (g)", "labelled", "probability"}
    assert ("depth (m)" in whole.drawn) == (name == "whale")
    assert set(examples.drawn) >= {model.states[state] for state in np.unique(context.decoded.state)}
