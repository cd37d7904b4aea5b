"""`classify` on a simulated day of 50 Hz CSV against a script of pandas, numpy and hmmlearn; then ten days.

python -m benchmarks.archives [--days 10] [--repeats 3]

Each is timed as a whole process, with compiled code and the file already cached.
"""

import argparse
import csv
import io
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.processes import Cost, measure

RATE_HZ = 50
RIVAL = Path(__file__).with_name("archive_rival.py")
RTCLASSIFY = [sys.executable, "-m", "rtclassify"]


def write_recording(path: Path, hours: int) -> None:
    """One simulated hour of resting, walking and running, over and over."""
    rng, rows = np.random.default_rng(0), 3600 * RATE_HZ
    vigour = np.repeat(rng.choice([0.01, 0.15, 0.6], 120), rows // 120)
    stride = np.sin(2 * np.pi * 2.2 * np.arange(rows) / RATE_HZ)[:, None] * [0.6, 0.3, 1]
    acceleration = vigour[:, None] * (stride + 0.4 * rng.normal(size=(rows, 3))) + [0, 0, 1]
    hour = "".join(
        f"#:{row // 3000:02}:{row // 50 % 60:02}.{row % 50 * 20:03}Z,{x:.3f},{y:.3f},{z:.3f}\n"
        for row, (x, y, z) in enumerate(acceleration.tolist())
    )
    with path.open("w") as file:
        file.write("time,ax,ay,az\n")
        for count in range(hours):
            file.write(hour.replace("#", str(np.datetime64("2024-03-01T00") + count)))


def states_in(path: Path) -> list[str]:
    return [row["state"] for row in csv.DictReader(io.StringIO(path.read_text()))]


def show(name: str, cost: Cost, against: Cost | None = None) -> None:
    line = f"{name:28} {cost.wall_s:6.2f} s, {cost.processor_s:6.2f} s of CPU, {cost.megabytes:5.0f} MB"
    ratios = " ".join(f"{own / other:5.2f}x" for own, other in zip(cost, against or cost, strict=True))
    print(f"{line}   {ratios if against else ''}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=10, help="of the long recording; each takes 200 MB")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        recording, model, ours, theirs = (Path(folder, n) for n in ("in.csv", "m.json", "a.csv", "b.csv"))
        classify = [*RTCLASSIFY, "classify", model, recording, "-o", ours]
        write_recording(recording, 1)
        measure([*RTCLASSIFY, "fit", "activity", recording, "-o", model, "--starts", "2"])
        measure(classify)
        write_recording(recording, 24)
        commands = {
            "classify, a day": classify,
            "the script": [sys.executable, RIVAL, model, recording, theirs],
            "the script, engine=pyarrow": [sys.executable, RIVAL, model, recording, theirs, "pyarrow"],
        }
        runs = [[measure(command) for command in commands.values()] for _ in range(arguments.repeats)]
        day, *rivals = (Cost(*np.min(own, axis=0)) for own in zip(*runs, strict=True))
        for name, cost in zip(commands, [day, *rivals], strict=True):
            show(name, cost, None if cost is day else day)
        same = np.mean([one == other for one, other in zip(states_in(ours), states_in(theirs), strict=True)])
        print(f"They decide {same:.2%} of the steps alike.")
        if arguments.days:
            write_recording(recording, 24 * arguments.days)
            show(f"classify, {arguments.days} days", measure(classify), day)
            with ours.open() as file:
                assert sum(1 for _ in file) == 1 + 86_400 * arguments.days


if __name__ == "__main__":
    main()
