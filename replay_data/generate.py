"""Remakes the simulated recordings and the sheep's model in this folder: python replay_data/generate.py"""

import tempfile
from pathlib import Path

import numpy as np
from msgspec.structs import replace

import rtclassify
from rtclassify.recordings.tables.output import open_table_writer
from rtclassify.simulation.tables import simulated_table

HERE = Path(__file__).parent
RATE = 25
SECONDS = 600
# Pitch in degrees, strides a second, their amplitude and the noise in g, and the mean bout in seconds.
BEHAVIOURS = {
    "resting": (5, 1.2, 0.006, 0.012, 60),
    "grazing": (-35, 1.5, 0.05, 0.05, 50),
    "walking": (-12, 1.8, 0.12, 0.06, 25),
    "running": (-3, 2.8, 0.45, 0.18, 12),
}
NEXT = [[0, 0.6, 0.35, 0.05], [0.3, 0, 0.6, 0.1], [0.3, 0.45, 0, 0.25], [0.1, 0.2, 0.7, 0]]


def wander(rng, rows, seconds):
    """Smooth noise of about unit size, which changes over so many seconds."""
    knots = np.arange(0, rows + seconds * RATE, seconds * RATE)
    return np.interp(np.arange(rows), knots, rng.normal(size=len(knots)))


def sheep(seed, seconds):
    rng, rows, traits = np.random.default_rng(seed), seconds * RATE, np.array(list(BEHAVIOURS.values()))
    states = [seed % 3]
    while len(states) < rows:
        states += [states[-1]] * int(RATE * rng.gamma(3, traits[states[-1], 4] / 3))
        states.append(rng.choice(4, p=NEXT[states[-1]]))
    states = np.array(states[:rows])
    eased = [
        np.convolve(np.pad(trait, 12, "edge"), np.ones(25) / 25, "valid") for trait in traits[states, :4].T
    ]
    pitch, vigour = np.radians(eased[0] + 7 * wander(rng, rows, 6)), np.exp(0.35 * wander(rng, rows, 3))
    phase = 2 * np.pi * np.cumsum(eased[1]) / RATE
    gait = eased[2] * np.array([0.6 * np.cos(phase), 0.4 * np.sin(phase / 2), np.sin(phase)])
    gravity = np.array([np.sin(pitch), np.zeros(rows), np.cos(pitch)])
    ax, ay, az = (gravity + vigour * (gait + eased[3] * rng.normal(size=(3, rows)))).round(3) + 0.0
    return {
        "time": np.arange(rows) / RATE,
        "ax": ax,
        "ay": ay,
        "az": az,
        "label": np.array([*BEHAVIOURS])[states],
    }


def write(path, columns):
    with open_table_writer(path) as writer:
        writer.write(columns)


def main():
    for number in (1, 2, 3):
        write(HERE / f"simulated-sheep-{number}.csv.gz", sheep(number, SECONDS))
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(10, 14):
            write(Path(folder) / f"{seed}.csv", sheep(seed, 3 * SECONDS))
        model = rtclassify.fit("activity", folder)
    description = "The activity recipe, fitted to four simulated sheep. It knows nothing of real ones."
    rtclassify.save(replace(model, name="simulated sheep", description=description), HERE / "sheep.json")
    whale = rtclassify.load(HERE / "whale.json")
    write(HERE / "simulated-whale.csv.gz", simulated_table(whale, SECONDS // 2, 3, None, {}, raw=True))


if __name__ == "__main__":
    main()
