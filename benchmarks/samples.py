"""Raw samples to decisions with the whale's features, beside a vectorised numpy and hmmlearn script."""

import gc
from functools import partial

import msgspec
import numpy as np
import psutil
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks.smoothing import gaussian_hmm
from benchmarks.timing import Row, fastest, ratio_row
from rtclassify import Classifier, from_hmmlearn
from rtclassify.model.files import from_builtins

RATE, WINDOW, BINS, LAG = 50, 100, 10, 16
SAMPLES = 1_000_000


def reference_model():
    reference = gaussian_hmm(4)
    reference.means_ = reference.means_ * 0.1 + [0, 0, 0, np.log(3 * BINS * WINDOW)]
    return reference


def our_model(hop, window=WINDOW):
    shared = {"window_s": window / RATE, "align": "past"}
    features = [
        {"name": f"x{k + 1}", "statistic": "mean", "of": axis, **shared}
        for k, axis in enumerate(("ax", "ay", "az"))
    ]
    features.append(
        {
            "name": "x4",
            "statistic": "wiggliness",
            "of": ["ax", "ay", "az"],
            "high_hz": BINS * RATE / window,
            "transform": "log",
            **shared,
        }
    )
    content = msgspec.to_builtins(from_hmmlearn(reference_model()))
    return from_builtins(
        content | {"features": features, "rate": RATE, "hop_s": hop / RATE, "lag_s": LAG * hop / RATE}
    )


def script(reference, samples, hop):
    """It smooths the whole batch at once, which is cheaper than a fixed lag."""
    windows = sliding_window_view(samples, WINDOW, axis=0)[::hop]
    spectrum = np.fft.rfft(windows)[..., : BINS + 1]
    power = (spectrum.real[..., 1:] ** 2 + spectrum.imag[..., 1:] ** 2).sum(axis=(1, 2))
    return reference.predict_proba(np.column_stack([spectrum.real[..., 0] / WINDOW, np.log(power)]))


def resident_mb():
    gc.collect()
    return psutil.Process().memory_info().rss / 1e6


def rows():
    reference, samples = reference_model(), np.random.default_rng(0).normal(size=(SAMPLES, 3))
    for hop, name, least in ((WINDOW, "window", 4), (WINDOW // 10, "window/10", 12)):
        model, some = our_model(hop), samples[:3000]
        whole = Classifier(model, lag="full")
        whole.push(some)
        np.testing.assert_allclose(whole.flush().probs, script(reference, some, hop), atol=1e-9)
        ours, theirs, one_pass = fastest(
            lambda model=model: Classifier(model).push(samples),
            partial(script, reference, samples, hop),
            samples.sum,
        )
        row = ratio_row(
            f"Samples to decisions, hop = {name}",
            ours / SAMPLES,
            theirs / SAMPLES,
            "numpy + hmmlearn",
            least,
            per="a sample",
        )
        yield row._replace(
            measured=f"{row.measured}; {one_pass / ours:.0%} of the speed of summing them once"
        )
    live, packets = Classifier(our_model(RATE)), np.split(samples[: 1000 * RATE], 1000)
    ours, theirs = fastest(
        lambda: [live.push(packet).probs for packet in packets],
        lambda: [script(reference, samples[k * RATE :][: WINDOW + LAG * RATE], RATE) for k in range(1000)],
    )
    yield ratio_row(
        "A one-second packet", ours / 1000, theirs / 1000, "that script on its window", 10, "us", "a packet"
    )
    models = [our_model(WINDOW // 10, window) for window in (WINDOW, 10 * WINDOW)]
    short, long = fastest(
        *(lambda model=model: Classifier(model).push(samples) for model in models), rounds=3
    )
    yield Row("Ten times the window, same hop and bins", f"{long / short:.1f}x the cost")
    herds = [[Classifier(live.model) for _ in range(count)] for count in (1000, 10_000)]
    few, many = fastest(
        *(lambda herd=herd: [len(tag.push(packets[0])) for tag in herd] for herd in herds), rounds=20
    )
    yield Row("Ten times the tags (10,000)", f"{many / few:.1f}x the cost")
    after = []
    for _ in range(10):
        for _ in range(24):
            live.push(samples[: 3600 * RATE])
        after.append(resident_mb())
    yield Row(
        "Resident memory from 1 to 10 simulated days",
        f"{after[-1] - after[0]:+.1f} MB",
        "flat",
        after[-1] - after[0] < 1,
    )
