"""Records a release, once, with that release installed: `python -m tests.released.record FOLDER`.

FOLDER gets interface.txt, and stored.tar.xz with what its users may have kept. All data are simulated.
"""

import pickle
import shutil
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np

import rtclassify
from benchmarks.station_rig import NOON, wander
from rtclassify.recipes import built_in
from tests.released.interface import EXAMPLES, offered, printed

CHANNELS = ("ax", "ay", "az", "mx", "my", "mz", "depth")


def save_table(path, names, rows, step_s):
    table = np.column_stack([NOON + step_s * np.arange(len(rows)), rows])
    np.savetxt(path, table, "%.6f", ",", header=",".join(["time", *names]), comments="")
    return path


def movement(seconds):
    """At 25 Hz, with a turning compass and a dive every two minutes."""
    time = np.arange(25 * seconds) / 25
    turn, roll = time / 7 + np.sin(time), time / 31
    field = 40 * np.column_stack([np.cos(turn) * np.cos(roll), np.sin(turn) * np.cos(roll), np.sin(roll)])
    depth = 8.0 * (time % 120 > 20 + time // 120 % 5 * 15)
    return np.column_stack([wander(seconds), field + np.array([5, -3, 2]), depth]).round(3)


def counts(minutes):
    awake = np.arange(minutes) % 1440 > 480
    return np.random.default_rng(0).poisson(
        np.where(awake, 200, 2) * np.random.default_rng(1).random(minutes)
    )


def keep_going(folder, name, live, rows):
    """A snapshot part way, the rows that follow, and what they give to it and to a new classifier."""
    live.push(rows[: len(rows) // 2], NOON)
    (folder / f"{name}.snapshot").write_bytes(live.snapshot())
    (folder / f"{name}.pickle").write_bytes(pickle.dumps(live))
    rest, results = rows[len(rows) // 2 :], {}
    for which, each in {"resumed": live, "fresh": rtclassify.Classifier(live.model, rate=live.rate)}.items():
        out = rtclassify.Decisions.concatenate([each.push(rest), each.flush()])
        results[which] = np.column_stack([out.time, out.state, out.probs])
    np.savez(folder / f"{name}.npz", rows=rest, rate=live.rate, digest=live.model.digest, **results)


def record(folder, scratch):
    moving, wrist = movement(3600), counts(3 * 1440)[:, None].astype(float)
    recording = save_table(scratch / "animal.csv", CHANNELS, moving, 0.04)
    wind = save_table(scratch / "wind.csv", ["wind"], np.arange(60) % 7, 60)
    for name, path in built_in().items():
        shutil.copy(path, folder)
        files, options = recording, {"covariates": wind} if name == "eagle" else {}
        if name in ("behaviour", "sheep"):
            files = sorted(EXAMPLES.glob("simulated-sheep-*"))
        elif name == "sleep":
            files = save_table(scratch / "wrist.csv", ["activity"], wrist, 60)
        rtclassify.save(rtclassify.fit(name, files, **options), folder / f"{name}.json")
        model = rtclassify.load(folder / f"{name}.json")
        if name == "sleep":
            keep_going(folder, name, rtclassify.Classifier(model), wrist[:600])
            continue
        rows = moving[: 25 * 240, [CHANNELS.index(each) for each in model.channels]]
        series = rtclassify.CovariateSeries([(NOON, 2.0), (NOON + 3000, 5.0)], capacity=4)
        calibration = rtclassify.Calibration(offset=(0.01, 0.0, -0.02))
        live = rtclassify.Classifier(model, rate=25, calibration=calibration, covariates={"wind": series})
        keep_going(folder, name, live, rows)
    printed("calibrate", recording, "--axes", "y,-x,z", "-o", folder / "calibration.toml")
    save_table(folder / "tag.csv", CHANNELS, moving[: 25 * 90], 0.04)
    calibrated = ("--calibration", folder / "calibration.toml")
    (folder / "calibrated.csv").write_text(
        printed("features", folder / "albatross.json", folder / "tag.csv", *calibrated)
    )


if __name__ == "__main__":
    target = Path(sys.argv[1])
    target.mkdir()
    with tempfile.TemporaryDirectory() as kept, tempfile.TemporaryDirectory() as scratch:
        (target / "interface.txt").write_text("".join(f"{line}\n" for line in sorted(offered(Path(scratch)))))
        record(Path(kept), Path(scratch))
        with tarfile.open(target / "stored.tar.xz", "w:xz") as archive:
            for path in sorted(Path(kept).iterdir()):
                archive.add(path, path.name)
