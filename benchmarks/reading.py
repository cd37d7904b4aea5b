"""Reading a simulated 50 Hz CSV against pandas.read_csv, each as a whole process.

python -m benchmarks.reading [--days 1] [--repeats 3] [--layout plain] [--without-pandas]
"""

import argparse
import sys
import tempfile
from pathlib import Path

from benchmarks.processes import measure

RATE_HZ = 50
# The header, and a row given its day, time of day, Unix time and acceleration.
LAYOUTS = {
    "plain": ("time,ax,ay,az", "2024-03-{day:02}T{clock}Z,{xyz}"),
    "seconds": ("time,ax,ay,az", "{unix:.2f},{xyz}"),
    "vendor": ("TagID,Date,Time,X,Y,Z,Depth", "seal-7,{day:02}.03.2024,{clock},{xyz},NA"),
}
PROGRAMS = {
    "rtclassify": "import sys; from rtclassify.recordings.sources import open_recordings;"
    "assert sum(map(len, open_recordings(sys.argv[1:2])[0].blocks())) == int(sys.argv[2])",
    # This leaves the times as text.
    "pandas": "import sys, pandas; assert len(pandas.read_csv(sys.argv[1])) == int(sys.argv[2])",
}


def write_recording(path: Path, layout: str, days: int) -> None:
    header, row = LAYOUTS[layout]
    values = [f"{i % 97 / 200:.3f},{i % 89 / -200:.3f},{0.8 + i % 83 / 300:.3f}" for i in range(1009)]
    with path.open("w") as file:
        file.write(header + "\n")
        for i in range(days * 86_400 * RATE_HZ):
            second, part = divmod(i, RATE_HZ)
            clock = f"{second // 3600 % 24:02}:{second // 60 % 60:02}:{second % 60:02}.{part * 20:03}"
            day, unix = 1 + second // 86_400, 1_709_251_200 + i / RATE_HZ
            file.write(row.format(day=day, clock=clock, unix=unix, xyz=values[i % 1009]) + "\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=1)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--layout", choices=LAYOUTS, action="append")
    parser.add_argument("--without-pandas", action="store_true", help="for files larger than memory")
    arguments = parser.parse_args()
    names = list(PROGRAMS)[: 1 if arguments.without_pandas else 2]
    for layout in arguments.layout or LAYOUTS:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "simulated.csv"
            write_recording(path, layout, arguments.days)
            rows = arguments.days * 86_400 * RATE_HZ
            commands = [[sys.executable, "-c", PROGRAMS[name], path, str(rows)] for name in names]
            runs = [list(map(measure, commands)) for _ in range(arguments.repeats)]
        best = [min(own) for own in zip(*runs, strict=True)]
        for name, (wall_s, processor_s, megabytes) in zip(names, best, strict=True):
            print(f"{layout:8} {name:10} {wall_s:6.2f} s, {processor_s:6.2f} s of CPU, {megabytes:5.0f} MB")
        if len(best) == 2:
            print(f"{layout:8} pandas takes {best[1][0] / best[0][0]:.2f} times as long", flush=True)


if __name__ == "__main__":
    main()
