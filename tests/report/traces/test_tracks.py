"""Envelopes, against the samples themselves."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtclassify.blocks import Block
from rtclassify.report.traces import reading
from rtclassify.report.traces.reading import TrackReader
from rtclassify.report.traces.spectrum import spectrum

RATE, START = 25, 1.7e9
AXES = ("ax", "ay", "az")


def track_of(times, samples, channels=AXES, rows=10_000, order=slice(None)):
    reader = TrackReader()
    for first in range(0, len(times), rows)[order]:
        own = slice(first, first + rows)
        reader.add(Block("t", channels, samples[own], rate=RATE, times=times[own]))
    reader.flush()
    return reader.tracks["t"]


@pytest.fixture(scope="module")
def bursts():
    """Two long runs and many bursts, with a slow channel. The later rows come first."""
    rng, count = np.random.default_rng(0), 150_000
    waits = np.full(count, 1 / RATE)
    waits[[40_000, *range(100_000, count, 100)]] = 60
    samples = rng.normal(size=(count, 4)).astype(np.float32).astype(float)
    samples[np.arange(count) % RATE > 0, 3] = np.nan
    times = START + np.cumsum(waits)
    return times, samples, track_of(times, samples, (*AXES, "depth"), order=slice(None, None, -1))


@given(st.floats(-0.1, 1), st.floats(-6, 0.1), st.integers(1, 2000))
def test_every_extreme_is_kept_and_lies_where_it_was(bursts, place, log_share, bins):
    times, samples, track = bursts
    start = times[0] + place * (times[-1] - times[0])
    end = start + 10**log_share * (times[-1] - times[0])
    envelope, bin_s = track.envelope(start, end, bins), (end - start) / bins
    for column, name in ((0, "ax"), (3, "depth")):
        inside = (times >= start) & (times < end) & np.isfinite(samples[:, column])
        trace, at, values = envelope.traces[name], times[inside], samples[inside, column]
        assert len(trace.time) <= bins + 2
        assert set(trace.high) | set(trace.low) <= set(values)
        near = np.clip(
            np.searchsorted(trace.time, at)[:, None] + np.arange(-2, 2), 0, max(len(trace.time) - 1, 0)
        )
        if len(values):
            close = np.abs(trace.time[near] - at[:, None]) <= 1.5 * bin_s + 1e-5
            held = (trace.low[near] <= values[:, None]) & (values[:, None] <= trace.high[near])
            assert (close & held).any(axis=1).all()
    for gap_start, gap_end in envelope.gaps:
        assert not ((times > gap_start) & (times < gap_end)).any()


def test_gaps_and_single_samples(bursts):
    times, samples, track = bursts
    assert len(track.envelope(track.start, track.end, 2000).gaps) == 501
    (gap,) = track.envelope(times[39_000], times[41_000], 500).gaps
    assert gap - times[39_999] == pytest.approx([1 / RATE, 60], abs=1e-3)
    assert track.samples(times[500], times[600])["ay"].mean.tolist() == samples[500:600, 1].tolist()


@pytest.mark.parametrize("rows", [7, 1000])
def test_odba_is_the_same_however_the_rows_come(monkeypatch, rows):
    monkeypatch.setattr(reading, "MOST_WAITING", 100)
    times, samples = START + np.arange(1000) / RATE, np.random.default_rng(1).normal(size=(1000, 3))
    slow = [np.abs(samples[k] - samples[max(k - 24, 0) : k + 25].mean(axis=0)).sum() for k in range(1000)]
    assert track_of(times, samples, rows=rows).samples(START, START + 40)["odba"].mean == pytest.approx(
        slow, 1e-5
    )


@pytest.mark.parametrize("seconds", [4, 60, 3000])
def test_the_spectrum_has_a_rhythms_frequency_and_power(seconds):
    times = np.arange(3000 * RATE) / RATE
    times = times[times % 300 < 100]
    samples = np.column_stack([0.5 * np.sin(2 * np.pi * 3 * times), 0 * times, 1 + 0 * times])
    track = track_of(times, samples)
    found = spectrum(track, 0, seconds)
    assert found.hertz[found.density["ax"].argmax()] == pytest.approx(3, abs=0.13)
    assert found.density["ax"].sum() * found.hertz[1] == pytest.approx(0.5**2 / 2, rel=0.05)
    assert found.sampled == (seconds == 3000)
    assert spectrum(track, 150, 200) is None
