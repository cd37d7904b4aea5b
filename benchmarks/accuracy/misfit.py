"""The misfit alert on individuals that a model was not fitted to."""

import tempfile
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.stats import chi2

import rtclassify
from benchmarks.accuracy import sets
from benchmarks.station_rig import NOON, RATE, Bench, plain_message
from benchmarks.timing import Row
from rtclassify.pipeline.offline import decode
from rtclassify.recordings.options import ReadOptions
from rtclassify.recordings.sources import open_recordings

SEAL_CHANNELS = ["ax", "ay", "az", "depth"]
TURNS = [(axis, degrees) for axis in "xyz" for degrees in (90, -90)]
DEADLINE_S = HOLD_S = 300
LONG_RECORDINGS = 10


def samples_in(files):
    return [
        np.vstack(
            [block.samples[:, list(map(block.channels.index, SEAL_CHANNELS))] for block in each.blocks()]
        )
        for each in open_recordings(files, ReadOptions(rate=RATE))
    ]


def turned(samples, axis, degrees):
    samples, half = samples.copy(), len(samples) // 2
    samples[half:, :3] = Rotation.from_euler(axis, degrees, degrees=True).apply(samples[half:, :3])
    return samples


def misfit_alerts(model, streams):
    """For each stream, the seconds at which a real station raised the alert."""
    with tempfile.TemporaryDirectory() as folder:
        rtclassify.save(model, path := Path(folder) / "model.json")
        with Bench(model=path) as bench:
            for tag, samples in enumerate(streams):
                bench.send(
                    plain_message(
                        str(tag), samples[row : row + 5 * RATE], NOON + row / RATE, channels=SEAL_CHANNELS
                    )
                    for row in range(0, len(samples), 5 * RATE)
                )
    raised = [[] for _ in streams]
    for alert in bench.of_type("alert"):
        if (alert["kind"], alert["status"]) == ("misfit", "raised"):
            since = np.datetime64(alert["time"][:-1]) - np.datetime64(int(NOON), "s")
            raised[int(alert["tag"])].append(since / np.timedelta64(1, "s"))
    return raised


def turned_seals():
    """Through a station, with the tag turned midway."""
    lengths_s, false_alarms, caught = [], 0, []
    for animal, model in zip(sets.dataset("seals").group_names, sets.models("seals"), strict=True):
        for samples in samples_in([path for path in sets.files_of("seals") if path.parent.samefile(animal)]):
            untouched, *others = misfit_alerts(model, [samples, *(turned(samples, *turn) for turn in TURNS)])
            lengths_s.append(len(samples) / RATE)
            false_alarms += len(untouched)
            turn_s = lengths_s[-1] / 2 - model.delay_s - model.lag_s  # alerts bear the time of the step
            caught.append([any(lengths_s[-1] / 2 < t <= turn_s + DEADLINE_S for t in own) for own in others])
    longest = np.argsort(lengths_s)[-LONG_RECORDINGS:]
    caught = np.array(caught)
    for (axis, degrees), own in zip(TURNS, caught.T, strict=True):
        yield Row(
            f"misfit alert within 5 min of a turn of {degrees:+} degrees about {axis}",
            f"{own[longest].sum()} of the {LONG_RECORDINGS} longest recordings, {own.sum()} of {len(own)}",
            *(() if axis == "z" else ("9 of 10", own[longest].mean() >= 0.9)),
        )
    yield Row("false misfit alerts at that station", f"{false_alarms} in {sum(lengths_s) / 3600:.1f} h")


def false_alarms():
    """Each individual's steps are joined end to end, so that clips and bursts fill the alert's window too."""
    alarms, hours = 0, 0.0
    for name in sets.SETS:
        data, counts, own_hours = sets.dataset(name), [], 0.0
        for group, model in enumerate(sets.models(name)):
            density = decode(model, data.subset(data.group_of == group).steps_for(model), 0)[0].log_density
            width = round(model.misfit.window_s / model.step_s)
            means = np.convolve(density[np.isfinite(density)], np.full(width, 1 / width), "valid")
            below = np.flatnonzero(means < model.misfit.threshold)
            counts.append(int((np.diff(below, prepend=-np.inf) > HOLD_S / model.step_s).sum()))
            own_hours += np.isfinite(density).sum() * model.step_s / 3600
        whose = "".join(f", {counts[k]} on {Path(data.group_names[k]).name}" for k in np.flatnonzero(counts))
        raised = f"{sum(counts)} in {own_hours:.1f} h of {len(counts)} individuals{whose}"
        yield Row(f"misfit alerts on untouched {name}", raised)
        alarms, hours = alarms + sum(counts), hours + own_hours
    most = chi2.ppf(0.95, 2 * alarms + 2) / 2 / hours * 24
    measured = f"{alarms} in {hours:.1f} h; with 95% confidence, under {most:.0f} a day"
    yield Row("misfit alerts on all untouched recordings", measured, "1 a week", most < 1 / 7)


def misfit():
    yield from turned_seals()
    yield from false_alarms()
