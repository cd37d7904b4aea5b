"""Small simulated recordings, and a recording read whole."""

import datetime
import re
from dataclasses import dataclass

import numpy as np

from rtclassify.recordings.notes import Notes
from rtclassify.recordings.options import ReadOptions
from rtclassify.recordings.sources import open_recordings


def utc(text):
    return datetime.datetime.fromisoformat(text).replace(tzinfo=datetime.UTC).timestamp()


START = utc("2024-03-15 10:00:00")


def spell(seconds, pattern="%Y-%m-%dT%H:%M:%S.%f"):
    return datetime.datetime.fromtimestamp(seconds, datetime.UTC).strftime(pattern)


def movement(count):
    """Acceleration in g, to three decimals."""
    i = np.arange(count)
    return np.round(np.column_stack([0.3 * np.sin(i + 1), -0.2 * np.cos(i), 0.95 + i % 5 / 100]), 3)


def table(header, row, count=50, rate=10, start=START, per_g=1, times=None):
    """`row` is a format with t (a datetime), unix, s (since the start), i, and x, y, z."""
    times = start + np.arange(count) / rate if times is None else times
    lines = [header] if header else []
    for i, (unix, xyz) in enumerate(zip(times, movement(len(times)) * per_g, strict=True)):
        x, y, z = (f"{value:.7g}" for value in xyz)
        moment = datetime.datetime.fromtimestamp(unix, datetime.UTC)
        lines.append(row.format(t=moment, unix=unix, s=unix - start, i=i, x=x, y=y, z=z))
    return "\n".join(lines) + "\n"


def plain(count=50, **settings):
    return table("time,ax,ay,az", "{t:%Y-%m-%dT%H:%M:%S.%f},{x},{y},{z}", count, **settings)


def with_line(text, number, line):
    """Replace the line that an editor shows as `number`."""
    lines = text.split("\n")
    lines[number - 1] = line
    return "\n".join(lines)


@dataclass
class Whole:
    blocks: list
    notes: Notes

    @property
    def times(self):
        return np.concatenate([block.row_times() for block in self.blocks])

    @property
    def samples(self):
        return np.concatenate([block.samples for block in self.blocks])

    @property
    def rate(self):
        (rate,) = {block.rate for block in self.blocks}
        return rate

    @property
    def warnings(self):
        return "\n".join(self.notes.warnings.values())

    def channel(self, name):
        return self.samples[:, self.blocks[0].channels.index(name)]

    def text(self, name):
        return np.concatenate([block.text[name] for block in self.blocks]).tolist()


def read_path(path, **options):
    (recording,) = open_recordings([path], ReadOptions(**options))
    notes = Notes(recording.name, quiet=True)
    return Whole(list(recording.blocks(notes)), notes)


def assert_movement(whole, count=50, rate=10, start=START, time_error=2e-6, error=1e-6):
    assert whole.rate == rate
    np.testing.assert_allclose(whole.samples[:, :3], movement(count), rtol=0, atol=error)
    np.testing.assert_allclose(whole.times, start + np.arange(count) / rate, rtol=0, atol=time_error)


def calm(count):
    """A level tag at rest, in g."""
    return np.round(np.random.default_rng(0).normal([0, 0, 1], 0.01, (count, 3)), 3)


def csv_of(names, *columns):
    rows = [",".join(f"{value:.15g}" for value in row) for row in np.column_stack(columns)]
    return "\n".join([",".join(names), *rows] if names else rows) + "\n"


def advised(message):
    """The options of a user who types the first flag that a message spells out."""
    flag = re.search(r"--(units|rate|columns|axes)[ =]([-\w@.=,]*[a-z\d])\b", message)
    return {flag[1]: float(flag[2]) if flag[1] == "rate" else flag[2]} if flag else {}
